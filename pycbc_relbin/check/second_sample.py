"""A result against a short importance sample of the check's own.

Wherever that puts more weight than the result has rows, weight was lost.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, logsumexp, ndtr

from pycbc_relbin.arrays import BoolArray, FloatArray, IntArray
from pycbc_relbin.check.quantities import KEPT, Quantities, least_loss
from pycbc_relbin.check.verdict import SIGMAS, LostWeight, is_lost
from pycbc_relbin.importance.history import History
from pycbc_relbin.importance.proposal import Proposal
from pycbc_relbin.importance.weights import effective_size
from pycbc_relbin.likelihood.posterior import Posterior

_ENOUGH, _ENOUGH_IF_SLOW = 300, 100  # effective samples
_SUSPICIOUS = 2.0  # standard deviations, for another round
_SUSPICIOUS_END = 0.5
_LEVELS = np.array([0.5, 0.7, 0.85, 0.95, 0.99, 1.0])


@dataclass(frozen=True)
class _Excess:
    """The ``share`` of the weight that the result lacks; the samples that hold it are ``there``."""

    share: float
    error: float
    there: BoolArray
    where: str

    def at_least(self, sigmas: float) -> float:
        """If the result has no rows there: as for a Poisson count, whose error is lopsided."""
        count = (self.share / self.error) ** 2 if self.error else 0.0
        return float(self.share * gammaincinv(count, ndtr(-sigmas)) / count) if count else 0.0


def compare_with_rows(
    posterior: Posterior,
    rounds: Iterator[History],
    rows: FloatArray,
    repeats: IntArray,
    least_evidence: float,
    rng: np.random.Generator,
) -> tuple[LostWeight | None, LostWeight | None]:
    """The clearest excess anywhere, and the clearest beyond the last of the distinct ``rows``."""
    space = posterior.space
    quantities = Quantities(space, [space.names[column] for column in posterior.columns])
    theirs, allowed = quantities(posterior.cubes(rows)), least_loss(repeats)
    half = rng.random(len(rows)) < 0.5
    fitted = Proposal.fit(rows[half], repeats[half].astype(float), rng, posterior.shape.periodic)
    peak = end = None
    enough = _ENOUGH_IF_SLOW if posterior.shape.has_stand_in else _ENOUGH
    for history in rounds:
        if len(history.rounds) == 1:
            continue
        log_weights = history.log_base + history.loglr
        weights = np.exp(log_weights - max(logsumexp(log_weights), least_evidence))
        # A lost peak is far out in some quantity, or else in the result's own density.
        depths, held_out = (-fitted.log_density(x) for x in (history.samples, rows[~half]))
        peaks = [_excess(weights, depths, held_out, repeats[~half], "far from its samples")]
        ends, ours = [], quantities(posterior.cubes(history.samples))
        for own, other, where in zip(ours.T, theirs.T, quantities.places, strict=True):
            peaks.append(_excess(weights, own, other, repeats, where))
            beyond = own > other.max()
            ends.append(_Excess(weights @ beyond, np.sqrt(weights**2 @ beyond), beyond, where))
        peak = max(peaks, key=lambda each: each.share - SIGMAS * each.error)
        end = max(ends, key=lambda each: each.at_least(SIGMAS))
        verdicts = is_lost(peak.share, peak.error), end.at_least(SIGMAS) > allowed
        is_open = any(is_lost(each.share, each.error, _SUSPICIOUS) for each in peaks)
        is_open |= any(each.at_least(_SUSPICIOUS_END) > allowed for each in ends)
        if effective_size(weights) > enough and (any(verdicts) or not is_open):
            break
    if peak is None or end is None:
        return None, None

    def described(excess: _Excess, lost: bool) -> LostWeight:
        heaviest = history.samples[np.argsort(-weights * excess.there)[: KEPT * lost]]
        points = [space.in_users_terms(posterior.completed(x, 1, rng)[0]) for x in heaviest]
        return LostWeight.of(excess.share, excess.error, excess.where, points, lost)

    return described(peak, verdicts[0]), described(end, verdicts[1])


def _excess(
    weights: FloatArray, ours: FloatArray, theirs: FloatArray, repeats: IntArray, where: str
) -> _Excess:
    """The clearest excess of our weight over their samples above a threshold."""
    thresholds = np.quantile(np.repeat(theirs, repeats), _LEVELS)[:, None]
    above = ours > thresholds
    our_share, their_share = above @ weights, (theirs > thresholds) @ repeats / repeats.sum()
    variance = (above - our_share[:, None]) ** 2 @ weights**2
    # Their samples may be correlated, which their repeats show only in part.
    variance += 2 * (their_share * (1 - their_share) + 0.01) / effective_size(repeats.astype(float))
    excess, errors = our_share - their_share, np.sqrt(variance)
    best = int(np.argmax(excess - SIGMAS * errors))
    return _Excess(float(excess[best]), float(errors[best]), above[best], where)
