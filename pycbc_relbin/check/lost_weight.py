"""A look for a peak that a result lacks, which shares none of the run's guesses.

The prior is searched again, with another seed. A short importance sample is then drawn from the
peaks of that search, from the prior, and from around the result, on nodes of its own. Wherever
it puts more weight than the result has samples, weight was lost.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from pycbc_relbin.adapter.core import Core
from pycbc_relbin.arrays import BoolArray, FloatArray, IntArray, Params, Samples
from pycbc_relbin.check.drift import find_drift
from pycbc_relbin.check.verdict import SIGMAS, LostWeight, is_lost
from pycbc_relbin.importance.adaptive import ImportanceSampler
from pycbc_relbin.importance.history import History
from pycbc_relbin.importance.proposal import Proposal
from pycbc_relbin.importance.weights import effective_size
from pycbc_relbin.likelihood.posterior import Posterior
from pycbc_relbin.store.samples import count, point
from pycbc_relbin.tuning.pilot import SHORTCUT_POINTS, seen_from_anywhere, short_run

_SUSPICIOUS = 2.0  # standard deviations
_LEAST_SAMPLES, _ENOUGH = 50, 300  # effective ones
_LEVELS = np.array([0.5, 0.7, 0.85, 0.95, 0.99, 1.0])
_KEPT = 30


def find_lost_weight(
    core: Core, samples: Samples, seed: int, least_evidence: float = -np.inf
) -> tuple[LostWeight | None, LostWeight | None]:
    """By the new search, and by `find_drift`. None if there is no prior, or too few samples.

    ``least_evidence`` is an ln B that the result is known to reach. If the new sample falls short
    of it, that has itself missed a part, and its other parts must not be scaled up to fill it.
    """
    if core.problem.space.prior is None or count(samples) < _LEAST_SAMPLES:
        return None, None
    rng = np.random.default_rng([seed, 1])
    hints = [point(samples, row) for row in rng.choice(count(samples), SHORTCUT_POINTS // 2)]
    found = core.explore(int(rng.integers(1, 2**31)), hints)
    plan, reference = found.plan(found.pilot_nodes), found.pilot_nodes.reference
    if core.options.noise_seed is not None:  # the noise belongs to the run's own quadrature
        reference = core.likelihood.binned.reference
        times = found.grids.times(reference, plan.fiducial, core.plan.times.step)
        plan = replace(core.plan, times=times)
    binned, turning = plan.binned(reference), "coa_phase" in samples
    posterior = core.posterior(True, binned, turning)
    if not posterior.columns:
        return None, None
    cubes = _taught(posterior, samples, rng)
    distinct, repeats = np.unique(posterior.points_of(cubes).round(12), axis=0, return_counts=True)
    if effective_size(repeats.astype(float)) < _LEAST_SAMPLES:
        return None, None
    searched = core.problem.space
    cover = dict(zip(searched.names, searched.values(found.cover).T, strict=True))
    first = seen_from_anywhere(posterior, posterior.space.levels(cover), rng)
    first = np.vstack([posterior.points_of(cubes[:400]), first])
    from_prior = max(found.grids.extent.share_from_prior, 0.05)
    sampler = ImportanceSampler(posterior.evaluate, posterior.shape, from_prior, rng)
    peak = _lost_peak(posterior, short_run(sampler, first), distinct, repeats, least_evidence, rng)
    if posterior.space.rows:  # the rows of a table have no moves between them
        return peak, None
    if posterior.space.is_redshifted:
        posterior = core.posterior(True, binned, turning, as_written=True)
        _taught(posterior, samples, rng)
    return peak, find_drift(posterior, samples, rng)


def _taught(posterior: Posterior, samples: Samples, rng: np.random.Generator) -> FloatArray:
    """The samples in the cube, shuffled. The extrinsic integral learns from a few of them."""
    space = posterior.space
    cubes = rng.permutation(posterior.at_phase_0(space.levels(space.from_users_terms(samples))))
    posterior.likelihood.learn(list(space.points(cubes[: SHORTCUT_POINTS // 4])), rng)
    return cubes


def _lost_peak(
    posterior: Posterior,
    rounds: Iterator[History],
    distinct: FloatArray,
    repeats: IntArray,
    least_evidence: float,
    rng: np.random.Generator,
) -> LostWeight | None:
    names = [posterior.space.names[column] for column in posterior.columns]
    theirs = posterior.cubes(distinct)[:, posterior.columns]
    half = rng.random(len(distinct)) < 0.5
    fitted = Proposal.fit(
        distinct[half], repeats[half].astype(float), rng, posterior.shape.periodic
    )
    lost = None
    for number, history in enumerate(rounds):
        log_weights = history.log_base + history.loglr
        weights = np.exp(log_weights - max(logsumexp(log_weights), least_evidence))
        if not number:
            continue
        # A lost peak is far out in some parameter, or else in the result's own density.
        ours, held_out = (-fitted.log_density(x) for x in (history.samples, distinct[~half]))
        excesses = [(*_excess(weights, ours, held_out, repeats[~half]), "far from its samples")]
        cubes = posterior.cubes(history.samples)[:, posterior.columns]
        for n, name in enumerate(names):
            for sign, side in ((1, "high"), (-1, "low")):
                excess = _excess(weights, sign * cubes[:, n], sign * theirs[:, n], repeats)
                excesses.append((*excess, f"at {side} {name}"))
        share, error, beyond, where = max(excesses, key=lambda e: e[0] - SIGMAS * e[1])
        rows = np.argsort(-weights * beyond)[: _KEPT * is_lost(share, error)]
        there = _described(posterior, history.samples[rows], rng)
        lost = LostWeight(max(share, 0.0), error, where, there, is_lost(share, error))
        undecided = any(is_lost(*each[:2], _SUSPICIOUS) for each in excesses)
        if effective_size(weights) > _ENOUGH and (len(rows) or not undecided):
            break
    return lost


def _excess(
    weights: FloatArray, ours: FloatArray, theirs: FloatArray, repeats: IntArray
) -> tuple[float, float, BoolArray]:
    """The clearest excess of our weight over their samples above a threshold; and its error."""
    thresholds = np.quantile(np.repeat(theirs, repeats), _LEVELS)[:, None]
    above = ours > thresholds
    our_share, their_share = above @ weights, (theirs > thresholds) @ repeats / repeats.sum()
    variance = (above - our_share[:, None]) ** 2 @ weights**2
    # Their samples may be correlated, which their repeats show only in part.
    variance += 2 * (their_share * (1 - their_share) + 0.01) / effective_size(repeats.astype(float))
    excess, errors = our_share - their_share, np.sqrt(variance)
    best = int(np.argmax(excess - SIGMAS * errors))
    return float(excess[best]), float(errors[best]), above[best]


def _described(posterior: Posterior, points: FloatArray, rng: np.random.Generator) -> list[Params]:
    each = (posterior.space.in_users_terms(posterior.completed(x, 1, rng)[0]) for x in points)
    return [{n: float(x) for n, x in params.items() if isinstance(x, float)} for params in each]
