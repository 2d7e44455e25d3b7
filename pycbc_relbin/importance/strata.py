"""Parts of a posterior that each get a fit of their own, and a sure share of the draws.

A fit to the whole follows the bulk. A thin part is then seldom hit, and so is never learnt.
"""

from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import BoolArray, FloatArray, IntArray
from pycbc_relbin.importance.weights import normalized

COUNT = 4
_TAIL = 0.1  # of the weight
_NEGLIGIBLE = 1e-6  # of the posterior; low, since the first estimates are poor
_LEAST_SHARE = 0.15  # of the draws, for either side of a division


@dataclass(frozen=True)
class Strata:
    """``divide``, a coordinate and a value of it, parts two modes. Each may have a tail.

    That is where a sample's ``reach``, which the caller defines, is above ``edge``.
    """

    divide: tuple[int, float] | None
    edge: float = np.inf

    @classmethod
    def with_tail(
        cls, divide: tuple[int, float] | None, reach: FloatArray, weights: FloatArray
    ) -> "Strata":
        edge = np.quantile(reach, 1 - _TAIL, weights=weights, method="inverted_cdf")
        return cls(divide, float(edge))

    def numbers(self, samples: FloatArray, reach: FloatArray | float) -> IntArray:
        """Each sample's stratum, below `COUNT`."""
        column, middle = self.divide or (0, np.inf)
        return (samples[:, column] > middle) + 2 * (np.asarray(reach) > self.edge)

    def split(
        self, samples: FloatArray, reach: FloatArray | float, log_weights: FloatArray
    ) -> list[tuple[IntArray, float]]:
        """The rows of each, and its share of the draws: for a lesser one, more than its weight."""
        numbers, weights = self.numbers(samples, reach), normalized(log_weights)
        parts: list[tuple[IntArray, float]] = [(np.arange(len(samples)), 1.0)]
        least = 2 * samples.shape[1] + 5
        for beyond in (numbers % 2 == 1, numbers >= 2):
            parts = [
                (rows[inner], share * own)
                for rows, share in parts
                for inner, own in _halves(beyond[rows], weights[rows], least)
            ]
        return parts


def _halves(beyond: BoolArray, weights: FloatArray, least: int) -> list[tuple[IntArray, float]]:
    sides = [np.flatnonzero(beyond), np.flatnonzero(~beyond)]
    masses = np.array([weights[rows].sum() for rows in sides])
    if min(map(len, sides)) < least or masses.min() < _NEGLIGIBLE:
        return [(np.arange(len(beyond)), 1.0)]
    share = np.sqrt(masses[0]) / np.sqrt(masses).sum()
    share = float(np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE))
    return list(zip(sides, (share, 1 - share), strict=True))
