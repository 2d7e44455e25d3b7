"""Coordinates in which the aligned part of an isotropic spin is one side of the cube.

The data fix that part far better than the magnitude or the tilt, of which it is the product. The
map takes a square onto itself and keeps areas, so it leaves any prior as it is.
"""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.prior.space import Space

_INSIDE = 1e-12
_ALIKE = 0.99  # a correlation


@dataclass(frozen=True)
class SpinCoordinates:
    """``pairs`` are the columns of a magnitude and its tilt, each uniform in the cube."""

    pairs: list[tuple[int, int]]

    @classmethod
    def of(cls, space: Space, columns: list[int]) -> "SpinCoordinates":
        """The pairs are found by trial, so that it does not matter what the config calls them."""
        cubes = np.random.default_rng(0).random((20, len(space.names)))
        pairs: list[tuple[int, int]] = []
        for name in ("spin1z", "spin2z"):
            parents = set(space.columns(space.parents(name)))
            if len(parents) < 2 or not parents <= set(columns):
                continue
            aligned = [params[name] for params in space.points(cubes)]
            for size, tilt in permutations(parents - set(np.ravel(pairs)), 2):
                product = cubes[:, size] * (2 * cubes[:, tilt] - 1)
                if abs(np.corrcoef(product, aligned)[0, 1]) > _ALIKE:
                    pairs.append((size, tilt))
                    break
        return cls(pairs)

    def from_cubes(self, cubes: FloatArray) -> FloatArray:
        """The tilt becomes the aligned part's quantile, and the magnitude its own given that."""
        points = cubes.copy()
        for size, tilt in self.pairs:
            cosines = 2 * cubes[:, tilt] - 1
            logs = np.log(np.abs([cubes[:, size], cosines]).clip(_INSIDE, 1 - _INSIDE))
            depth = -logs.sum(axis=0)
            points[:, size] = -logs[1] / depth
            points[:, tilt] = (1 + np.copysign((1 + depth) * np.exp(-depth), cosines)) / 2
        return points

    def to_cubes(self, points: FloatArray) -> FloatArray:
        cubes = points.copy()
        for size, tilt in self.pairs:
            signed = 2 * points[:, tilt] - 1
            wanted = -np.log(np.abs(signed).clip(_INSIDE, 1 - _INSIDE))
            depth = np.sqrt(2 * wanted) + 0.75 * wanted
            for _ in range(3):  # by Newton's method
                depth -= (depth - np.log1p(depth) - wanted) * (1 + 1 / depth)
            cubes[:, size] = np.exp(-depth * (1 - points[:, size]))
            cubes[:, tilt] = (1 + np.copysign(np.exp(-depth * points[:, size]), signed)) / 2
        return cubes
