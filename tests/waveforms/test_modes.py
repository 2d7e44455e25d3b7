"""Higher modes, with and without precession."""

import numpy as np
import pytest
from integrals import distance_grid, log_mean, midpoints, over_time, scaled_loglr
from pycbc.types import Array
from pycbc.waveform import get_fd_waveform_sequence
from simulate import BBH, Event, at, masses_of, worst_difference

from pycbc_relbin.adapter.core import core_of

ALIGNED = BBH.setting(approximant="IMRPhenomXHM", mchirp=16.0, q=5.0, inclination=0.9)
ALIGNED = ALIGNED.sampling("inclination", "coa_phase", "tc", "distance", mchirp=(15, 17), q=(3, 8))
PRECESSING = ALIGNED.setting(approximant="IMRPhenomXPHM", spin1x=0.3, spin1y=0.2)
EVENTS = {
    "XHM": ALIGNED,
    "mode_array": ALIGNED.setting(mode_array="22 33"),
    "f_ref = 0": ALIGNED.setting(f_ref=0.0),
    "equal masses": ALIGNED.setting(q=1.0).also_sampling(q=(1, 3)),
    "IMRPhenomHM": ALIGNED.setting(approximant="IMRPhenomHM"),
}


@pytest.mark.parametrize("event", EVENTS.values(), ids=EVENTS)
def test_agrees_with_gaussian_noise(event):
    model, full = event.quick(epsilon=0.15), event.model("gaussian_noise")
    assert worst_difference(model, full, event.near_peak(model)) < 0.01
    assert model.exact_loglr == pytest.approx(full.loglr, abs=0.01)


class AtEveryFrequency(Event):
    """On a uniform grid LAL interpolates IMRPhenomXPHM, which costs gaussian_noise about 0.02."""

    def polarizations(self, params, det):
        f = self.frequencies(det)
        band = f >= params["f_lower"]
        pair = np.zeros((2, len(f)), dtype=complex)
        pair[:, band] = get_fd_waveform_sequence(sample_points=Array(f[band]), **masses_of(params))
        return pair


def test_precession_agrees_with_the_full_grid():
    event = AtEveryFrequency(**vars(PRECESSING.also_sampling(spin1x=(-0.5, 0.5))))
    model = event.quick(epsilon=0.15)
    for point in event.near_peak(model):
        assert at(model, point) == pytest.approx(event.loglr(point), abs=0.01)
    multibanded = at(event.model("gaussian_noise"), point)
    assert model.exact_loglr == pytest.approx(multibanded, abs=0.002)


def test_the_search_finds_the_peak():
    assert (
        ALIGNED.loglr(ALIGNED.model(epsilon=0.5).fiducial_params)
        > ALIGNED.loglr(ALIGNED.truth) - 0.5
    )


def test_the_tolerance_is_met():
    model, full = ALIGNED.at_truth(), ALIGNED.model("gaussian_noise")
    assert len(model.nodes) <= 200
    assert worst_difference(model, full, ALIGNED.posterior(model, 30, steps=60)) < 0.01


def over_phase(event, params, phases):
    """<h|d> and <h|h>, which are Fourier series in the phase, of 4 and 8 harmonics."""
    sampled = [event.overlaps(params | {"coa_phase": x}) for x in np.arange(17) * 2 * np.pi / 17]
    turns = np.exp(1j * np.outer(phases, np.fft.fftfreq(17, 1 / 17)))
    overlap, norm = (turns @ np.fft.fft(sampled, axis=0) / 17).T
    return overlap, norm.real


@pytest.mark.parametrize("with_distance", [False, True])
@pytest.mark.parametrize("event", [ALIGNED, PRECESSING], ids=["XHM", "XPHM"])
def test_phase_is_marginalised_numerically(event, with_distance):
    event = event.sampling("q", "coa_phase", *["distance"] * with_distance)
    model = event.quick(epsilon=0.15, marginalize_phase=True, marginalize_distance=with_distance)
    overlap, norm = over_phase(event, event.truth, midpoints(0, 2 * np.pi, 1000))
    scales, density = distance_grid(event, 300) if with_distance else (1.0, 1.0)
    loglr = scaled_loglr(overlap[:, None], norm[:, None], scales, any_phase=False)
    assert at(model, event.truth) == pytest.approx(log_mean(loglr, density), abs=0.01)
    assert model.exact_loglr == pytest.approx(model.loglr, abs=0.01)
    drawn = model.reconstruct(seed=0)
    assert drawn["loglr"] == pytest.approx(event.loglr(event.truth | drawn), abs=0.02)


def test_time_and_phase():
    event = ALIGNED.sampling("q", "coa_phase", "tc").but(snr=10)
    model = event.quick(epsilon=0.15, marginalize_phase=True, marginalize_vector_params="tc")
    terms = [
        log_mean(
            scaled_loglr(*over_time(event, event.truth | {"coa_phase": x})[1:], any_phase=False)
        )
        for x in midpoints(0, 2 * np.pi, 48)
    ]
    assert at(model, event.truth) == pytest.approx(log_mean(terms), abs=0.01)


@pytest.mark.parametrize("approximant", ["IMRPhenomXP", "IMRPhenomPv2"])
def test_a_precessing_quadrupole_is_not_taken_for_higher_modes(approximant):
    event = PRECESSING.setting(approximant=approximant, coa_phase=None).sampling("mchirp")
    ours, theirs = event.quick(epsilon=0.05), event.model("marginalized_phase")
    assert at(ours, event.truth) == pytest.approx(at(theirs, event.truth), abs=0.02)
    assert core_of(ours).tuning.warnings == ()
