"""Simulated events for the statistical benchmarks, made in the frequency domain."""

from dataclasses import dataclass

import numpy as np
from pycbc import distributions, psd, transforms
from pycbc.inference.models import GaussianNoise
from pycbc.types import FrequencySeries

from pycbc_relbin import RelativeBinning

TRIGGER = 1187008882.4
CURVES = {
    "H1": psd.aLIGOZeroDetHighPower,
    "L1": psd.aLIGOMidHighSensitivityP1200087,
    "V1": psd.AdVDesignSensitivityP1200087,
}
MASSES = [transforms.MchirpQToMass1Mass2()]


@dataclass
class Event:
    truth: dict
    distributions: list
    static: dict
    data: dict
    psds: dict
    band: tuple

    def model(self, kind=RelativeBinning, **options):
        names = [name for each in self.distributions for name in each.params]
        return kind(
            names,
            self.data,
            dict.fromkeys(self.data, self.band[0]),
            high_frequency_cutoff=dict.fromkeys(self.data, self.band[1]),
            psds=self.psds,
            static_params=dict(self.static),
            prior=distributions.JointDistribution(names, *self.distributions),
            waveform_transforms=MASSES,
            **options,
        )


def angles():
    return [
        distributions.UniformAngle(ra=None, polarization=None),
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


def simulate(truth, ranges, static, snr, detectors, duration, band, rng, curves=None):
    """``truth`` is moved to the distance that gives ``snr``; at 0 the data are noise alone."""
    delta_f, length = 1 / duration, int(duration * max(1024, 2 ** np.ceil(np.log2(band[1])))) + 1
    epoch = int(TRIGGER) + 2 - duration
    psds, noise = {}, {}
    for det in detectors:
        psds[det] = (curves or CURVES)[det](length, delta_f, band[0] - 1)
        scale = np.sqrt(psds[det].numpy() / (4 * delta_f))
        values = scale * (rng.standard_normal(length) + 1j * rng.standard_normal(length))
        noise[det] = FrequencySeries(values, delta_f=delta_f, epoch=epoch)
    priors = [
        distributions.Uniform(**ranges),
        *(each for each in angles() if each.params[0] not in static),
    ]
    event = Event(truth, priors, static, noise, psds, band)
    exact = event.model(GaussianNoise)
    exact.update(**truth, distance=100.0)
    _ = exact.loglr
    distance = 100 * np.sqrt(sum(map(exact.det_optimal_snrsq, detectors))) / (snr or 10)
    event.truth = truth | {"distance": distance}
    for det, signal in exact.waveform_generator.generate(
        **exact.current_params | event.truth
    ).items():
        signal.resize(length)
        noise[det].data[:] += signal.numpy() * (snr > 0)
    event.distributions = [
        *priors,
        distributions.UniformRadius(distance=(distance / 8, distance * 5)),
    ]
    return event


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
    return simulate(
        truth, ranges, static, snr, [str(d) for d in detectors], duration, (24.0, 1000.0), rng
    )
