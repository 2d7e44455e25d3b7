"""A toy space detector: a waveform that brings its own response, and an event seen through it."""

from dataclasses import dataclass
from functools import cached_property

import lal
import numpy as np
from pycbc.types import Array, FrequencySeries
from simulate import ANGLES, Event, bounded, masses_of

NAME = "ToyInSpace"
CHANNELS = ("LISA_A", "LISA_E", "LISA_T")
_ARM, _ORBIT = 8.3, 499.0  # light-seconds


def in_channel(channel, f, p):
    """A chirp that dies away, late by up to 499 s, with its time counted from GPS 0."""
    total = (p["mass1"] + p["mass2"]) * lal.MTSUN_SI
    eta = p["mass1"] * p["mass2"] / (p["mass1"] + p["mass2"]) ** 2
    v = (np.pi * total * f) ** (1 / 3)
    phase = 3 / (128 * eta * v**5) * (1 + (3715 / 756 + 55 / 9 * eta) * v**2)
    size = (eta**0.5 * total ** (5 / 6) * f ** (-7 / 6)) / (1 + (v / 0.6) ** 12) / p["distance"]
    early = 5 * total / (256 * eta * v**8)
    longitude = p["eclipticlongitude"] - 2 * np.pi * (p["tc"] - early) / lal.YRSID_SI
    latitude, number = p["eclipticlatitude"], CHANNELS.index(channel)
    turn = 2 * longitude + number * np.pi / 2
    pattern = (1 + np.sin(latitude) ** 2) / 2 * np.cos(turn) + 1j * np.sin(latitude) * np.sin(turn)
    pattern, cosine = pattern * np.exp(-2j * p["polarization"]), np.cos(p["inclination"])
    arm = 2 * np.pi * f * _ARM
    response = pattern.real * (1 + cosine**2) / 2 - 1j * pattern.imag * cosine
    response = response * (1, 1j, 3 * arm)[number] * np.exp(1j * arm * (number + np.sin(longitude)))
    arrival = p["tc"] + _ORBIT * np.cos(latitude) * np.cos(longitude)
    return (
        1e-16 * size * response * np.exp(2j * (p["coa_phase"] - np.pi * f * arrival) - 1j * phase)
    )


def plugin(ifos, sample_points, **params):
    names, f = [ifos] if isinstance(ifos, str) else ifos, np.asarray(sample_points)
    return {name: Array(in_channel(name, f, params)) for name in names}


@dataclass(frozen=True, eq=False)
class SpaceEvent(Event):
    def frequencies(self, det):
        return np.arange(int(self.duration * self.rate) // 2 + 1) / self.duration

    @cached_property
    def psds(self):
        f = np.maximum(self.frequencies(None), 1e-5)
        psd = 1e-40 * (1 + (2e-3 / f) ** 4 + (f / 2e-2) ** 2)
        return {
            det: FrequencySeries(psd * (1 + n / 4), 1 / self.duration)
            for n, det in enumerate(self.detectors)
        }

    def strain(self, params, det):
        f = self.frequencies(det)[1:]
        from_start = np.exp(2j * np.pi * f * self.epoch(det))
        return np.append(0, in_channel(det, f, masses_of(params)) * from_start)

    def model_sections(self, name="relbin", **options):
        sections = super().model_sections(name, **options)
        sections["data"] |= {"sample-rate": 1, "analysis-start-time": -self.duration}
        return sections


MERGER = SpaceEvent(
    {"approximant": NAME, "mchirp": 4e5, "q": 2.0, "tc": 24_000_321.5, "distance": 1e4}
    | {"eclipticlongitude": 1.0, "eclipticlatitude": 0.5, "polarization": 0.9}
    | {"inclination": 0.6, "coa_phase": 1.1, "f_lower": 1e-4},
    {
        "mchirp": (3.8e5, 4.3e5),
        "q": (1, 4),
        "tc": lambda tc: (tc - 2000, tc + 1500),
        "distance": lambda d: bounded("uniform_radius", "distance", d / 5, 3 * d),
        "eclipticlongitude": (0, 2 * np.pi),
        "eclipticlatitude": (-np.pi / 2, np.pi / 2),
        **{name: ANGLES[name] for name in ("polarization", "inclination", "coa_phase")},
    },
    snr=50.0,
    detectors=CHANNELS,
    duration=2**18,
    after=20_000.25,
    rate=1 / 16,
    low=5.5e-4,
    high=2.5e-2,
)
