"""The benchmarks' simulated events, made in the frequency domain; the paper's is one of them."""

from dataclasses import dataclass

import numpy as np
from pycbc import distributions, transforms
from pycbc.conversions import mchirp_from_mass1_mass2
from pycbc.detector import Detector
from pycbc.inference import models
from pycbc.psd import from_string
from pycbc.types import FrequencySeries
from pycbc.waveform import get_fd_waveform

from pycbc_relbin import RelativeBinning

TRIGGER = 1187008882.4
CURVES = {
    "H1": "aLIGOZeroDetHighPower",
    "L1": "aLIGOMidHighSensitivityP1200087",
    "V1": "AdVDesignSensitivityP1200087",
}
MASSES = transforms.MchirpQToMass1Mass2()


@dataclass
class Event:
    truth: dict
    distributions: list
    static: dict
    data: dict
    psds: dict
    band: tuple

    def model(self, name="relbin", **options):
        kind = RelativeBinning if name == "relbin" else models.get_model(name)
        names = [name for each in self.distributions for name in each.params]
        return kind(
            names,
            dict(self.data),
            dict.fromkeys(self.data, self.band[0]),
            high_frequency_cutoff=dict.fromkeys(self.data, self.band[1]),
            psds=dict(self.psds),
            static_params=dict(self.static),
            prior=distributions.JointDistribution(names, *self.distributions),
            waveform_transforms=[MASSES],
            **options,
        )


def angles():
    return [
        distributions.UniformAngle(ra=None),
        distributions.UniformAngle(polarization=None),
        distributions.CosAngle(dec=None),
        distributions.SinAngle(inclination=None),
    ]


def random_angles(rng):
    return {
        "ra": rng.uniform(0, 2 * np.pi),
        "dec": np.arcsin(rng.uniform(-1, 1)),
        "polarization": rng.uniform(0, 2 * np.pi),
        "inclination": np.arccos(rng.uniform(-1, 1)),
        "coa_phase": rng.uniform(0, 2 * np.pi),
    }


def unit_noise(rng, length):
    return rng.standard_normal(2 * length).view(complex)


def simulate(truth, ranges, static, snr, curves, duration, band, rng, rate=2048):
    """``truth`` is moved to the distance that gives ``snr``; at 0 the data are noise alone.

    ``curves`` name each detector's PSD. ``ranges`` are those of uniform priors.
    """
    length, step, tc = int(duration * rate) // 2 + 1, 1 / duration, truth["tc"]
    start, frequencies = int(tc) + min(6, duration // 4) - duration, np.arange(length) * step
    inside = (frequencies >= band[0]) & (frequencies < band[1])
    plus, cross = get_fd_waveform(**static | MASSES.transform(truth), distance=1.0, delta_f=step)
    plus.resize(length)
    cross.resize(length)
    signals, psds, power, sky = {}, {}, 0.0, (truth["ra"], truth["dec"])
    for name, curve in curves.items():
        psd = psds[name] = from_string(curve, length + 1, step, 15.0).numpy()[:length]
        psd[psd == 0] = np.inf
        site = Detector(name)
        f_plus, f_cross = site.antenna_pattern(*sky, truth["polarization"], tc)
        delay = tc - start + site.time_delay_from_earth_center(*sky, tc)
        signals[name] = f_plus * plus.numpy() + f_cross * cross.numpy()
        signals[name] *= np.exp(-2j * np.pi * frequencies * delay)
        power += 4 * step * np.sum(np.abs(signals[name][inside]) ** 2 / psd[inside])
    distance, data = np.sqrt(power) / (snr or 10), {}
    for name, psd in psds.items():
        noise = np.where(np.isfinite(psd), np.sqrt(psd * duration / 4), 0) * unit_noise(rng, length)
        data[name] = FrequencySeries(signals[name] * (snr > 0) / distance + noise, step, start)
    priors = [
        distributions.Uniform(**ranges),
        distributions.UniformRadius(distance=(distance / 8, 5 * distance)),
        *(each for each in angles() if each.params[0] not in static),
    ]
    psds = {name: FrequencySeries(psd, step) for name, psd in psds.items()}
    return Event(truth | {"distance": distance}, priors, static, data, psds, band)


def paper(duration=2048, snr=33, approximant="TaylorF2", high=1000.0, sky_fixed=True, seed=1):
    """By default the paper's setting: a signal like GW170817."""
    masses = {"mass1": 1.48, "mass2": 1.28}
    truth = masses | {"mchirp": mchirp_from_mass1_mass2(**masses), "q": 1.48 / 1.28}
    truth |= {"spin1z": 0.01, "spin2z": 0.0, "lambda1": 200.0, "lambda2": 450.0, "coa_phase": 1.0}
    sky = {"ra": 3.44616, "dec": -0.408084}
    truth |= sky | {"inclination": 2.6, "polarization": 0.7, "tc": TRIGGER + 0.03}
    ranges = {"mchirp": (1.19, 1.205), "q": (1, 2), "tc": (truth["tc"] - 0.1, truth["tc"] + 0.1)}
    ranges |= dict.fromkeys(["spin1z", "spin2z"], (-0.05, 0.05))
    ranges |= dict.fromkeys(["lambda1", "lambda2"], (0, 5000))
    static = {"approximant": approximant, "f_lower": 21.0, "f_ref": 23.0} | (
        sky if sky_fixed else {}
    )
    curves = dict.fromkeys(["H1", "L1"], "aLIGOMidLowSensitivityP1200087")
    rng = np.random.default_rng(seed)
    return simulate(truth, ranges, static, snr, curves, duration, (23.0, high), rng, rate=4096)


def trigger(rng, snr=None, mchirp=None, detectors=None):
    """An event with priors as wide as a search leaves them: from neutron stars to 100 Msun."""
    mchirp = mchirp or (
        rng.uniform(1.1, 1.5) if rng.random() < 0.3 else np.exp(rng.uniform(np.log(2), np.log(43)))
    )
    snr = np.exp(rng.uniform(np.log(10), np.log(100))) if snr is None else snr
    detectors = detectors or list(rng.permutation(list(CURVES))[: rng.integers(1, 4)])
    stars = mchirp < 1.6
    width = np.interp(np.log(mchirp), np.log([1.6, 5, 10, 25]), [0.01, 0.03, 0.1, 0.3])
    centre, spin = mchirp * (1 + width * rng.uniform(-0.7, 0.7)), 0.05 if stars else 0.8
    ranges = {
        "mchirp": (centre * (1 - width), centre * (1 + width)),
        "q": (1, 2 if stars else 4),
        "spin1z": (-spin, spin),
        "spin2z": (-spin, spin),
        "tc": (TRIGGER - 0.1, TRIGGER + 0.1),
    }
    ranges |= {"lambda1": (0, 5000), "lambda2": (0, 5000)} if stars else {}
    truth = {name: rng.uniform(*limits) for name, limits in ranges.items()}
    truth |= {"mchirp": mchirp} | random_angles(rng)
    approximant = "IMRPhenomXAS_NRTidalv3" if stars else "IMRPhenomXAS"
    duration = max(8, 2 ** np.ceil(np.log2(140 * (1.2 / mchirp) ** (5 / 3) + 3)))
    static = {"approximant": approximant, "f_lower": 22.0, "f_ref": 25.0}
    curves = {str(name): CURVES[name] for name in detectors}
    return simulate(truth, ranges, static, snr, curves, int(duration), (24.0, 1000.0), rng)
