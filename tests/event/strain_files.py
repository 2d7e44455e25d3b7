"""Half a minute of simulated strain in GWOSC's layout, with a signal that LAL projects."""

from functools import cache

import h5py
import numpy as np
from pycbc.detector import Detector
from pycbc.noise import noise_from_psd
from pycbc.psd import aLIGOZeroDetHighPower
from pycbc.waveform import get_td_waveform

START, SECONDS, RATE, GPS = 1126259440, 32, 1024, 1126259462.4
SOURCE = {"mass1": 39.0, "mass2": 30.0, "distance": 1500.0, "inclination": 2.7}
MCHIRP = 29.726
TIMES = START + np.arange(SECONDS * RATE) / RATE


def true_psd(delta_f=0.25):
    psd = aLIGOZeroDetHighPower(int(RATE / 2 / delta_f) + 1, delta_f, 10.0)
    psd.data[-1] = psd[-2]
    return psd


def noise(seed):
    return noise_from_psd(len(TIMES), 1 / RATE, true_psd(1 / 16), seed=seed).numpy()


@cache
def _strain(det):
    pair = get_td_waveform(approximant="IMRPhenomXAS", delta_t=1 / RATE, f_lower=15, **SOURCE)
    for series in pair:
        series.start_time += GPS + 0.02
    signal = Detector(det).project_wave(*pair, 2.0, -1.2, 0.9)
    return noise(ord(det[0])) + np.interp(TIMES, signal.sample_times, signal, 0, 0)


def strain(det):
    return _strain(det).copy()


def glitch(time, size=3e-20):
    return size * np.exp(-(((TIMES - time) / 0.006) ** 2)) * np.sin(2 * np.pi * 90 * (TIMES - time))


def write_strain(path, det, samples=None, dq=None, injections=None, rows=slice(0, SECONDS)):
    """``dq`` and ``injections`` map a GPS second to its mask. ``rows`` are the seconds to write."""
    samples = strain(det) if samples is None else samples
    with h5py.File(path, "w") as file:
        file["meta/Detector"] = det
        file["strain/Strain"] = samples[rows.start * RATE : rows.stop * RATE]
        file["strain/Strain"].attrs.update(Xstart=START + rows.start, Xspacing=1 / RATE)
        masks = {"simple/DQmask": (127, dq), "injections/Injmask": (23, injections)}
        for name, (usual, changes) in masks.items():
            seconds = range(START + rows.start, START + rows.stop)
            file[f"quality/{name}"] = [(changes or {}).get(second, usual) for second in seconds]
            file[f"quality/{name}"].attrs["Xstart"] = seconds[0]
    return path
