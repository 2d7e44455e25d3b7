"""The sky as the detectors measure it, and priors on the angles that are not isotropic."""

import math
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.compiled import compiled
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.prior.quantiles import Quantiles

_APART = 1e-3  # light-seconds: a shorter baseline says nothing of the sky


@dataclass(frozen=True)
class SkyFrame:
    """The pole is along the baseline from the lead detector to the loudest other one.

    A ring of equal delay then has one polar angle. The azimuth starts toward a third detector.
    ``network`` numbers the three, with -1 for none. ``baselines`` are, in seconds, the second's,
    then the third's along it and across it. The rows of ``axes`` are in celestial coordinates.
    """

    network: tuple[int, int, int]
    baselines: tuple[float, float, float]
    axes: FloatArray

    @classmethod
    def of(cls, reference: Reference, loudness: FloatArray) -> "SkyFrame":
        lead, network = reference.lead, reference.network
        places = network.places[:-1]

        def loudest(steps: FloatArray) -> tuple[int, FloatArray]:
            apart = np.linalg.norm(steps, axis=1) > _APART
            best = int(np.argmax(np.where(apart, loudness, -1)))
            return (best, steps[best]) if apart.any() else (-1, np.zeros(3))

        second, baseline = loudest(places - places[lead])
        pole = _unit(baseline if second >= 0 else places[lead])
        along = (places - places[lead]) @ pole
        third, across = loudest(places - places[lead] - np.outer(along, pole))
        # With no third, it starts where the detectors see least: near the lead's horizon.
        side = places[lead] if second >= 0 else np.array([0.3, 0.5, 0.8])
        first = _unit(across if third >= 0 else np.cross(pole, side))
        cosine, sine = np.cos(network.sidereal_angle), np.sin(network.sidereal_angle)
        to_sky = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
        return cls(
            (lead, second, third),
            (float(along[second]), float(along[third]), float(np.linalg.norm(across))),
            np.array([first, np.cross(pole, first), pole]) @ to_sky,
        )

    def to_sky(self, coordinates: FloatArray, least_ra: float) -> tuple[FloatArray, FloatArray]:
        """``ra`` and ``dec``. Columns 1 and 2 are the polar angle's cosine and the azimuth."""
        return _to_sky(self.axes, coordinates, least_ra)

    def from_sky(self, ra: FloatArray, dec: FloatArray) -> tuple[FloatArray, FloatArray]:
        x, y, z = self.axes @ [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]
        return z, np.arctan2(y, x) % (2 * np.pi)


def is_one_site(reference: Reference) -> bool:
    """Whether there are several detectors, and all are too close for their delays to tell."""
    light_times = reference.network.light_times(reference.lead)
    return len(light_times) > 1 and bool(light_times.max() < _APART)


def _unit(vector: FloatArray) -> FloatArray:
    return vector / np.linalg.norm(vector)


@compiled
def _to_sky(
    axes: FloatArray, coordinates: FloatArray, least_ra: float
) -> tuple[FloatArray, FloatArray]:
    ra, dec = np.empty(len(coordinates)), np.empty(len(coordinates))
    for i in range(len(coordinates)):
        c, radius = coordinates[i, 1], math.sqrt(1 - coordinates[i, 1] ** 2)
        a, b = radius * math.cos(coordinates[i, 2]), radius * math.sin(coordinates[i, 2])
        x = a * axes[0, 0] + b * axes[1, 0] + c * axes[2, 0]
        y = a * axes[0, 1] + b * axes[1, 1] + c * axes[2, 1]
        z = a * axes[0, 2] + b * axes[1, 2] + c * axes[2, 2]
        ra[i] = least_ra + (math.atan2(y, x) - least_ra) % (2 * np.pi)
        dec[i] = math.asin(min(max(z, -1.0), 1.0))
    return ra, dec


def over_isotropic(name: str, prior: Quantiles, angles: FloatArray, period: float) -> FloatArray:
    """The prior's density over an isotropic one. The polarisation is folded into ``period``."""
    if name in ("ra", "polarization"):
        period = 2 * np.pi if name == "ra" else period
        return period * np.exp(prior.log_density(prior.copies(angles, period))).sum(axis=0)
    area = np.cos(angles) if name == "dec" else np.sin(angles)
    return 2 * np.exp(prior.log_density(angles)) / np.maximum(area, 1e-12)


def is_isotropic(name: str, prior: Quantiles, period: float) -> bool:
    if name in ("ra", "polarization"):
        cells = prior.folded_cells(64, 2 * np.pi if name == "ra" else period)
    else:
        edges = np.arccos(np.linspace(1, -1, 65)) - (np.pi / 2 if name == "dec" else 0)
        cells = np.diff(prior.level(edges))
    return bool(np.abs(64 * cells - 1).max() < 5e-3)
