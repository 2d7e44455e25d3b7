"""Each rewriting of a prior is the same prior, and is given up where it would not be."""

import numpy as np
import pytest
from harness.random_problems import WRITINGS, Problem
from pycbc import distributions as dists
from pycbc import transforms
from scipy import stats

from pycbc_relbin.adapter.from_config import read_waveform_transforms
from pycbc_relbin.batch.injections import read_prior
from pycbc_relbin.prior import joint
from pycbc_relbin.prior import transforms as quick
from pycbc_relbin.prior.azimuths import spin_azimuths
from pycbc_relbin.prior.coordinates import Coordinates
from pycbc_relbin.prior.redshift import in_detector_frame
from pycbc_relbin.prior.space import EXTRINSIC, Space
from pycbc_relbin.prior.vectorized import Vectorized
from pycbc_relbin.waveforms.waveform import Waveform

SEEDS = {"neutron stars": 1001, "precessing": 1002}


def space_of(*distributions, constraint=None, **formulas):
    names = [name for each in distributions for name in each.params]
    derived = [transforms.CustomTransform(names, list(formulas), formulas)] * bool(formulas)
    constraints = [dists.constraints.Constraint(constraint)] * bool(constraint)
    prior = dists.JointDistribution(names, *distributions, constraints=constraints)
    return Space.of(joint.QuickPrior.wrap(prior), {}, derived, quick.quick_transforms(derived))


def space_as_written(seed, writing, folder):
    cp = Problem.drawn(seed).config(writing, folder, 100)
    (prior, static), derived = read_prior(cp), read_waveform_transforms(cp)
    return Space.of(joint.QuickPrior.wrap(prior), static, derived, quick.quick_transforms(derived))


@pytest.mark.parametrize("kind", SEEDS)
@pytest.mark.parametrize("writing", WRITINGS[:3])
def test_the_samplers_coordinates_keep_the_prior(kind, writing, tmp_path):
    space = space_as_written(SEEDS[kind], writing, tmp_path)
    columns = space.columns([n for n in space.names if space.effects[n].isdisjoint(EXTRINSIC)])
    coordinates, rng = Coordinates.of(space, columns, space.centre), np.random.default_rng(0)
    assert len(coordinates.combinations) == 1 + (kind != "precessing") + (writing != WRITINGS[0])

    points = coordinates.from_cubes(space.draws(20, rng))
    cubes, log_jacobians = coordinates.to_cubes(points)
    assert coordinates.from_cubes(cubes) == pytest.approx(points, abs=1e-7)
    steps = 1e-7 * np.eye(len(columns))
    slopes = [coordinates.to_cubes(points + step)[0] - cubes for step in steps]
    numerical = np.linalg.slogdet(np.transpose(slopes, (1, 0, 2))[:, :, columns] / 1e-7)[1]
    assert log_jacobians == pytest.approx(numerical, abs=0.01)


@pytest.mark.parametrize("writing", WRITINGS[:3])
def test_spins_turn_with_the_phase_in_any_unit(writing, tmp_path):
    space = space_as_written(SEEDS["precessing"], writing, tmp_path)
    assert len(spin_azimuths(space, Waveform("", {}, modes_turn_with_spins=True))) == 2


def test_a_redshift_is_rewritten_only_if_it_alone_sets_the_distance():
    masses = {"mass1": "source1 * (1 + z)", "mass2": "source2 * (1 + z)"}
    usual = dists.Uniform(source1=(20, 40), source2=(20, 40), z=(0.1, 0.3))
    assert in_detector_frame(space_of(usual, distance="4400 * z", **masses)).is_redshifted
    hubble = dists.Uniform(hubble=(20, 200))
    for formulas in (
        masses | {"distance": "3e5 * z / hubble"},
        {name: f"{text} ** (hubble / 70)" for name, text in masses.items()} | {"distance": "z * 9"},
    ):
        assert not in_detector_frame(space_of(usual, hubble, **formulas)).is_redshifted


def test_a_prior_that_is_no_product_keeps_its_own_density():
    ringdown = dists.UniformF0Tau(f0=(50, 400), tau=(0.001, 0.02), final_mass=(50, 80))
    assert space_of(ringdown).approximate == {"f0", "tau"}


def test_a_gaussians_far_tail_has_room_and_its_own_density():
    space = space_of(dists.Gaussian(spin1z=None, spin1z_mean=0.1, spin1z_var=1e-4))
    cubes = np.linspace(0, 1, 20_001)[1:-1, None]
    values = space.values(cubes)[:, 0]
    weights = np.exp([space.log_prior({"spin1z": value}) for value in values]) / len(cubes)
    for sigmas in (-1, 2, 6, 10):
        expected = stats.norm.logsf(sigmas)
        assert np.log(weights[values > 0.1 + 0.01 * sigmas].sum()) == pytest.approx(
            expected, abs=0.2
        )
    draws = space.values(space.draws(2000, np.random.default_rng(0)))[:, 0]
    assert stats.kstest(draws, stats.norm(0.1, 0.01).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("bounds", "formula", "is_periodic"),
    [
        ((-90, 270), "radians(x)", True),
        ((0, 1), "2 * pi * x", True),
        ((0, 6.28), "x", True),
        ((0, 3), "x", False),
    ],
)
def test_an_angle_is_known_in_any_unit(bounds, formula, is_periodic):
    spins = {"spin1x": f"cos({formula}) / 2", "spin1y": f"sin({formula}) / 2"}
    assert space_of(dists.Uniform(x=bounds), **spins).periodic.tolist() == [is_periodic]


def test_arrays_of_any_size_leave_a_transform_as_it_was():
    space = space_of(dists.Uniform(x=(1, 2)), mass1="3 * x")
    masses = Vectorized(space, ["mass1"])
    for size in (50, 1, 7):
        assert masses(np.full((size, 1), 0.5))["mass1"] == pytest.approx([4.5] * size)
    assert len(space.transforms[0]._scratch) == 1


def test_shortcuts_that_differ_from_pycbc_are_given_up(monkeypatch):
    def wrong(expression, fields):
        return quick.Formula(("x",), lambda x: x - x)

    monkeypatch.setattr(quick, "scalar_formula", wrong)
    monkeypatch.setattr(joint, "scalar_formula", wrong)
    space = space_of(dists.Uniform(x=(1, 2)), constraint="x > 1.2", mass1="3 * x")
    assert space.transform({"x": 1.5})["mass1"] == 4.5
    assert space.prior(x=1.5) == pytest.approx(-np.log(0.8), abs=0.01)
