"""Earth rotation: neutron stars from 5 Hz, in 8192 s of a next-generation network, at SNR 1000.

The data come from a full-grid computation of this file's own. Usage: rotation.py [LOW_FREQUENCY]
"""

import resource
import sys
import time

import numpy as np
from events import TRIGGER, Event, angles
from pycbc import distributions, psd
from pycbc.conversions import mass1_from_mchirp_q, mass2_from_mchirp_q
from pycbc.detector import Detector
from pycbc.types import FrequencySeries
from pycbc.waveform import get_fd_waveform_sequence
from scipy.interpolate import CubicSpline

from pycbc_relbin.assembly.core import core_of
from pycbc_relbin.likelihood.binned import BinnedOverlaps

SITES, HIGH = ("H1", "L1", "V1"), 500.0
TRUTH = {
    "mchirp": 1.1975,
    "q": 1.15,
    "spin1z": 0.01,
    "lambda1": 300.0,
    "lambda2": 400.0,
    "tc": TRIGGER,
}
TRUTH |= {
    "ra": 3.4,
    "dec": -0.4,
    "polarization": 0.7,
    "inclination": 2.4,
    "coa_phase": 1.0,
    "distance": 100.0,
}


def strains(params, frequencies, epoch):
    masses = {
        "mass1": mass1_from_mchirp_q(params["mchirp"], params["q"]),
        "mass2": mass2_from_mchirp_q(params["mchirp"], params["q"]),
    }

    def polarizations(points):
        return [
            h.numpy() for h in get_fd_waveform_sequence(sample_points=points, **params | masses)
        ]

    coarse = np.geomspace(frequencies[0], frequencies[-1], 3000)
    turn = polarizations(coarse)[0] * polarizations(coarse + 1e-5)[0].conj()
    times = params["tc"] + np.angle(turn) / (2e-5 * np.pi)
    plus, cross = polarizations(frequencies)
    for site in map(Detector, SITES):
        sky = np.full(len(times), params["ra"]), np.full(len(times), params["dec"])
        track = [
            *site.antenna_pattern(*sky, params["polarization"], times),
            site.time_delay_from_earth_center(*sky, times),
        ]
        f_plus, f_cross, delay = (CubicSpline(coarse, x)(frequencies) for x in track)
        yield (f_plus * plus + f_cross * cross) * np.exp(
            -2j * np.pi * frequencies * (params["tc"] - epoch + delay)
        )


def simulate(low):
    duration = 2 ** np.ceil(np.log2(6600 * (5 / low) ** (8 / 3) + 8))
    static = {"approximant": "TaylorF2", "f_lower": low, "f_ref": 20.0}
    length, epoch, rng = (
        int(512 * duration) + 1,
        int(TRIGGER) + 4 - duration,
        np.random.default_rng(0),
    )
    band = slice(int(low * duration), int(HIGH * duration))
    curve = psd.from_string("CosmicExplorerP1600143", 4097, 1 / 8, 4.0).numpy().copy()
    curve[:41], curve[-1] = curve[41], curve[-2]
    spectrum = np.exp(np.interp(np.arange(length) / duration, np.arange(4097) / 8, np.log(curve)))
    signals = list(strains(TRUTH | static, np.arange(band.start, band.stop) / duration, epoch))
    scale = 1000 / np.sqrt(
        sum(4 / duration * np.abs(h) ** 2 @ (1 / spectrum[band]) for h in signals)
    )
    data = {}
    for name, signal in zip(SITES, signals, strict=True):
        values = rng.standard_normal((length, 2)).view(complex)[:, 0] * np.sqrt(
            spectrum * duration / 4
        )
        values[band] += scale * signal
        data[name] = FrequencySeries(values, delta_f=1 / duration, epoch=epoch, copy=False)
    distance = TRUTH["distance"] / scale
    ranges = {
        "mchirp": (1.1974, 1.1976),
        "q": (1, 1.5),
        "spin1z": (-0.05, 0.05),
        "lambda1": (0, 1500),
        "lambda2": (0, 1500),
    }
    ranges |= {"tc": (TRIGGER - 0.1, TRIGGER + 0.1), "distance": (distance / 3, distance * 3)}
    psds = dict.fromkeys(SITES, FrequencySeries(spectrum, delta_f=1 / duration, copy=False))
    return Event(
        TRUTH | {"distance": distance},
        [distributions.Uniform(**ranges), *angles()],
        static,
        data,
        psds,
        (low, HIGH),
    )


def microseconds(model, params):
    start = time.process_time()
    for _ in range(2000):
        model.update(**params)
        _ = model.loglr
    return (time.process_time() - start) * 500


def main(low=5.0):
    event = simulate(low)
    start = time.process_time()
    model = event.model(earth_rotation=True)
    print(
        f"{1 / event.data['H1'].delta_f:.0f} s of data, {len(model.nodes)} nodes, set-up "
        f"{time.process_time() - start:.0f} s"
    )
    print(
        f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB, with the "
        "simulation"
    )
    print(
        f"Expected error {core_of(model).tuning.expected_error:.4f}",
        *core_of(model).tuning.warnings,
    )
    band, delta_f = slice(model.kmin["H1"], model.kmax["H1"]), event.data["H1"].delta_f
    for label, params in (("injection", event.truth), ("fiducial", model.fiducial_params)):
        model.update(**params)
        binned = sum(model.det_cplx_loglr(name).real for name in SITES)
        signals = strains(
            event.static | params,
            np.arange(band.start, band.stop) * delta_f,
            float(event.data["H1"].epoch),
        )
        whitened = (
            (h * model.weight[n].numpy()[band], model.whitened_data[n].numpy()[band])
            for n, h in zip(SITES, signals, strict=True)
        )
        full = sum(np.vdot(h, d - h / 2).real for h, d in whitened)
        print(f"At the {label}: lnL {binned:.3f}, {binned - full:+.4f} from the full grid")
    engine, times = core_of(model).likelihood.binned, []
    still = BinnedOverlaps(engine.reference, engine.weights)
    still._turn = np.empty((0, 0), dtype=complex)
    for _ in range(5):
        for core_of(model).likelihood.binned in (engine, still):
            times.append(microseconds(model, model.fiducial_params))
    print(
        f"A call: {min(times[::2]):.1f} us, {min(times[::2]) / min(times[1::2]):.2f} times that "
        "without rotation"
    )


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
