"""The loudest case: neutron stars from 5 Hz, in ET and one 40 km detector, at SNR 1000.

LAL projects the signal in the time domain, with no noise. So lnL at the injected point should be
half the squared SNR. With a folder, the posterior is then sampled and checked there.
--low starts the band higher, on a shorter span, to show how the costs grow with the data. --rate is
that at which LAL projects: what falls as it rises is the error of LAL's own interpolation.
"""

import argparse
import resource
import time
from pathlib import Path

import lal
import numpy as np
from common import EXAMPLES
from pycbc import psd
from pycbc.detector import Detector, add_detector_on_earth
from pycbc.inference import models
from pycbc.types import FrequencySeries
from pycbc.waveform import get_fd_waveform

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.check import accuracy
from pycbc_relbin.inputs.config import read_config
from pycbc_relbin.pipeline.inference import infer

HIGH, TC = 1000, 1400000000.31
DURATIONS = {5: 8192, 7: 4096, 9: 2048, 12: 1024}  # seconds, by the start of the band in Hz
CURVES = dict.fromkeys(("E1", "E2", "E3"), "EinsteinTelescopeP1600143")
CURVES["X1"] = "CosmicExplorerP1600143"
SOURCE = {"approximant": "IMRPhenomD_NRTidalv2", "f_ref": 25.0, "distance": 100.0}
SOURCE |= {"mass1": 1.5, "mass2": 1.265, "spin1z": 0.02, "spin2z": -0.01, "inclination": 0.8}
SOURCE |= {"lambda1": 220.0, "lambda2": 600.0, "coa_phase": 2.0}
WHERE = {"tc": TC, "ra": 1.9, "dec": 0.6, "polarization": 0.4}


def simulate(low, rate):
    """The data, the PSDs, and the distance at which the SNR is 1000."""
    duration = DURATIONS[low]
    epoch = int(TC) + 16 - duration
    length = duration * rate // 2 + 1
    f = np.arange(length) / duration
    shape = (
        np.sin(np.pi / 2 * np.clip((f / low - 0.94) / 0.05, 0, 1) * np.clip((2000 - f) / 500, 0, 1))
        ** 2
    )
    shape = shape * np.exp(-2j * np.pi * f * (TC - epoch))
    pair = [
        FrequencySeries(h.numpy()[:length] * shape, 1 / duration, epoch).to_timeseries()
        for h in get_fd_waveform(
            delta_f=1 / duration, f_lower=0.92 * low, f_final=rate / 2, **SOURCE
        )
    ]
    del shape
    data, psds, band = {}, {}, slice(low * duration, HIGH * duration)
    for name, curve in CURVES.items():
        site = Detector(name)
        # LAL's sidereal time leaves out UT1 - UTC.
        lag = lal.GreenwichMeanSiderealTime(TC) % (2 * np.pi) - site.gmst_estimate(TC)
        seen = site.project_wave(*pair, WHERE["ra"] + lag, WHERE["dec"], WHERE["polarization"])
        spectrum = np.fft.rfft(seen.numpy(), duration * rate) / rate
        spectrum *= np.exp(-2j * np.pi * f * float(seen.start_time - epoch))
        data[name] = FrequencySeries(spectrum, 1 / duration, epoch, copy=False)
        coarse = psd.from_string(curve, 8 * rate + 1, 1 / 16, low).numpy()[16 * low + 1 : -1]
        values = np.interp(f, low + np.arange(1, len(coarse) + 1) / 16, coarse)
        psds[name] = FrequencySeries(values, 1 / duration, copy=False)
    squares = [
        np.abs(data[n].numpy()[band]) ** 2 @ (4 / duration / psds[n].numpy()[band]) for n in data
    ]
    for series in data.values():
        series.data *= 1000 / np.sqrt(sum(squares))
    return {"data": data, "psds": psds}, SOURCE["distance"] * np.sqrt(sum(squares)) / 1000


def config(low, *more):
    folder = EXAMPLES / "einstein-telescope"
    overrides = [f"model:low-frequency-cutoff:{low}", "model:tolerance:0.1", *more]
    overrides += [f"static_params:approximant:{SOURCE['approximant']}"]
    overrides += [f"static_params:f_lower:{0.92 * low}"]
    overrides += ["prior-mchirp:min-mchirp:1.198", "prior-mchirp:max-mchirp:1.1986"]
    overrides += ["prior-distance:min-distance:10", "sampler:effective-samples:1000"]
    cp = read_config(sorted(folder.glob("*.ini")), overrides)
    cp.set("data", "instruments", " ".join(CURVES))
    cp.set("data", "channel-name", " ".join(f"{name}:SIMULATED" for name in CURVES))
    cp.set("data", "fake-strain", "zeroNoise")
    for option in ("injection-file", "fake-strain-seed", "strain-high-pass"):
        cp.remove_option("data", option)
    return cp


def at_the_injection(given, distance, low):
    truth = SOURCE | WHERE | {"distance": distance, "f_lower": 0.92 * low}
    static = {name: value for name, value in truth.items() if name != "distance"}
    model = models.get_models()["relbin"](
        ["distance"],
        low_frequency_cutoff=dict.fromkeys(CURVES, low),
        high_frequency_cutoff=dict.fromkeys(CURVES, HIGH),
        static_params=static,
        fiducial_params={"distance": distance},
        optimize_fiducial=False,
        epsilon=0.5,
        earth_rotation=True,
        marginalize_phase=False,
        **given,
    )
    model.update(distance=distance)
    return model.loglr


def report(text):
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(f"{text} [{time.process_time():.0f} s of CPU, {peak:.1f} GB]", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--low", type=int, choices=DURATIONS, default=5)
    parser.add_argument("--rate", type=int, choices=(4096, 8192), default=4096)
    args = parser.parse_args()
    folder, low = args.folder, args.low
    add_detector_on_earth("X1", -1.96, 0.76, 0.4, xlength=40000, ylength=40000)
    given, distance = simulate(low, args.rate)
    report(f"Simulated, at {distance:.1f} Mpc")
    report(f"lnL less half the squared SNR: {at_the_injection(given, distance, low) - 5e5:.3f}")
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        model = infer(
            config(low, "model:no-save-data:"), path := folder / "inference.hdf", 1, 0, given
        )
        stages = {name: round(x) for name, x in core_of(model).tuning.seconds.items()}
        report(f"Sampled, with {len(model.nodes)} nodes; set-up took {stages}")
        chosen = accuracy.choose(path, accuracy.DEFAULT_SAMPLES, 0)
        report(accuracy.check_samples(path, chosen, 1, model=model, seed=0).verdict)


if __name__ == "__main__":
    main()
