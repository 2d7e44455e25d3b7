"""Parts of a posterior that each get a fit of their own, and a sure share of the draws.

A fit to the whole follows the bulk. A thin part is then seldom hit, and so is never learnt.
"""

from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import BoolArray, FloatArray, IntArray
from pycbc_relbin.importance.weights import normalized

_DIVISIONS = 4
COUNT = 2**_DIVISIONS
_TAIL = 0.1  # of the weight
_NEGLIGIBLE = 1e-6  # of the posterior; low, since the first estimates are poor
_LEAST_SHARE = 0.15  # of the draws, for either side of a division


@dataclass(frozen=True)
class Strata:
    """The signs of a sample's first two features part the modes. Each may have two tails.

    Those are where the size of the first feature is beyond the ``edges``. The inner one has both
    its signs, since a fit to either side alone would thin out where the two meet.
    """

    edges: tuple[float, float]

    @classmethod
    def with_tails(cls, features: FloatArray, weights: FloatArray) -> "Strata":
        sizes = np.abs(features[:, 0])
        low, high = np.quantile(sizes, [_TAIL, 1 - _TAIL], weights=weights, method="inverted_cdf")
        return cls((low, high))

    def numbers(self, features: FloatArray) -> IntArray:
        """Each sample's stratum, below `COUNT`."""
        return self._sides(features).astype(int) @ 2 ** np.arange(_DIVISIONS)

    def split(
        self, features: FloatArray, log_weights: FloatArray, least: int
    ) -> list[tuple[IntArray, float]]:
        """The rows of each, and its share of the draws: for a lesser one, more than its weight.

        None has fewer than ``least`` rows.
        """
        weights = normalized(log_weights)
        parts: list[tuple[IntArray, float]] = [(np.arange(len(features)), 1.0)]
        for beyond in self._sides(features).T:
            parts = [
                (rows[inner], share * own)
                for rows, share in parts
                for inner, own in _halves(beyond[rows], weights[rows], least)
            ]
        return parts

    def _sides(self, features: FloatArray) -> BoolArray:
        sizes = np.abs(features[:, 0])
        is_inner, (first, second) = sizes < self.edges[0], features[:, :2].T < 0
        return np.column_stack([first & ~is_inner, second, sizes > self.edges[1], is_inner])


def _halves(beyond: BoolArray, weights: FloatArray, least: int) -> list[tuple[IntArray, float]]:
    sides = [np.flatnonzero(beyond), np.flatnonzero(~beyond)]
    masses = np.array([weights[rows].sum() for rows in sides])
    if min(map(len, sides)) < least or masses.min() < _NEGLIGIBLE:
        return [(np.arange(len(beyond)), 1.0)]
    share = np.sqrt(masses[0]) / np.sqrt(masses).sum()
    share = float(np.clip(share, _LEAST_SHARE, 1 - _LEAST_SHARE))
    return list(zip(sides, (share, 1 - share), strict=True))
