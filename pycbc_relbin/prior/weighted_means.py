"""The effective spin and the effective tide as coordinates, in place of each body's own.

The data fix a mean of the two bodies' values, with weights that depend on the mass ratio. In the
bodies' own values that is a twisted sheet, and a polynomial misses its corners.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.prior.quantiles import Quantiles
from pycbc_relbin.prior.space import Space
from pycbc_relbin.prior.spin_coordinates import SpinCoordinates
from pycbc_relbin.prior.vectorized import Vectorized

_LEVELS = np.linspace(0, 1, 129)
_LEAST_WEIGHT = 1e-6
# A body's weight, but for a common factor, from its share of the total mass.
_WEIGHTS: dict[str, Callable[[FloatArray], FloatArray]] = {
    "spin{}z": lambda share: share,
    "lambda{}": lambda share: (12 - 11 * share) * share**4,
}


@dataclass(frozen=True)
class WeightedMean:
    """Takes the square of two ``columns`` onto itself.

    The first becomes the mean, from its least to its most. The second becomes the place along the
    line on which the mean is the same. ``tables`` give each body's value from its column.
    """

    columns: tuple[int, int]
    tables: tuple[Quantiles, Quantiles]
    weight: Callable[[FloatArray], FloatArray]
    masses: Vectorized

    @classmethod
    def all_of(
        cls, space: Space, columns: list[int], spins: SpinCoordinates
    ) -> Iterator["WeightedMean"]:
        """Wherever each body's value has a column to itself, in the coordinates of ``spins``."""
        for pattern, weight in _WEIGHTS.items():
            first, second = (_column_of(pattern.format(n), space, columns, spins) for n in (1, 2))
            if first and second and first[0] != second[0]:
                masses = Vectorized(space, ("mass1", "mass2"))
                yield cls((first[0], second[0]), (first[1], second[1]), weight, masses)

    def from_cubes(self, cubes: FloatArray) -> FloatArray:
        x, y = (
            (table.value(cubes[:, n]) - table.low) / (table.high - table.low)
            for n, table in zip(self.columns, self.tables, strict=True)
        )
        weight, points = self._first_weight(cubes), cubes.copy()
        mean = weight * x + (1 - weight) * y
        start, length = _line(mean, weight)
        points[:, self.columns] = np.transpose([mean, ((x - start) / length).clip(0, 1)])
        return points

    def to_cubes(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """And the log of the Jacobian."""
        (mean, place), weight = points[:, self.columns].T, self._first_weight(points)
        start, length = _line(mean, weight)
        x, cubes = start + place * length, points.copy()
        log_jacobian = np.log(length / (1 - weight))
        shares = x, (mean - weight * x) / (1 - weight)
        for n, table, share in zip(self.columns, self.tables, shares, strict=True):
            value = table.low + (table.high - table.low) * share.clip(0, 1 - 1e-12)
            cubes[:, n] = table.level(value)
            log_jacobian += table.log_density(value) + np.log(table.high - table.low)
        return cubes, log_jacobian

    def _first_weight(self, cubes: FloatArray) -> FloatArray:
        masses = np.array(list(self.masses(cubes).values()))
        with np.errstate(all="ignore"):
            weights = self.weight(masses / masses.sum(axis=0)).T * [
                t.high - t.low for t in self.tables
            ]
            share = np.nan_to_num(weights[:, 0] / weights.sum(axis=1), nan=0.5)
        return share.clip(_LEAST_WEIGHT, 1 - _LEAST_WEIGHT)


def _line(mean: FloatArray, weight: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The least that the first value can be at this ``mean``, and its range."""
    start = np.maximum((mean - 1 + weight) / weight, 0)
    return start, np.maximum(np.minimum(mean / weight, 1) - start, 1e-300)


def _column_of(
    name: str, space: Space, columns: list[int], spins: SpinCoordinates
) -> tuple[int, Quantiles] | None:
    parents = set(space.columns(space.parents(name)))
    parents = {tilt for _, tilt in spins.pairs if tilt in parents} or parents
    if len(parents) != 1 or not parents <= set(columns) or space.rows:
        return None
    (column,) = parents
    own = space.names[column]
    if own in space.tails or not space.effects[own].isdisjoint(("mass1", "mass2")):
        return None
    points = np.tile(space.centre, (len(_LEVELS), 1))
    points[:, column] = _LEVELS
    values = Vectorized(space, [name])(spins.to_cubes(points))[name]
    values *= np.sign(values[-1] - values[0])  # a tilt rises as its cosine falls
    return (column, Quantiles(_LEVELS, values)) if np.all(np.diff(values) > 0) else None
