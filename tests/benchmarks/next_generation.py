"""The loudest case: neutron stars from 5 Hz, in ET and one 40 km detector, at SNR 1000.

LAL projects the signal in the time domain, with no noise. So lnL at the injected point should be
half the squared SNR. With a folder, the posterior is then sampled and checked there.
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

from pycbc_relbin.inputs.config import read_config
from pycbc_relbin.results import accuracy
from pycbc_relbin.results.inference import infer

DURATION, RATE, LOW, HIGH, TC = 8192, 4096, 5, 1000, 1400000000.31
EPOCH = int(TC) + 16 - DURATION
CURVES = dict.fromkeys(("E1", "E2", "E3"), "EinsteinTelescopeP1600143")
CURVES["X1"] = "CosmicExplorerP1600143"
SOURCE = {"approximant": "IMRPhenomD_NRTidalv2", "f_lower": 4.6, "f_ref": 25.0, "distance": 100.0}
SOURCE |= {"mass1": 1.5, "mass2": 1.265, "spin1z": 0.02, "spin2z": -0.01, "inclination": 0.8}
SOURCE |= {"lambda1": 220.0, "lambda2": 600.0, "coa_phase": 2.0}
WHERE = {"tc": TC, "ra": 1.9, "dec": 0.6, "polarization": 0.4}


def simulate():
    """The data, the PSDs, and the distance at which the SNR is 1000."""
    length = DURATION * RATE // 2 + 1
    f = np.arange(length) / DURATION
    shape = (
        np.sin(np.pi / 2 * np.clip((f - 4.7) / 0.25, 0, 1) * np.clip((2000 - f) / 500, 0, 1)) ** 2
    )
    shape = shape * np.exp(-2j * np.pi * f * (TC - EPOCH))
    pair = [
        FrequencySeries(h.numpy()[:length] * shape, 1 / DURATION, EPOCH).to_timeseries()
        for h in get_fd_waveform(delta_f=1 / DURATION, f_final=RATE / 2, **SOURCE)
    ]
    del shape
    data, psds, band = {}, {}, slice(LOW * DURATION, HIGH * DURATION)
    for name, curve in CURVES.items():
        site = Detector(name)
        # LAL's sidereal time leaves out UT1 - UTC.
        lag = lal.GreenwichMeanSiderealTime(TC) % (2 * np.pi) - site.gmst_estimate(TC)
        seen = site.project_wave(*pair, WHERE["ra"] + lag, WHERE["dec"], WHERE["polarization"])
        spectrum = np.fft.rfft(seen.numpy(), DURATION * RATE) / RATE
        spectrum *= np.exp(-2j * np.pi * f * float(seen.start_time - EPOCH))
        data[name] = FrequencySeries(spectrum, 1 / DURATION, EPOCH, copy=False)
        coarse = psd.from_string(curve, 8 * RATE + 1, 1 / 16, LOW).numpy()[16 * LOW + 1 : -1]
        values = np.interp(f, LOW + np.arange(1, len(coarse) + 1) / 16, coarse)
        psds[name] = FrequencySeries(values, 1 / DURATION, copy=False)
    squares = [
        np.abs(data[n].numpy()[band]) ** 2 @ (4 / DURATION / psds[n].numpy()[band]) for n in data
    ]
    for series in data.values():
        series.data *= 1000 / np.sqrt(sum(squares))
    return {"data": data, "psds": psds}, SOURCE["distance"] * np.sqrt(sum(squares)) / 1000


def config(*more):
    folder = EXAMPLES / "einstein-telescope"
    overrides = [f"model:low-frequency-cutoff:{LOW}", "model:tolerance:0.1", *more]
    overrides += [f"static_params:{name}:{SOURCE[name]}" for name in ("approximant", "f_lower")]
    overrides += ["prior-mchirp:min-mchirp:1.198", "prior-mchirp:max-mchirp:1.1986"]
    overrides += ["prior-distance:min-distance:10", "sampler:effective-samples:1000"]
    cp = read_config(sorted(folder.glob("*.ini")), overrides)
    cp.set("data", "instruments", " ".join(CURVES))
    cp.set("data", "channel-name", " ".join(f"{name}:SIMULATED" for name in CURVES))
    cp.set("data", "fake-strain", "zeroNoise")
    for option in ("injection-file", "fake-strain-seed", "strain-high-pass"):
        cp.remove_option("data", option)
    return cp


def at_the_injection(given, distance):
    truth = SOURCE | WHERE | {"distance": distance}
    static = {name: value for name, value in truth.items() if name != "distance"}
    model = models.get_models()["relbin"](
        ["distance"],
        low_frequency_cutoff=dict.fromkeys(CURVES, LOW),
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
    folder = parser.parse_args().folder
    add_detector_on_earth("X1", -1.96, 0.76, 0.4, xlength=40000, ylength=40000)
    given, distance = simulate()
    report(f"Simulated, at {distance:.1f} Mpc")
    report(f"lnL less half the squared SNR: {at_the_injection(given, distance) - 5e5:.3f}")
    if folder:
        folder.mkdir(parents=True, exist_ok=True)
        model = infer(config("model:no-save-data:"), path := folder / "inference.hdf", 1, 0, given)
        report(f"Sampled, with {len(model.nodes)} nodes")
        chosen = accuracy.choose(path, accuracy.DEFAULT_SAMPLES, 0)
        report(accuracy.check_samples(path, chosen, 1, model=model, seed=0).verdict)


if __name__ == "__main__":
    main()
