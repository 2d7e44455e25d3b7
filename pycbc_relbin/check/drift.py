"""A look for lost weight by Metropolis moves, which share nothing with importance sampling.

Moves that start from a right posterior leave it as it is. So chains start at rows of the result,
and move in the config's own parameters, under its own prior. If more of them cross some value of
a parameter in one direction than in the other, the result lacks weight beyond that value.
"""

from itertools import product

import numpy as np
from pycbc import conversions

from pycbc_relbin.arrays import BoolArray, FloatArray, IntArray, Params, Samples
from pycbc_relbin.check.metropolis import Chains, Moves
from pycbc_relbin.check.verdict import SIGMAS, LostWeight
from pycbc_relbin.importance.weights import effective_size
from pycbc_relbin.likelihood.posterior import Posterior
from pycbc_relbin.prior.space import Space
from pycbc_relbin.prior.vectorized import Vectorized

_CHAINS, _CALLS, _MOST_ROUNDS = 250, 10, 4  # a round adds chains, and makes calls for each of all
_BEYOND = np.array([0.5, 0.2, 0.05, 0.01, 0.0])  # the shares of the result beyond the thresholds
_SUSPICIOUS = np.array([2.75, 2.75, 2.75, 2.75, 1.5])[:, None]  # standard errors, for another round
_BEYOND_DOUBT = 5.0  # standard errors, for none
_FIRST_JUMPS, _JUMP = 12, 0.25  # for each end; and how far they go, in the rows' range
_LEEWAY = 0.04  # of the share beyond a threshold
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


def find_drift(posterior: Posterior, samples: Samples, rng: np.random.Generator) -> LostWeight:
    """The clearest loss. ``posterior`` is in the config's own parameters."""
    space, columns = posterior.space, posterior.columns
    cubes = rng.permutation(space.levels(samples))
    watched = Watched(space, samples)
    signed = np.hstack([values := watched(cubes), -values])
    thresholds = np.quantile(signed, 1 - _BEYOND, axis=0)
    allowed = np.array([_least_loss(column) for column in signed.T]) + _LEEWAY * _BEYOND[:, None]
    # Repeats of one point are one piece of evidence.
    sources = np.unique(cubes[:, columns].round(12), axis=0, return_inverse=True)[1].ravel()
    moves = Moves(posterior.at_phase_0(cubes)[:, columns], space.periodic[columns], rng)
    chains = Chains(posterior, rng, np.empty((0, len(columns))), cubes[:0], np.empty(0))

    def beyond(cubes: FloatArray) -> BoolArray:
        """As (chain, threshold, quantity and side)."""
        return np.hstack([values := watched(cubes), -values])[:, None] > thresholds

    chains.add(cubes[:_CHAINS])
    if cut := _cut_end(chains, cubes, _least_loss(sources)):
        return cut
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
        _described(space, there),
        is_lost,
    )


def _cut_end(chains: Chains, cubes: FloatArray, allowed: float) -> LostWeight | None:
    """By jumps beyond the last row, in one parameter. Few chains would make one in their time.

    The mean chance that Metropolis's rule would take a jump is at most the weight that lies there.
    """
    space, columns = chains.posterior.space, chains.posterior.columns
    for (n, column), (sign, side) in product(enumerate(columns), ((1, "high"), (-1, "low"))):
        values = cubes[:, column]
        end = values.max() if sign > 0 else values.min()
        reach = min(_JUMP * np.ptp(values), 1 - end if sign > 0 else end)
        if space.periodic[column] or reach <= allowed * np.ptp(values):
            continue
        for count in (_FIRST_JUMPS, _CHAINS):
            points = chains.points[:count].copy()
            points[:, n] = end + sign * reach * chains.rng.random(len(points))
            heights, there = map(np.array, zip(*chains.tried(points), strict=True))
            gains = np.nan_to_num(heights - chains.heights[:count], nan=-np.inf)
            chances = np.exp(np.minimum(gains + np.log(reach / np.ptp(values)), 0))
            if (share := float(chances.mean())) < allowed / 2:
                break
        if share > allowed + SIGMAS * (error := float(chances.std() / np.sqrt(len(chances)))):
            best = _described(space, there[np.argsort(-chances)[:_KEPT]])
            return LostWeight(share, error, f"at {side} {space.names[column]}", best, True)
    return None


def _least_loss(values: FloatArray | IntArray) -> float:
    """That can be told from these: a right result too has no rows beyond its last one."""
    return 0.003 + 4 / effective_size(np.unique(values, return_counts=True)[1].astype(float))


def _described(space: Space, cubes: FloatArray) -> list[Params]:
    return [{n: x for n, x in p.items() if isinstance(x, float)} for p in space.points(cubes)]
