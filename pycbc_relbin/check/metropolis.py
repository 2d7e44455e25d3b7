"""Markov chains in the config's own parameters, under its own prior."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import BoolArray, FloatArray, IntArray
from pycbc_relbin.likelihood.posterior import Posterior

_STAYING, _REDRAWING = 0.08, 0.15  # of the moves
_MOST_SLABS, _LEAST_IN_A_CELL = 32, 20


class Moves:
    """Symmetric moves in the cube, whose sizes and directions are those between the ``rows``."""

    def __init__(self, rows: FloatArray, periodic: BoolArray, rng: np.random.Generator) -> None:
        self._rows, self._periodic, self._rng = rows, periodic, rng

    def __call__(self, points: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Where each point might go, and whether it may."""
        rng, moved, kind = self._rng, points.copy(), self._rng.random()
        if kind < _STAYING:  # only the integrated parameters are drawn again
            return moved, np.ones(len(points), dtype=bool)
        if kind < _STAYING + _REDRAWING:
            columns = rng.integers(points.shape[1], size=len(points))
            moved[np.arange(len(points)), columns] = rng.random(len(points))
            return moved, np.ones(len(points), dtype=bool)
        return self._along_the_ridge(points)

    def _along_the_ridge(self, points: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Differential evolution in the cells of a random grid, where a curve is nearly a line."""
        rng, rows = self._rng, self._rows
        slabs = int((min(_MOST_SLABS, len(rows) / _LEAST_IN_A_CELL) + 1) ** rng.random())
        columns = rng.integers(rows.shape[1], size=2)
        counts = (slabs, 1) if rng.random() < 0.5 else (max(slabs // 2, 1), min(slabs, 2))
        walls = [
            np.quantile(rows[:, n], (np.arange(1, count) + rng.uniform(-0.4, 0.4)) / count)
            for n, count in zip(columns, counts, strict=True)
        ]

        def cells(x: FloatArray) -> IntArray:
            return 2 * walls[0].searchsorted(x[:, columns[0]]) + walls[1].searchsorted(
                x[:, columns[1]]
            )

        order, own = np.argsort(theirs := cells(rows), kind="stable"), cells(points)
        start, stop = (theirs[order].searchsorted(own, side) for side in ("left", "right"))
        picks = (start + rng.random((2, len(points))) * (stop - start)).astype(int)
        steps = np.subtract(*rows[order[np.minimum(picks, len(rows) - 1)]])
        steps = np.where(self._periodic, (steps + 0.5) % 1 - 0.5, steps)
        scales = 2.38 / np.sqrt(2 * rows.shape[1]) * 10 ** rng.uniform(-0.6, 0.1, (len(points), 1))
        moved = points + scales * steps
        moved = np.where(self._periodic, moved % 1, moved)
        return moved, np.all((moved > 0) & (moved < 1), axis=1) & (cells(moved) == own)


@dataclass
class Chains:
    """``points`` are the columns that move, and ``cubes`` have the integrated parameters too.

    Those are drawn afresh at each move, so a ``height`` is the marginal lnL, and the log of the
    config's prior over the one that was integrated. A chain keeps its calibration errors.
    """

    posterior: Posterior
    rng: np.random.Generator
    points: FloatArray
    cubes: FloatArray
    heights: FloatArray

    def add(self, cubes: FloatArray) -> None:
        posterior, space = self.posterior, self.posterior.space
        points = posterior.at_phase_0(cubes)[:, posterior.columns]
        loglr = [posterior.estimate(p, self.rng, False)[0] for p in self._params(points, cubes)]
        heights = np.add(loglr, list(map(space.log_prior_over_tables, space.points(cubes))))
        self.points, self.cubes = np.vstack([self.points, points]), np.vstack([self.cubes, cubes])
        self.heights = np.append(self.heights, heights)

    def step(self, moves: Moves) -> float:
        """One move of each. It gives the share that called the likelihood."""
        points, may = moves(self.points)
        for n, (height, cube) in zip(
            np.flatnonzero(may), self._tried(points[may], self.cubes[may]), strict=True
        ):
            if height > self.heights[n] - self.rng.exponential():
                self.points[n], self.heights[n], self.cubes[n] = points[n], height, cube
        return float(may.mean())

    def _tried(self, points: FloatArray, cubes: FloatArray) -> Iterator[tuple[float, list[float]]]:
        """Each point's height, and its cube with a draw of the integrated parameters."""
        space = self.posterior.space
        for params in self._params(points, cubes):
            loglr, _, whole = self.posterior.estimate(params, self.rng, True)
            height = loglr + space.log_prior_over_tables(whole) if loglr > -np.inf else -np.inf
            yield height, [table.level(whole.get(n, 0)) for n, table in space.quantiles.items()]

    def _params(self, points: FloatArray, present: FloatArray) -> list[dict[str, float]]:
        cubes = np.tile(self.posterior.base, (len(points), 1))
        cubes[:, self.posterior.columns] = points
        if calibration := self.posterior.calibration:
            columns = calibration.columns(self.posterior.space)
            cubes[:, columns] = present[:, columns]
        return list(self.posterior.space.points(cubes))
