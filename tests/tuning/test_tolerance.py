"""The nodes meet the tolerance on posterior samples that tuning never saw."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize
from simulate import BBH, BNS, at, masses_of

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.binning.aliasing import PenalizedBasis
from pycbc_relbin.binning.basis import SplineBasis, SvdBasis
from pycbc_relbin.binning.network_weights import time_step
from pycbc_relbin.errors import ToleranceError
from pycbc_relbin.tuning import tune
from pycbc_relbin.tuning.binning_error import BinningError

SKY_FIXED = BNS.sampling("mchirp", "q", "spin1z", "lambda1", "tc", "distance").but(snr=33)
HOLES = BBH.sampling("mchirp", "q", "spin1z", "tc", "distance")
TAPERED = SKY_FIXED.setting(approximant="IMRPhenomD_NRTidalv2", lambda1=1000.0, f_lower=95.0)
CASES = {
    "neutron stars": (SKY_FIXED, {}, 40),
    "svd": (SKY_FIXED, {"basis": "svd"}, 20),
    "SNR 10": (SKY_FIXED.but(snr=10), {}, 80),
    "svd at SNR 10": pytest.param(
        SKY_FIXED.but(snr=10), {"basis": "svd"}, 80, marks=pytest.mark.slow
    ),
    "SNR 300": (SKY_FIXED.but(snr=300), {}, 80),
    "a taper": (
        TAPERED.setting(f_ref=100.0).but(low=100.0, high=2000.0, rate=4096, duration=4),
        {},
        80,
    ),
    "all parameters": (BBH, {}, 60),
    "degree 1": (HOLES, {"degree": 1}, 400),
    "tighter": (HOLES, {"tolerance": 0.001}, 100),
}


@pytest.mark.parametrize(("event", "options", "most_nodes"), CASES.values(), ids=CASES)
def test_is_met(event, options, most_nodes):
    model = event.model(**options)
    tolerance, points = core_of(model).options.tolerance, event.posterior(model, 100, steps=120)
    errors = np.sort([abs(at(model, point) - model.exact_loglr) for point in points])
    assert errors[-3] < tolerance  # 1% may exceed it
    assert core_of(model).tuning.expected_error < tolerance
    assert len(model.nodes) <= most_nodes
    basis, degree = core_of(model).plan.basis, core_of(model).tuning.degree
    basis = getattr(basis, "core", basis)  # without the probes
    if options.get("basis") == "svd":
        assert (type(basis), degree) == (SvdBasis, 0)
    else:
        assert basis.degree == degree
        assert degree in ([options["degree"]] if "degree" in options else [3, 5])


@pytest.mark.parametrize("basis", ["spline", "svd"])
@pytest.mark.lengthy
def test_no_false_peaks(basis):
    event = SKY_FIXED.but(snr=12).also_sampling(mchirp=(1.18, 1.22))
    model, rng = event.model(basis=basis), np.random.default_rng(0)
    names, floor = model.variable_params, at(model, model.fiducial_params) - 15
    low, high = np.array([[*map(float, model.prior_distribution.bounds[n])] for n in names]).T

    def depth(cube):
        return -at(model, dict(zip(names, low + cube.clip(0, 1) * (high - low), strict=True)))

    for start in sorted(rng.random((10_000, len(names))), key=depth)[:12]:
        simplex = start + 0.003 * np.eye(len(names) + 1, len(names))
        options = {"maxfev": 300, "initial_simplex": simplex}
        loglr = -depth(minimize(depth, start, method="Nelder-Mead", options=options).x)
        assert loglr < floor or model.exact_loglr > floor - 0.1


def test_a_pilot_whose_own_nodes_hide_the_posterior_is_taken_again(monkeypatch):
    pilot_nodes, served = tune.pilot_nodes, []

    def too_few_at_first(grids, fiducial, points, snr):
        served.append(len(points))
        nodes, quadrature = pilot_nodes(grids, fiducial, points, snr), fiducial.reference.quadrature
        few = SplineBasis(
            quadrature.points[np.linspace(0, len(quadrature.points) - 1, 5, dtype=int)], 3
        )
        basis = PenalizedBasis.of(few, quadrature.points, quadrature.main_power.sum(axis=0))
        return replace(nodes, basis=basis) if len(served) == 1 else nodes

    event = SKY_FIXED.but(snr=12)
    whole = core_of(event.at_truth()).found.pilot.cubes
    monkeypatch.setattr(tune, "pilot_nodes", too_few_at_first)
    taken_again = core_of(event.at_truth()).found.pilot.cubes
    assert served[1] > served[0]
    assert taken_again.std(axis=0) == pytest.approx(whole.std(axis=0), rel=0.25, abs=1e-9)


def test_the_papers_bins_in_the_model():
    event = SKY_FIXED.setting(f_lower=22.0).but(low=23.0, high=1000.0, duration=128)
    model = event.sampling("q").quick(epsilon=0.5, degree=1)
    assert len(model.nodes) == 63


def test_the_error_of_fixed_linear_bins_falls_quadratically():
    event = SKY_FIXED.but(seed=None)
    coarse, fine = (event.quick(epsilon=epsilon, degree=1) for epsilon in (0.5, 0.25))
    point = event.truth | {"mchirp": 1.1977, "q": 1.3}
    errors = [at(model, point) - model.exact_loglr for model in (coarse, fine)]
    assert errors[0] / errors[1] > 3.5


def test_a_tolerance_out_of_reach_says_what_was_reached():
    with pytest.raises(ToleranceError, match=r"tolerance = 1e-07.*reached was \d"):
        HOLES.sampling("mchirp").but(high=60.0).at_truth(tolerance=1e-7, degree=1)


def test_samples_much_lighter_than_the_carrier_get_a_finer_table_of_times():
    event = BBH.setting(mchirp=60.0).sampling("tc", mchirp=(20, 70))
    reference = core_of(event.quick()).likelihood.binned.reference
    power = reference.quadrature.main_power.sum(axis=0)
    step = time_step(reference.quadrature.points, power, 0.001)
    light = event.truth | {"mchirp": 30.0, "distance": event.truth["distance"] / 2}
    samples = [masses_of(light | {"tc": light["tc"] + late}) for late in np.linspace(0, 0.01, 9)]
    basis = SplineBasis(reference.quadrature.points, 5)
    errors = [
        BinningError(reference, samples, [], 0.05, step, allowed, 0.05).errors(basis).max()
        for allowed in (np.inf, 1e-4)
    ]
    assert errors[1] < errors[0] / 3
