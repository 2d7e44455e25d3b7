"""A look for posterior weight that a result lacks, which shares none of the run's guesses.

The prior is searched again, with another seed. A short importance sample is then drawn from the
peaks of that search, from the prior, and from around the result, on nodes of its own. Wherever
it puts more weight than the result has samples, weight was lost.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from pycbc_relbin.adapter.core import Core
from pycbc_relbin.arrays import BoolArray, FloatArray, IntArray, Params, Samples
from pycbc_relbin.check.verdict import SIGMAS, is_lost
from pycbc_relbin.importance.adaptive import ImportanceSampler
from pycbc_relbin.importance.proposal import Proposal
from pycbc_relbin.importance.weights import effective_size
from pycbc_relbin.likelihood.posterior import Posterior
from pycbc_relbin.store.samples import count, point
from pycbc_relbin.tuning.pilot import SHORTCUT_POINTS, seen_from_anywhere

_SUSPICIOUS = 2.0  # standard deviations
_LEAST_SAMPLES, _ENOUGH, _MOST = 50, 300, 2000  # effective ones
_LEVELS = np.array([0.5, 0.7, 0.85, 0.95, 0.99, 1.0])
_KEPT = 30


@dataclass(frozen=True)
class LostWeight:
    """The ``share`` of the posterior that is missing, ``where``, and some ``points`` there."""

    share: float
    error: float
    where: str
    points: list[Params]


def find_lost_weight(
    core: Core, samples: Samples, seed: int, least_evidence: float = -np.inf
) -> LostWeight | None:
    """None if there is no prior, or too few samples to tell.

    ``least_evidence`` is an ln B that the result is known to reach. If the new sample falls short
    of it, that has itself missed a part, and its other parts must not be scaled up to fill it.
    """
    if core.problem.space.prior is None or count(samples) < _LEAST_SAMPLES:
        return None
    rng = np.random.default_rng([seed, 1])
    hints = [point(samples, row) for row in rng.choice(count(samples), SHORTCUT_POINTS // 2)]
    found = core.explore(int(rng.integers(1, 2**31)), hints)
    plan, reference = found.plan(found.pilot_nodes), found.pilot_nodes.reference
    if core.options.noise_seed is not None:  # the noise belongs to the run's own quadrature
        reference = core.likelihood.binned.reference
        times = found.grids.times(reference, plan.fiducial, core.plan.times.step)
        plan = replace(core.plan, times=times)
    posterior = core.posterior(True, plan.binned(reference), turning="coa_phase" in samples)
    space, columns = posterior.space, posterior.columns
    if not columns:
        return None
    theirs = posterior.points_at(space.levels(space.from_users_terms(samples)))
    distinct, repeats = np.unique(theirs.round(12), axis=0, return_counts=True)
    if effective_size(repeats.astype(float)) < _LEAST_SAMPLES:
        return None
    some = rng.permutation(theirs)[:400]
    posterior.likelihood.learn(
        list(space.points(posterior.cubes(some[: SHORTCUT_POINTS // 4]))), rng
    )
    searched = core.problem.space
    cover = space.levels(dict(zip(searched.names, searched.values(found.cover).T, strict=True)))
    first = np.vstack([some, seen_from_anywhere(posterior, cover, rng)])

    def target(points: FloatArray, _: float) -> tuple[FloatArray, FloatArray]:
        loglr, log_prior = posterior.evaluate(points).T
        return loglr, log_prior

    from_prior = max(found.grids.extent.share_from_prior, 0.05)
    sampler = ImportanceSampler(
        target, _MOST, 0, from_prior, rng, posterior.edge_on, posterior.features
    )
    half = rng.random(len(distinct)) < 0.5
    fitted = Proposal.fit(distinct[half], repeats[half].astype(float), rng)
    lost = None
    for number, history in enumerate(sampler.explore(first)):
        log_weights = history.log_base + history.loglr
        weights = np.exp(log_weights - max(logsumexp(log_weights), least_evidence))
        if not number:
            continue
        # A lost peak is far out in some parameter, or else in the result's own density.
        ours, held_out = (-fitted.log_density(x) for x in (history.samples, distinct[~half]))
        excesses = [(*_excess(weights, ours, held_out, repeats[~half]), "far from its samples")]
        for n, name in enumerate(space.names[column] for column in columns):
            for sign, side in ((1, "high"), (-1, "low")):
                excess = _excess(
                    weights, sign * history.samples[:, n], sign * distinct[:, n], repeats
                )
                excesses.append((*excess, f"at {side} {name}"))
        share, error, beyond, where = max(excesses, key=lambda e: e[0] - SIGMAS * e[1])
        rows = np.argsort(-weights * beyond)[: _KEPT * is_lost(share, error)]
        lost = LostWeight(
            max(share, 0.0), error, where, _described(posterior, history.samples[rows], rng)
        )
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
