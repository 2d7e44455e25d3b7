"""Coordinates in which the extrinsic posterior is simple.

The sky is measured from the line that joins the two loudest detectors, so that a ring of equal
delay is straight. The polarisation is folded into the period of the likelihood.
"""

from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.marginal.points import ANGLES, Points
from pycbc_relbin.marginal.quantiles import Quantiles
from pycbc_relbin.overlaps.reference import Reference


@dataclass(frozen=True)
class Chart:
    """Maps coordinates, one for each of ``names``, to points.

    ``arrivals`` is the range of the arrival time, and ``axes`` the frame of the sky, if it has one.
    """

    names: tuple[str, ...]
    priors: dict[str, Quantiles]
    arrivals: Quantiles
    period: float
    axes: FloatArray | None

    @classmethod
    def of(
        cls,
        reference: Reference,
        priors: dict[str, Quantiles],
        arrivals: tuple[float, float],
        period: float,
        loudness: FloatArray,
    ) -> "Chart":
        """For the parameters in ``priors``; ``loudness`` ranks the detectors."""
        names = tuple(name for name in ANGLES if name in priors)
        if "tc" in priors:
            names = ("arrival", *names)
        axes = _sky_frame(reference, loudness) if {"ra", "dec"} <= set(priors) else None
        return cls(names, priors, Quantiles.uniform(*arrivals), period, axes)

    def points(self, coordinates: FloatArray) -> Points:
        """The weights are the prior's density in these coordinates, but for that of ``tc``."""
        given = dict(zip(self.names, coordinates.T, strict=True))
        inside = np.all((coordinates > 0) & (coordinates < 1), axis=1)
        log_density, columns = np.where(inside, 0.0, -np.inf), {}
        for name, level in given.items():
            if name == "arrival":
                columns[name] = self.arrivals.value(level)
                log_density += np.log(self.arrivals.high - self.arrivals.low)
            elif name == "polarization":
                columns[name] = level * self.period
                log_density += self._folded(name, columns[name], self.period) + np.log(self.period)
            else:
                columns[name] = self.priors[name].value(level)
        if self.axes is not None:
            height = np.clip(2 * given["dec"] - 1, -1, 1)
            azimuth = 2 * np.pi * given["ra"]
            radius = np.sqrt(1 - height**2)
            x, y, z = self.axes.T @ [radius * np.cos(azimuth), radius * np.sin(azimuth), height]
            low = self.priors["ra"].low
            columns["ra"] = low + (np.arctan2(y, x) - low) % (2 * np.pi)
            columns["dec"] = np.arcsin(np.clip(z, -1, 1))
            log_density += sum(self.priors[n].log_density(columns[n]) for n in ("ra", "dec"))
            log_density += np.log(4 * np.pi / np.maximum(np.hypot(x, y), 1e-12))
        return Points(columns, log_density)

    def from_prior(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Coordinates whose density is that of the weights of ``points``; arrivals are uniform."""
        levels = dict(zip(self.names, rng.random((len(self.names), count)), strict=True))
        if "polarization" in levels:
            levels["polarization"] = (
                self.priors["polarization"].value(levels["polarization"]) / self.period % 1
            )
        if self.axes is not None:
            ra, dec = (self.priors[name].value(levels[name]) for name in ("ra", "dec"))
            x, y, z = self.axes @ [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]
            levels["ra"] = np.arctan2(y, x) / (2 * np.pi) % 1
            levels["dec"] = (z + 1) / 2
        return np.array(list(levels.values())).T

    def prior_log_density(self, points: Points) -> FloatArray:
        """Of the draws of ``from_prior``."""
        if "arrival" not in self.names:
            return points.log_weights
        return points.log_weights - np.log(self.arrivals.high - self.arrivals.low)

    def _folded(self, name: str, angle: FloatArray, period: float) -> FloatArray:
        prior = self.priors[name]
        with np.errstate(divide="ignore"):
            return np.log(np.exp(prior.log_density(prior.copies(angle, period))).sum(axis=0))


def _sky_frame(reference: Reference, loudness: FloatArray) -> FloatArray:
    network = reference.network
    places = network.geometry[:-1, 6:]
    apart = network.light_times(reference.lead) > 1e-3
    if apart.any():
        pole = places[np.argmax(np.where(apart, loudness, -1))] - places[reference.lead]
    else:
        pole = places[reference.lead].copy()
    pole /= np.linalg.norm(pole)
    # The azimuth starts where the detectors see least: near the lead detector's horizon.
    first = np.cross(pole, places[reference.lead] if apart.any() else [0.3, 0.5, 0.8])
    first /= np.linalg.norm(first)
    cosine, sine = np.cos(network.sidereal_angle), np.sin(network.sidereal_angle)
    to_sky = np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]])
    return np.array([first, np.cross(pole, first), pole]) @ to_sky
