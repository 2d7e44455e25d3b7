"""A look for lost weight by Metropolis moves, which share nothing with importance sampling.

Moves that start from a right posterior leave it as it is. So chains start at rows of the result,
and move in the config's own parameters, under its own prior. If more of them cross some value of
a parameter in one direction than in the other, the result lacks weight beyond that value.
"""

from dataclasses import dataclass

import numpy as np
from pycbc import conversions

from pycbc_relbin.arrays import BoolArray, FloatArray, IntArray, Samples
from pycbc_relbin.check.verdict import SIGMAS, LostWeight
from pycbc_relbin.importance.weights import effective_size
from pycbc_relbin.likelihood.posterior import Posterior
from pycbc_relbin.prior.space import Space
from pycbc_relbin.prior.vectorized import Vectorized

_CHAINS, _CALLS, _MOST_ROUNDS = 250, 10, 4  # a round adds chains, and makes calls for each of all
_BEYOND = np.array([0.5, 0.2, 0.05, 0.01, 0.0])  # the shares of the result beyond the thresholds
_SUSPICIOUS = np.array([2.75, 2.75, 2.75, 2.75, 1.5])[:, None]  # standard errors, for another round
_BEYOND_DOUBT = 5.0  # standard errors, for none
_STAYING, _REDRAWING = 0.08, 0.15  # of the moves
_MOST_SLABS, _LEAST_IN_A_CELL = 32, 20
_KEPT = 30
_BODIES = ("mass1", "mass2", "spin1z", "spin2z")


class Watched:
    """Takes points of the cube to (point, quantity): parameters, and some that follow from them."""

    def __init__(self, space: Space, given: Samples) -> None:
        self._columns = space.columns(given)
        derived = {name for each in space.effects.values() for name in each} - {*space.names}
        self._derived = sorted(n for n in derived if {*space.parents(n)} <= given.keys())
        self._physical = Vectorized(space, [*{*self._derived, *_BODIES}])
        self.names = [space.names[n] for n in self._columns] + self._derived
        self.names += ["chirp mass", "mass ratio", "effective spin"]

    def __call__(self, cubes: FloatArray) -> FloatArray:
        params = self._physical(cubes)
        first, second, *spins = (params[name] for name in _BODIES)
        with np.errstate(all="ignore"):
            usual = [
                conversions.mchirp_from_mass1_mass2(first, second),
                np.minimum(first, second) / np.maximum(first, second),
                conversions.chi_eff(first, second, *spins),
            ]
        # Rounding must not move what is constant.
        derived = np.nan_to_num([*(params[name] for name in self._derived), *usual])
        steady = np.ldexp(np.frexp(derived)[0].round(13), np.frexp(derived)[1])
        return np.hstack([cubes[:, self._columns], steady.T])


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
    config's prior over the one that was integrated.
    """

    posterior: Posterior
    rng: np.random.Generator
    points: FloatArray
    cubes: FloatArray
    heights: FloatArray

    def add(self, cubes: FloatArray) -> None:
        posterior, space = self.posterior, self.posterior.space
        points = posterior.at_phase_0(cubes)[:, posterior.columns]
        loglr = [posterior.estimate(p, self.rng, False)[0] for p in self._params(points)]
        heights = np.add(loglr, list(map(space.log_prior_over_tables, space.points(cubes))))
        self.points, self.cubes = np.vstack([self.points, points]), np.vstack([self.cubes, cubes])
        self.heights = np.append(self.heights, heights)

    def step(self, moves: Moves) -> float:
        """One move of each. It gives the share that called the likelihood."""
        space, (points, may) = self.posterior.space, moves(self.points)
        for n, params in zip(np.flatnonzero(may), self._params(points[may]), strict=True):
            loglr, _, whole = self.posterior.estimate(params, self.rng, True)
            height = loglr + space.log_prior_over_tables(whole) if loglr > -np.inf else -np.inf
            if height > self.heights[n] - self.rng.exponential():
                self.points[n], self.heights[n] = points[n], height
                self.cubes[n] = [t.level(whole.get(name, 0)) for name, t in space.quantiles.items()]
        return float(may.mean())

    def _params(self, points: FloatArray) -> list[dict[str, float]]:
        cubes = np.tile(self.posterior.base, (len(points), 1))
        cubes[:, self.posterior.columns] = points
        return list(self.posterior.space.points(cubes))


def find_drift(posterior: Posterior, samples: Samples, rng: np.random.Generator) -> LostWeight:
    """The clearest loss. ``posterior`` is in the config's own parameters."""
    space, columns = posterior.space, posterior.columns
    cubes = rng.permutation(space.levels(samples))
    watched = Watched(space, samples)
    signed = np.hstack([values := watched(cubes), -values])
    thresholds = np.quantile(signed, 1 - _BEYOND, axis=0)
    allowed = _allowed_losses(signed)
    # Repeats of one point are one piece of evidence.
    sources = np.unique(cubes[:, columns].round(12), axis=0, return_inverse=True)[1].ravel()
    moves = Moves(posterior.at_phase_0(cubes)[:, columns], space.periodic[columns], rng)
    chains = Chains(posterior, rng, np.empty((0, len(columns))), cubes[:0], np.empty(0))

    def beyond(cubes: FloatArray) -> BoolArray:
        """As (chain, threshold, quantity and side)."""
        return np.hstack([values := watched(cubes), -values])[:, None] > thresholds

    for number in range(1, _MOST_ROUNDS + 1):
        chains.add(cubes[len(chains.cubes) : number * _CHAINS])
        size, calls, visits = len(chains.cubes), 0.0, list[BoolArray]()
        while calls < _CALLS and len(visits) < 10 * _CALLS:
            calls += chains.step(moves)
            visits.append(beyond(chains.cubes))
        gains = np.mean(visits[len(visits) // 3 :], axis=0) - beyond(cubes[:size])
        shares, by_source = gains.mean(axis=0), np.zeros((sources.max() + 1, *gains.shape[1:]))
        np.add.at(by_source, sources[:size], gains - shares)
        errors = np.sqrt((by_source**2).sum(axis=0) + 0.25) / size
        scores = (shares - allowed) / errors
        if scores.max() > _BEYOND_DOUBT or not np.any(shares > allowed / 2 + _SUSPICIOUS * errors):
            break
    worst = np.unravel_index(np.argmax(scores), scores.shape)
    side, quantity = divmod(int(worst[1]), len(watched.names))
    is_lost = bool(scores[worst] > SIGMAS)
    there = chains.cubes[visits[-1][:, worst[0], worst[1]]][: _KEPT * is_lost]
    return LostWeight(
        max(float(shares[worst]), 0.0),
        float(errors[worst]),
        f"at {('high', 'low')[side]} {watched.names[quantity]}",
        [{n: x for n, x in p.items() if isinstance(x, float)} for p in space.points(there)],
        is_lost,
    )


def _allowed_losses(signed: FloatArray) -> FloatArray:
    """As (threshold, quantity and side). A right result too has no rows beyond its last one."""
    repeats = (np.unique(column, return_counts=True)[1].astype(float) for column in signed.T)
    sizes = np.array([effective_size(each) for each in repeats])
    return 0.003 + 4 / sizes + 0.04 * _BEYOND[:, None]
