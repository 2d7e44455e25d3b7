"""The phase summed under precession, by turning the spins with it, against gaussian_noise."""

from dataclasses import replace

import numpy as np
import pytest
from integrals import log_mean, midpoints
from lalsimulation import SimInspiralTransformPrecessingWvf2PE
from pycbc.inference import models
from simulate import ANGLES, BBH, TC, at, masses_of

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.binning.aliasing import PenalizedBasis
from pycbc_relbin.binning.basis import SplineBasis
from pycbc_relbin.prior.features import Features
from pycbc_relbin.waveforms.probe import examine

SPINS = {"spin1_a": 0.7, "spin1_polar": 1.2, "spin1_azimuthal": 0.5}
SPINS |= {"spin2_a": 0.5, "spin2_polar": 2.0, "spin2_azimuthal": 4.0}
AZIMUTHS = ("spin1_azimuthal", "spin2_azimuthal")


def cartesian(params):
    spins = {}
    for n in "12":
        size, polar, azimuth = (params[f"spin{n}_{x}"] for x in ("a", "polar", "azimuthal"))
        across = size * np.sin(polar)
        spins |= {f"spin{n}x": across * np.cos(azimuth), f"spin{n}y": across * np.sin(azimuth)}
        spins[f"spin{n}z"] = size * np.cos(polar)
    return spins


def analysis(approximant, azimuth=ANGLES["ra"], also=(), **more):
    event = BBH.setting(approximant=approximant, q=3.0, inclination=1.0, **cartesian(SPINS))
    event = event.sampling("coa_phase", *also, mchirp=(24.9, 25.1)).but(snr=15, duration=2)
    cp = event.config(**event.references(), optimize_fiducial=False, epsilon=0.05)
    for name in cartesian(SPINS):
        cp.remove_option("static_params", name)
    for n in "12":
        names = {x: f"spin{n}{x}" for x in "xyz"} | {"radial": f"spin{n}_a"}
        names |= {x: f"spin{n}_{x}" for x in ("polar", "azimuthal")}
        section = f"waveform_transforms-spin{n}x+spin{n}y+spin{n}z"
        cp.read_dict({section: {"name": "spherical_to_cartesian", **names}})
    cp.read_dict({"static_params": {n: x for n, x in SPINS.items() if n not in AZIMUTHS}})
    for name in AZIMUTHS:
        prior = {option.replace("NAME", name): value for option, value in azimuth.items()}
        cp.read_dict({"variable_params": {name: ""}, f"prior-{name}": prior})
        cp.set("model", f"{name}_ref", str(SPINS[name]))
    return event, models.read_from_config(cp, **event.given(), **more)


@pytest.mark.parametrize("approximant", ["IMRPhenomXPHM", "IMRPhenomXP"])
def test_the_sum_and_its_draws(approximant):
    event, model = analysis(approximant)
    posterior = core_of(model).posterior(tolerant=False)
    assert posterior.azimuths == AZIMUTHS
    truth = event.truth | SPINS
    cubes = posterior.space.levels({n: [truth[n]] for n in truth})
    point = posterior.points_of(posterior.at_phase_0(cubes))

    values = []
    for phase in midpoints(0, 2 * np.pi, 200):
        turned = {name: SPINS[name] + truth["coa_phase"] - phase for name in AZIMUTHS}
        values.append(event.loglr(event.truth | cartesian(SPINS | turned) | {"coa_phase": phase}))
    assert posterior.evaluate(point)[0, 0] == pytest.approx(log_mean(np.array(values)), abs=0.05)

    (drawn,) = posterior.completed(point[0], 1, np.random.default_rng(0))
    assert drawn["loglr"] == pytest.approx(at(model, drawn), abs=1e-3)
    whole = event.truth | cartesian(drawn) | {"coa_phase": drawn["coa_phase"]}
    assert drawn["loglr"] == pytest.approx(event.loglr(whole), abs=0.05)


@pytest.mark.parametrize(("name", "turn"), [("IMRPhenomPv2", True), ("IMRPhenomXO4a", False)])
def test_a_model_is_tried(name, turn):
    params = masses_of(BBH.setting(approximant=name, **cartesian(SPINS)).params)
    static = {n: params[n] for n in ("approximant", "f_lower", "f_ref")}
    assert examine(static, [params], (20.0, 500.0), ["H1"], 0.25).modes_turn_with_spins == turn


def test_the_phase_is_sampled_if_the_prior_minds_the_turn():
    model = analysis("IMRPhenomXP", {"name": "uniform", "min-NAME": 0, "max-NAME": 5})[1]
    posterior = core_of(model).posterior(tolerant=False)
    assert posterior.azimuths == ()
    assert posterior.space.names.index("coa_phase") in posterior.columns


def test_the_surrogate_is_given_lals_angle_to_the_total_angular_momentum():
    space = core_of(analysis("IMRPhenomXP")[1]).problem.space
    cubes = np.random.default_rng(0).random((5, len(space.names)))
    cosines = Features(space, [], True, at_phase_0=False, frequency=60)(cubes)[:, 6]
    for cosine, p in zip(cosines, space.points(cubes), strict=True):
        arguments = [p[f"spin{n}{x}"] for n in "12" for x in "xyz"]
        theta_jn = SimInspiralTransformPrecessingWvf2PE(
            p["inclination"], *arguments, p["mass1"], p["mass2"], p["f_ref"], p["coa_phase"]
        )[0]
        assert cosine == pytest.approx(np.cos(theta_jn), abs=0.05)  # ours has the leading order


def test_a_rough_waveform_is_summed_without_the_nodes():
    event, model = analysis("IMRPhenomXPHM")
    core, params = core_of(model), masses_of(event.truth)
    few = replace(core.plan, basis=SplineBasis(core.plan.basis.nodes[::25], 1))
    binned = few.binned(core.likelihood.binned.reference)
    params |= {"spin1x": params["spin1x"] + 0.02}
    exact, errors = event.loglr(params), []
    for most in (np.inf, 0.0):
        likelihood = replace(few, most_roughness=most).likelihood(
            binned, core.problem.marginalization
        )
        errors.append(abs(likelihood.loglr(params) - exact))
    assert errors[1] < 0.03 < errors[0]


@pytest.mark.parametrize("also", [(), ("polarization",)], ids=["no vector", "a rule"])
def test_a_draw_at_a_rough_waveform_has_the_lnl_that_loglr_gives(also):
    options = {"marginalize_distance": True, "marginalize_vector_params": also}
    event, model = analysis("IMRPhenomXPHM", also=["distance", *also], **options)
    core, params = core_of(model), masses_of(event.truth)
    few = replace(core.plan, basis=SplineBasis(core.plan.basis.nodes[::25], 1), most_roughness=0.0)
    binned = few.binned(core.likelihood.binned.reference)
    params |= {"spin1x": params["spin1x"] + 0.02}
    likelihood = few.likelihood(binned, core.problem.marginalization)
    drawn = likelihood.draw(params, np.random.default_rng(0))
    nothing = core_of(analysis("IMRPhenomXPHM")[1]).problem.marginalization
    on_nodes = replace(few, most_roughness=np.inf).likelihood(binned, nothing)
    assert drawn["loglr"] == pytest.approx(few.likelihood(binned, nothing).loglr(params | drawn))
    assert abs(drawn["loglr"] - on_nodes.loglr(params | drawn)) > 0.01


def test_a_waveform_that_the_nodes_cannot_follow_makes_no_false_peak():
    event, model = analysis("IMRPhenomXPHM")
    core, nodes = core_of(model), core_of(model).plan.basis.nodes[::20]
    quadrature = core.likelihood.binned.reference.quadrature
    basis = PenalizedBasis.of(SplineBasis(nodes, 3), quadrature.points, quadrature.main_power[0])
    few = replace(core.plan, basis=basis)
    binned = few.binned(core.likelihood.binned.reference)
    likelihood = few.likelihood(binned, core.problem.marginalization)
    params = masses_of(event.truth) | {"mass1": 300.0, "mass2": 20.0}
    at_nodes = binned.waveform_at_nodes(params)
    usual = binned.waveform_at_nodes(masses_of(event.truth))
    assert likelihood._instead_of_nodes(event.snr**2, np.inf, at_nodes) is not None
    assert likelihood._instead_of_nodes(event.snr**2, np.inf, usual) is None


def test_with_a_gate_the_exact_likelihood_turns_the_spins_too():
    event, model = analysis("IMRPhenomXP", also=["tc"], gates={"L1": [(TC - 1.0, 0.0625, 0.125)]})
    posterior, truth = core_of(model).posterior(tolerant=False), event.truth | SPINS
    cubes = posterior.space.levels({n: [truth[n]] for n in truth})
    point = posterior.points_of(posterior.at_phase_0(cubes))
    params = posterior.space.params(posterior.cubes(point)[0])
    assert abs(posterior.likelihood.binning_error(params, np.random.default_rng(0))) < 0.05
