"""A look for lost weight by Metropolis moves, which share nothing with importance sampling.

Moves that start from a right posterior leave it as it is. So chains start at rows of the result,
and move in the config's own parameters, under its own prior. If more of them cross some value of
a parameter in one direction than in the other, the result lacks weight beyond that value.
"""

import numpy as np

from pycbc_relbin.arrays import BoolArray, Samples
from pycbc_relbin.check.metropolis import Chains, Moves
from pycbc_relbin.check.quantities import KEPT, Quantities, least_loss
from pycbc_relbin.check.verdict import SIGMAS, LostWeight
from pycbc_relbin.likelihood.posterior import Posterior

# A round adds so many chains, and makes so many calls for each of all.
_USUAL_ROUND, _ROUND_IF_SLOW, _MOST_ROUNDS = (250, 10), (150, 1.5), 4
_BEYOND = np.array([0.5, 0.2, 0.05, 0.01, 0.0])  # the shares of the result beyond the thresholds
_SUSPICIOUS = np.array([2.75, 2.75, 2.75, 2.75, 1.5])[:, None]  # standard errors, for another round
_BEYOND_DOUBT = 5.0  # standard errors, for none
_LEEWAY = 0.04  # of the share beyond a threshold


def find_drift(posterior: Posterior, samples: Samples, rng: np.random.Generator) -> LostWeight:
    """The clearest loss. ``posterior`` is in the config's own parameters."""
    space, columns = posterior.space, posterior.columns
    cubes = rng.permutation(space.levels(samples))
    quantities = Quantities(space, samples)
    values = quantities(cubes)
    thresholds = np.quantile(values, 1 - _BEYOND, axis=0)
    allowed = np.array([least_loss(np.unique(each, return_counts=True)[1]) for each in values.T])
    allowed = allowed + _LEEWAY * _BEYOND[:, None]
    # Repeats of one point are one piece of evidence.
    sources = np.unique(cubes[:, columns].round(12), axis=0, return_inverse=True)[1].ravel()
    moves = Moves(posterior.at_phase_0(cubes)[:, columns], space.periodic[columns], rng)
    chains = Chains(posterior, rng, np.empty((0, len(columns))), cubes[:0], np.empty(0))
    added, most_calls = _ROUND_IF_SLOW if posterior.shape.has_stand_in else _USUAL_ROUND
    for number in range(1, _MOST_ROUNDS + 1):
        chains.add(cubes[len(chains.cubes) : number * added])
        size, calls, visits = len(chains.cubes), 0.0, list[BoolArray]()
        while calls < most_calls and len(visits) < 10 * most_calls:
            calls += chains.step(moves)
            visits.append(quantities(chains.cubes)[:, None] > thresholds)
        gains = np.mean(visits[len(visits) // 3 :], axis=0) - (values[:size, None] > thresholds)
        shares, by_source = gains.mean(axis=0), np.zeros((sources.max() + 1, *gains.shape[1:]))
        np.add.at(by_source, sources[:size], gains - shares)
        errors = np.sqrt((by_source**2).sum(axis=0) + 0.25) / size
        scores = (shares - allowed) / errors
        if scores.max() > _BEYOND_DOUBT or not np.any(shares > allowed / 2 + _SUSPICIOUS * errors):
            break
    worst = np.unravel_index(np.argmax(scores), scores.shape)
    is_lost = bool(scores[worst] > SIGMAS)
    there = space.points(chains.cubes[visits[-1][:, worst[0], worst[1]]][: KEPT * is_lost])
    return LostWeight.of(shares[worst], errors[worst], quantities.places[worst[1]], there, is_lost)
