"""The cheap prior against PyCBC's own."""

import itertools
import pickle

import numpy as np
import pytest
from pycbc import distributions as dists
from pycbc import transforms
from pycbc.boundaries import Bounds
from pycbc.distributions.constraints import Constraint

from pycbc_relbin.errors import InputError
from pycbc_relbin.prior.joint import QuickPrior

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore:Param .* reflected")

KINDS = {
    "uniform": dists.Uniform,
    "angle": dists.UniformAngle,
    "cyclic angle": lambda **b: dists.UniformAngle(cyclic_domain=True, **b),
    "sin": dists.SinAngle,
    "cos": dists.CosAngle,
    "radius": dists.UniformRadius,
    "power": lambda **b: dists.UniformPowerLaw(dim=-1.3, **b),
    "mchirp": dists.MchirpfromUniformMass1Mass2,
    "q": dists.QfromUniformMass1Mass2,
    "log10": dists.UniformLog10,
    "gaussian": lambda **b: dists.Gaussian(x_mean=0.4, x_var=0.3, **b),
}
ENDS = [
    *(
        {"btype_min": low, "btype_max": high}
        for low, high in itertools.product(["open", "closed", "reflected"], repeat=2)
    ),
    {"cyclic": True},
]


def joint(*parts, constraints=()):
    names = [name for part in parts for name in part.params]
    return dists.JointDistribution(names, *parts, constraints=constraints, n_test_samples=2000)


def assert_same(ours, theirs):
    assert ours.keys() == theirs.keys()
    for name in theirs:
        assert np.shape(ours[name]) == np.shape(theirs[name])
        np.testing.assert_allclose(ours[name], theirs[name], rtol=1e-11, atol=1e-12)


def assert_agrees(quick, prior, points):
    for point in points:
        conditioned = prior.apply_boundary_conditions(**point)
        assert_same(quick.apply_boundary_conditions(**point), conditioned)
        if not quick.needs_conditions:
            assert_same(point, conditioned)
        assert quick(**point) == pytest.approx(prior(**point), abs=1e-12, nan_ok=True)


def draws(rng, names, low, high, count):
    return [
        dict(zip(names, row, strict=True)) for row in rng.uniform(low, high, (count, len(names)))
    ]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("names", ["x", "xy"])
def test_every_kind_with_every_bound(kind, names):
    rng = np.random.default_rng(0)
    for ends in ENDS:
        low, high = rng.uniform(0.1, 0.5), rng.uniform(1, 1.5)
        prior = joint(KINDS[kind](**{name: Bounds(low, high, **ends) for name in names}))
        quick = pickle.loads(pickle.dumps(QuickPrior.wrap(prior)))
        edges = [low, high, 1, np.nextafter(low, 0), np.nextafter(high, 2), 7.0]
        if ends.get("btype_min") != "reflected":  # PyCBC reflects a NaN for ever
            edges += [np.nan, np.inf]
        points = draws(rng, names, -0.2, 1.8, 12) + [dict.fromkeys(names, x) for x in edges]
        assert_agrees(quick, prior, [point | {"static": 3.0} for point in points])
        for unit in draws(rng, names, 0, 1, 4):
            assert_same(quick.cdfinv(**unit), prior.cdfinv(**unit))


def test_default_bounds_and_their_edges():
    rng = np.random.default_rng(1)
    for part in (
        dists.SinAngle(x=None),
        dists.CosAngle(x=None),
        dists.UniformAngle(x=None, cyclic_domain=True),
        dists.Gaussian(x=None),
        dists.UniformRadius(x=(0, 2)),
        dists.UniformSky(),
        dists.UniformSolidAngle(azimuthal_cyclic_domain=True),
    ):
        prior = joint(part)
        quick = QuickPrior.wrap(prior)
        edges = [dict.fromkeys(part.params, x * np.pi) for x in (-0.5, -1e-20, 0.0, 0.5, 1, 2)]
        assert_agrees(quick, prior, edges + draws(rng, part.params, -2, 7, 40))
        ends = [dict.fromkeys(part.params, u) for u in (0.0, 1.0, np.nan)]
        for unit in ends + draws(rng, part.params, 0, 1, 40):
            assert_same(quick.cdfinv(**unit), prior.cdfinv(**unit))


@pytest.mark.parametrize("size", [1, 5])
def test_arrays(size):
    prior = joint(dists.Uniform(x=Bounds(0, 0.5, cyclic=True)), dists.SinAngle(y=None))
    quick = QuickPrior.wrap(prior)
    values = dict(zip("xy", np.random.default_rng(2).uniform(size=(2, size)), strict=True))
    assert_same(quick.cdfinv(**values), prior.cdfinv(**values))
    assert_same(
        quick.apply_boundary_conditions(**values), prior.apply_boundary_conditions(**values)
    )


def test_a_subclass_keeps_its_own_density():
    class Tilted(dists.Uniform):
        def _logpdf(self, **point):
            return super()._logpdf(**point) + point["x"]

        def _cdfinv_param(self, param, value):
            return value**2

    prior = joint(Tilted(x=Bounds(0, 1, cyclic=True)), dists.Uniform(y=(0, 2)))
    quick = QuickPrior.wrap(prior)
    assert_agrees(quick, prior, draws(np.random.default_rng(3), "xy", -1, 3, 40))
    assert quick.cdfinv(x=0.5, y=0.5) == {"x": 0.25, "y": 1.0}


@pytest.mark.parametrize(
    "expression",
    [
        "q < mchirp",
        "(q > 1.2) & ~(primary_mass(mchirp, q) > 1.8)",
        "sqrt(q - 1.5) < 0.5",
        "mass1 + mass2 < 3.6",
        "q[:] < 1.5",
    ],
)
def test_constraints(expression):
    constraint = Constraint(expression, transforms=[transforms.MchirpQToMass1Mass2()])
    prior = joint(dists.Uniform(mchirp=(1, 2), q=(1, 2)), constraints=[constraint])
    state = pickle.dumps(np.random.get_state())  # noqa: NPY002
    quick = QuickPrior.wrap(prior)
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002
    points = draws(np.random.default_rng(4), ["mchirp", "q"], 0.9, 2.1, 60)
    assert_agrees(quick, prior, points)
    assert 5 < sum(np.isfinite(quick(**point)) for point in points) < 40
    assert prior.within_constraints(quick.rvs(20)).all()
    assert_agrees(pickle.loads(pickle.dumps(quick)), prior, points)


def test_without_leaves_the_marginal_prior():
    parts = dists.Uniform(a=(0, 2), tc=(0, 4)), dists.UniformSky(), dists.SinAngle(i=None)
    prior = joint(*parts, constraints=[Constraint("a < 1")])
    quick = QuickPrior.wrap(prior, without=["tc", "ra", "i"])
    assert quick.variable_args == ("a", "dec")
    assert quick.rvs(3).fieldnames == ("a", "dec")
    dropped = np.log(1 / 4 / (2 * np.pi) * np.sin(1) / 2)
    expected = prior(a=0.5, dec=0.3, tc=1.0, ra=1.0, i=1.0) - dropped
    assert quick.log_density({"a": 0.5, "dec": 0.3}) == pytest.approx(expected)
    assert QuickPrior.wrap(joint(*parts), without=prior.variable_args)() == 0


def test_without_refuses_what_is_tied_to_the_rest():
    derived = transforms.CustomTransform(["distance"], ["d"], {"d": "2 * distance"})
    for constraint in (Constraint("distance < 1"), Constraint("d < 1", transforms=[derived])):
        prior = joint(dists.Uniform(distance=(0, 2), q=(1, 2)), constraints=[constraint])
        with pytest.raises(InputError, match=r"distance.*constraint"):
            QuickPrior.wrap(prior, without=["distance"])
    with pytest.raises(InputError, match=r"ra alone.*fisher_sky"):
        QuickPrior.wrap(
            joint(dists.FisherSky(mean_ra="1 rad", mean_dec="0 rad", sigma="0.1 rad")),
            without=["ra"],
        )
