"""Checks on data and PSDs, and the search for glitches."""

import tracemalloc

import numpy as np
import pytest
from pycbc.filter import sigma
from pycbc.noise import frequency_noise_from_psd
from pycbc.psd import aLIGOZeroDetHighPower, inverse_spectrum_truncation
from pycbc.types import FrequencySeries
from pycbc.waveform import get_fd_waveform

from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.inputs.bad_noise import warn_of_bad_noise
from pycbc_relbin.inputs.checks import check_data
from pycbc_relbin.inputs.config import read_config
from pycbc_relbin.inputs.data import read_data

DURATION, LENGTH, START = 32, 16385, 1_000_000_000
LOW, HIGH = {"H1": 20.0}, {"H1": 500.0}
PSD = aLIGOZeroDetHighPower(LENGTH, 1 / DURATION, 10)
FREQUENCIES = PSD.sample_frequencies.numpy()


def noise(seed=0):
    samples = frequency_noise_from_psd(PSD, seed=seed)
    return FrequencySeries(samples, delta_f=PSD.delta_f, epoch=START)


def add(data, shape, snr, time):
    shape = FrequencySeries(np.asarray(shape, complex), delta_f=PSD.delta_f)
    scale = snr / sigma(shape, PSD, 20, 500)
    data.data[:] += scale * shape.numpy() * np.exp(-2j * np.pi * FREQUENCIES * time)


def suggested_gate(message):
    det, time, *_ = message.split("gate = ")[1].split(":")
    return det, float(time)


@pytest.mark.parametrize("bad", [0, -1e-46, np.nan])
def test_bad_psd_matters_only_in_the_band(bad):
    psd = PSD.copy()
    psd.data[15 * DURATION] = bad
    psd.data[50 * DURATION] = np.inf
    check_data({"H1": noise()}, {"H1": psd}, LOW, HIGH)
    psd.data[60 * DURATION] = bad
    with pytest.raises(InputError, match=r"PSD of H1.*60 Hz"):
        check_data({"H1": noise()}, {"H1": psd}, LOW, HIGH)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": {"H1": noise() * np.nan}}, "strain of H1 has NaN"),
        ({"data": {"H1": noise().to_timeseries()}}, "FrequencySeries"),
        ({"data": {}}, "no data"),
        ({"psds": {}}, "H1 has data but no PSD"),
        ({"psds": {"H1": PSD[:1000]}}, "1000 samples"),
        ({"psds": {"H1": PSD + np.inf}}, "infinite throughout"),
        ({"high": {"H1": 513}}, "high-frequency-cutoff of H1.*Nyquist"),
        ({"high": {"H1": 10}}, "band of H1 is empty"),
        ({"high": {"H1": 20.01}}, "no frequency sample"),
        ({"low": {"L1": 20}}, "low-frequency-cutoff of H1"),
    ],
)
def test_mistakes_are_named(changes, message):
    arguments = {"data": {"H1": noise()}, "psds": {"H1": PSD}, "low": LOW, "high": HIGH}
    with pytest.raises(InputError, match=message):
        check_data(**arguments | changes)


def test_check_copies_nothing():
    data = {"H1": FrequencySeries(np.ones(2**20 + 1, complex), delta_f=1 / 1024)}
    psds = {"H1": data["H1"].real()}
    tracemalloc.start()
    check_data(data, psds, LOW, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**17


@pytest.mark.parametrize(("time", "snr"), [(2, 40), (15.03, 40), (27.5, 40), (27.9, 80), (30, 40)])
def test_glitch_is_found_and_timed(time, snr):
    data = noise()
    add(data, np.exp(-(((FREQUENCIES - 100) / 60) ** 2)), snr, time)
    with pytest.warns(RelbinWarning, match="H1 has a loud glitch"):
        (message,) = warn_of_bad_noise({"H1": data}, {"H1": PSD}, LOW, HIGH, START + 28, 20)
    assert suggested_gate(message) == ("H1", pytest.approx(START + time, abs=0.005, rel=0))


@pytest.mark.parametrize("factor", [0.25, 3, 1000])
def test_a_psd_that_is_not_the_noises(factor):
    with pytest.warns(RelbinWarning, match="times the power that its PSD says"):
        (message,) = warn_of_bad_noise({"H1": noise()}, {"H1": PSD / factor}, LOW, HIGH, START, 8)
    assert float(message.split()[5]) == pytest.approx(factor, rel=0.1)


@pytest.mark.parametrize("snr", [0, 30, 300, 3000])
@pytest.mark.parametrize(("mass1", "mass2"), [(3, 2), (25, 3), (36, 29), (120, 90)])
def test_a_signal_is_no_glitch(mass1, mass2, snr):
    plus, _ = get_fd_waveform(
        approximant="IMRPhenomXPHM",
        mass1=mass1,
        mass2=mass2,
        spin1x=0.6,
        inclination=1.2,
        f_lower=22 if mass1 < 5 else 12,
        f_final=512,
        delta_f=PSD.delta_f,
    )
    for data in (noise(snr + mass1), noise() * 0):
        add(data, plus, snr, 28)
        for error in (-0.1, 0.1):
            merger = START + 28 + error
            assert warn_of_bad_noise({"H1": data}, {"H1": PSD}, LOW, HIGH, merger, snr) == []


@pytest.mark.filterwarnings("ignore::pycbc_relbin.errors.RelbinWarning")
@pytest.mark.parametrize(
    ("event", "merger", "gated", "glitches"),
    [
        ("gw150914", 1126259462.42, True, []),
        ("gw170817", 1187008882.43, True, []),
        (
            "gw170817",
            1187008882.43,
            False,
            [("L1", pytest.approx(1187008881.389, abs=0.005, rel=0))],
        ),
    ],
)
def test_real_data(request, monkeypatch, event, merger, gated, glitches):
    path = request.config.rootpath.parent / f"shared/problems/{event}.ini"
    if not path.exists():
        pytest.skip("needs the strain in ../shared")
    monkeypatch.chdir(request.config.rootpath)
    cp = read_config([path])
    if not gated:
        cp.remove_option("data", "gate")
    low = dict.fromkeys(["H1", "L1"], cp.getfloat("model", "low-frequency-cutoff"))
    messages = warn_of_bad_noise(*read_data(cp), low, None, merger, 25)
    assert [suggested_gate(message) for message in messages] == glitches


def test_lines_that_a_short_whitening_filter_lets_through():
    lines = PSD.copy()
    lines.data[: 10 * DURATION], lines.data[-1] = PSD[10 * DURATION], PSD[-2]
    for frequency in (60, 120, 180):
        lines.data[np.abs(FREQUENCIES - frequency) < 0.3] *= 1e4
    data = {"H1": frequency_noise_from_psd(lines, seed=0)}

    def messages(seconds):
        psd = inverse_spectrum_truncation(
            lines, seconds * 1024, low_frequency_cutoff=15, trunc_method="hann"
        )
        return warn_of_bad_noise(data, {"H1": psd}, LOW, HIGH, 28, 8)

    with pytest.warns(RelbinWarning, match="raise psd-inverse-length"):
        messages(1)
    assert messages(16) == []
