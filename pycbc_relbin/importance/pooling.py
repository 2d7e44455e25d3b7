"""Which rounds of an importance sampler make up its result, and with what weights.

A sample is weighed by the proposal that it came from, which was fitted without it. The weights are
then clipped, so that one lucky sample cannot undo thousands (Ionides, J. Comput. Graph. Stat. 17,
295). What that takes from a round is measured on that round's samples and on all later ones, which
know the posterior better. Early rounds are left out until the loss is small, and the weights have
a light tail.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from pycbc_relbin.arrays import FloatArray, IntArray
from pycbc_relbin.importance.history import History
from pycbc_relbin.importance.weights import (
    clipped,
    clipping_level,
    effective_size,
    normalized,
    pareto_k,
    systematic,
)

# Both are shares of the posterior at 2,000 effective samples, and fall as the noise does. The
# second is then about the standard error of the share beyond a 1% point.
_HEAVIEST, _ALLOWED_LOSS, _USUAL_SIZE = 0.006, 0.003, 2000
WORST_PARETO_K = 0.7  # Vehtari et al., arXiv:1507.02646
_PICKS, _MOST_PICKED = 3, 1.2  # for each effective sample, of up to so many times those wanted


@dataclass(frozen=True)
class WeightedSamples:
    """The ``history``'s samples from row ``start`` on, which took so many ``calls``.

    ``log_weights`` add up to the evidence. ``weights`` are those clipped, which takes the ``loss``.
    ``picks`` index equally weighted samples, with repeats, and are worth the effective samples.
    """

    history: History
    wanted: int
    start: int = 0
    calls: int = 0
    log_weights: FloatArray = field(default_factory=lambda: np.empty(0))
    weights: FloatArray = field(default_factory=lambda: np.empty(0))
    error: float = np.inf
    loss: float = 1.0
    picks: IntArray = field(default_factory=lambda: np.empty(0, int))

    @property
    def samples(self) -> FloatArray:
        return self.history.samples[self.start :]

    @property
    def loglr(self) -> FloatArray:
        return self.history.loglr[self.start :]

    @property
    def log_evidence(self) -> float:
        return float(logsumexp(self.log_weights))

    @cached_property
    def pareto_k(self) -> float:
        return pareto_k(self.log_weights)

    @cached_property
    def effective_samples(self) -> float:
        return effective_size(np.bincount(self.picks).astype(float)) if len(self.picks) else 0.0

    @property
    def is_sound(self) -> bool:
        return self.loss <= _ALLOWED_LOSS * _scale(self.wanted) and self.pareto_k <= WORST_PARETO_K

    @property
    def trouble(self) -> str:
        """Empty if there is none."""
        if not len(self.weights):
            return "no sample has any weight"
        # Clipping flatters weights that are not sound.
        unclipped = effective_size(normalized(self.log_weights))
        if (size := self.effective_samples if self.is_sound else unclipped) < self.wanted:
            return f"only {size:.0f} of {self.wanted} effective samples were reached"
        if self.is_sound:
            return ""
        return (
            f"{self.loss:.1%} of the posterior is in a part that is hardly sampled, and the "
            f"weights have a Pareto k of {self.pareto_k:.2f}"
        )


def best_pool(history: History, wanted: int, rng: np.random.Generator) -> WeightedSamples:
    """The largest sound pool of the last so many rounds; or else the one that loses least."""
    pools = [
        _pool(history, n, wanted)
        for n, each in enumerate(history.rounds)
        if each.start < len(history.samples)
    ]
    if not pools:
        return WeightedSamples(history, wanted)
    sound = [pool for pool in pools if pool.is_sound]
    best = (
        max(sound, key=lambda pool: effective_size(pool.weights))
        if sound
        else min(pools, key=lambda pool: pool.loss)
    )
    count = _PICKS * min(effective_size(best.weights), _MOST_PICKED * wanted)
    picks = systematic(best.weights, int(count), rng)
    return replace(best, picks=rng.permutation(picks))


def _scale(wanted: int) -> float:
    return min(float(np.sqrt(_USUAL_SIZE / wanted)), 4.0)


def _pool(history: History, first: int, wanted: int) -> WeightedSamples:
    rounds, start = history.rounds[first:], history.rounds[first].start
    calls, drawn, starts = np.array([(r.calls, r.drawn, r.start - start) for r in rounds]).T
    # As (round, sample): the weight that each sample would have had in each round.
    log_weights = (
        (history.loglr + history.log_prior)[start:]
        - history.log_densities[first:, start:]
        + np.log(np.maximum(calls, 1e-300) / calls.sum() / drawn)[:, None]
    )
    rows = np.arange(log_weights.shape[1])
    own = log_weights[starts.searchsorted(rows, side="right") - 1, rows]
    weights, among = np.exp(own - logsumexp(own)), 1 / (_HEAVIEST * _scale(wanted))
    lost = -np.expm1(np.minimum(clipping_level(own, among) - log_weights, 0))
    losses = [
        np.average(each[row:], weights=weights[row:] + 1e-300) if row < len(rows) else 1.0
        for each, row in zip(lost, starts, strict=True)
    ]
    return WeightedSamples(
        history,
        wanted,
        start,
        int(calls.sum()),
        own,
        clipped(own, among),
        error=float(np.sqrt(max(weights @ weights - 1 / drawn.sum(), 0))),
        loss=float(np.average(losses, weights=calls)),
    )
