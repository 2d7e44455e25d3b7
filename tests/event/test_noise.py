"""The band and the PSD from half a minute of noise whose spectrum is known."""

import numpy as np
import pytest
from event.strain_files import GPS, RATE, START, TIMES, glitch, noise, true_psd
from pycbc.filter import highpass
from pycbc.types import TimeSeries

from pycbc_relbin.event.psd import Periodograms


def periodograms(samples):
    return Periodograms.of(highpass(TimeSeries(samples, 1 / RATE, epoch=START), 15).crop(1, 1))


def log_errors(samples):
    """Of the estimate, from 20 to 400 Hz."""
    found, truth = periodograms(samples), true_psd()
    psd, f = found.psd(found.steady(GPS, found.band())), found.frequencies
    return np.log(psd / np.interp(f, truth.sample_frequencies, truth))[(f >= 20) & (f < 400)]


@pytest.mark.parametrize("seed", range(3))
def test_it_scatters_far_less_than_welchs_and_is_unbiased(seed):
    errors = log_errors(noise(seed))
    assert abs(errors.mean()) < 0.03
    assert errors.std() < 0.12  # Welch's has 0.28


def test_a_line_is_kept():
    errors = log_errors(noise(0) + 1e-22 * np.sin(2 * np.pi * 60 * (TIMES - START)))
    assert errors[(60 - 20) * 4] > np.log(500)
    assert abs(errors[(63 - 20) * 4]) < 0.3


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x + glitch(GPS - 9),
        lambda x: x * np.clip((TIMES - START - 10) / 4, 0.01, 1),
        lambda x: x + 1e-21 * np.exp(-((TIMES - GPS + 12) ** 2)) * np.sin(160 * (TIMES - START)),
    ],
    ids=["a glitch", "data that fade in", "scattered light"],
)
def test_what_is_not_the_usual_noise_is_left_out(spoil):
    errors = log_errors(spoil(noise(0)))
    assert abs(errors.mean()) < 0.06
    assert errors.std() < 0.16


@pytest.mark.parametrize(("kept", "band"), [((0, 512), (20, 400)), ((30, 256), (36, 240))])
def test_the_band_ends_where_the_data_were_filtered(kept, band):
    f, spectrum = np.fft.rfftfreq(len(TIMES), 1 / RATE), np.fft.rfft(noise(0))
    filtered = np.fft.irfft(spectrum * ((f >= kept[0]) & (f <= kept[1])))
    assert periodograms(filtered).band() == pytest.approx(band, rel=0.05)
