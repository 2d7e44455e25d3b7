"""All seven extrinsic parameters at once, and drawing parameters back."""

from functools import cache

import numpy as np
import pytest
from integrals import AllExtrinsic, distance_grid, log_mean, midpoints, over_time, scaled_loglr
from scipy import stats
from simulate import BBH, BNS, EVERYTHING, TC, at

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.likelihood.coherent_score import CoherentScore
from pycbc_relbin.likelihood.integral import Integral

EXTRINSIC = ("tc", "distance", "ra", "dec", "polarization", "inclination")
FREE = BBH.sampling("mchirp", "q", *EXTRINSIC)
EVENTS = {
    "SNR 15": FREE.but(snr=15),
    "SNR 8": FREE.but(snr=8, seed=2),
    "noise": FREE.but(snr=0),
    "one detector": FREE.but(snr=12, detectors=("H1",)),
    "a faint detector": FREE.but(snr=12, low={"H1": 20.0, "L1": 200.0}),
    "neutron stars": BNS.sampling("mchirp", "q", *EXTRINSIC).but(snr=12),
}


@cache
def marginalized(name):
    return EVENTS[name].model(**EVERYTHING)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (n == "noise")) for n in EVENTS]
)
def test_against_brute_force(name):
    event, model = EVENTS[name], marginalized(name)
    assert set(model.variable_params) == {"mchirp", "q"}
    brute = AllExtrinsic(event, {15: 17, 12: 15}.get(event.snr, 12))
    points = event.posterior(model, 4, steps=30)
    errors = [at(model, point) - brute.loglr(point) for point in points]
    assert np.sqrt(np.mean(np.square(errors))) < 0.05, errors


def test_is_smooth_and_repeatable():
    model = marginalized("SNR 15")
    peak = model.fiducial_params
    steps = np.linspace(-0.3, 0.3, 61)
    values = [at(model, peak | {"mchirp": peak["mchirp"] + step}) for step in steps]
    again = [at(model, peak | {"mchirp": peak["mchirp"] + step}) for step in steps[::-1]]
    assert values == again[::-1]
    assert values == pytest.approx(np.polyval(np.polyfit(steps, values, 6), steps), abs=0.005)
    assert at(model, peak, "exact_loglr") == pytest.approx(model.loglr, abs=0.01)


@pytest.mark.parametrize("name", ["SNR 15", "noise", "neutron stars"])
def test_is_finite_throughout_the_prior(name):
    model, rng = marginalized(name), np.random.default_rng(0)
    for _ in range(100):
        point = {n: rng.uniform(*EVENTS[name].priors[n]) for n in model.variable_params}
        assert np.isfinite(at(model, point))


def draws_of(model, point, count):
    at(model, point)
    rows = [model.reconstruct(seed=seed) for seed in range(count)]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def assert_follows(draws, values, log_weights):
    order = np.argsort(values)
    weights = np.exp(log_weights - log_weights.max())[order]
    uniform = np.interp(draws, values[order], (np.cumsum(weights) - weights / 2) / weights.sum())
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3


def test_draws_of_sky_time_and_orientation_follow_their_posterior():
    event, model = EVENTS["SNR 15"], marginalized("SNR 15")
    drawn, brute = draws_of(model, event.truth, 400), AllExtrinsic(event, 18)
    index, times, log_weights = brute.terms(event.truth)
    assert_follows(drawn["tc"] - TC, times, log_weights)
    for name in ("ra", "dec", "inclination"):
        assert_follows(drawn[name], brute.angles[name][index], log_weights)
    quarters, folded = np.divmod(drawn["polarization"], np.pi / 2)
    assert_follows(folded, brute.angles["polarization"][index], log_weights)
    assert stats.chisquare(np.bincount(quarters.astype(int), minlength=4)).pvalue > 1e-3


def test_draws_of_time_distance_and_phase_follow_their_posterior():
    event = BBH.sampling("q", "tc", "distance", "coa_phase").but(snr=10)
    model = event.quick(
        marginalize_vector_params="tc", marginalize_distance=True, marginalize_phase=True
    )
    drawn = draws_of(model, event.truth, 2000)
    delays, overlap, norm = over_time(event, event.truth)
    scales, density = distance_grid(event, 300)
    terms = scaled_loglr(overlap[:, None], norm, scales) + np.log(density)
    by_time, by_distance = (np.logaddexp.reduce(terms, axis=axis) for axis in (1, 0))
    assert_follows(drawn["tc"] - TC, delays, by_time)
    assert_follows(drawn["distance"], event.truth["distance"] / scales, by_distance)
    assert stats.binomtest(int(np.sum(drawn["coa_phase"] > np.pi)), 2000).pvalue > 1e-3


def test_draws_of_phase_follow_their_posterior():
    event = BBH.sampling("q", "coa_phase").but(snr=6)
    drawn = draws_of(event.quick(marginalize_phase=True), event.truth, 2000)
    phases = midpoints(0, 2 * np.pi, 600)
    first, second = (event.overlaps(event.truth | {"coa_phase": x})[0] for x in (0.0, np.pi / 4))
    loglr = (first * np.cos(2 * phases) + second * np.sin(2 * phases)).real
    assert_follows(drawn["coa_phase"], phases, loglr)


def assert_reproduced(event, model):
    full = event.sampling(*event.priors, "coa_phase").model("gaussian_noise")
    for seed in range(12):
        at(model, event.truth)
        drawn = model.reconstruct(seed=seed)
        assert drawn == model.reconstruct(seed=seed)
        assert set(core_of(model).marginalized_params) <= set(drawn)
        point = event.truth | drawn
        assert at(full, point, "logprior") > -np.inf
        assert drawn["loglr"] == pytest.approx(full.loglr, abs=0.02)
        assert drawn["loglikelihood"] == pytest.approx(full.loglikelihood, abs=0.02)


@pytest.mark.parametrize("name", ["SNR 15", "noise", "neutron stars"])
def test_a_draw_of_everything_has_its_loglr_in_gaussian_noise(name):
    assert_reproduced(EVENTS[name], marginalized(name))


@pytest.mark.parametrize("any_phase", [True, False])
@pytest.mark.parametrize(
    "names", ["distance", "tc", "polarization", "inclination polarization distance", "tc ra dec"]
)
def test_a_draw_of_some_has_its_loglr_in_gaussian_noise(names, any_phase):
    event = BBH.sampling("q", *names.split())
    model = event.quick(
        marginalize_phase=any_phase,
        marginalize_distance="distance" in names,
        marginalize_vector_params=names.replace("distance", ""),
    )
    assert_reproduced(event, model)


def test_a_draw_of_a_precessing_signal_has_its_loglr_in_gaussian_noise():
    event = BBH.setting(approximant="IMRPhenomXP", spin1x=0.5, inclination=1.0)
    event = event.sampling("q", "polarization", "distance", "coa_phase")
    model = event.quick(marginalize_distance=True, marginalize_vector_params="polarization")
    assert_reproduced(event, model)


def test_a_faint_signal_with_a_sampled_phase_averages_to_the_marginalised_one():
    """The polarisation is then summed at each entry of the sky dictionary."""
    event, phases = EVENTS["SNR 8"], midpoints(0, np.pi, 24)
    model = event.also_sampling("coa_phase").model(**EVERYTHING)
    assert core_of(model).plan.shortcuts.dictionary
    values = np.array([at(model, event.truth | {"coa_phase": phase}) for phase in phases])
    assert log_mean(values) == pytest.approx(at(marginalized("SNR 8"), event.truth), abs=0.06)


def test_a_first_round_that_misses_the_prior_is_not_the_last(monkeypatch):
    """As happens if the SNR peaks where the prior on tc allows only a sliver of the sky."""
    model, rng = marginalized("SNR 15"), np.random.default_rng(0)
    likelihood, terms, rounds = core_of(model).likelihood, CoherentScore.terms, []
    expected = at(model, EVENTS["SNR 15"].truth)

    def missing_at_first(*arguments):
        rounds.append(found := terms(*arguments))
        found.log_terms[:] -= np.inf if len(rounds) == 1 else 0
        return found

    monkeypatch.setattr(CoherentScore, "terms", missing_at_first)
    assert likelihood.fresh(model.current_params, rng) == pytest.approx(expected, abs=0.2)
    estimate_of_0 = Integral(shift=0.0)
    assert likelihood.draw(model.current_params, rng, estimate_of_0)["loglr"] > expected
