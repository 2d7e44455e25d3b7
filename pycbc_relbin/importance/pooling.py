"""Which rounds of an importance sampler make up its result, and with what weights.

A sample is weighed by the proposal that it came from, which was fitted without it. A weight is
then capped, so that one lucky sample cannot undo thousands (Ionides, J. Comput. Graph. Stat. 17,
295). What the cap takes from a round is measured on that round's samples and on all later ones,
which know the posterior better. Early rounds are left out until the loss is small.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.importance.history import History
from pycbc_relbin.importance.weights import effective_size

# Both are shares of the posterior at 2,000 effective samples, and fall as the noise does. The
# second is then about the standard error of the share below a median.
_CAP, _ALLOWED_LOSS, _USUAL_SIZE = 0.006, 0.01, 2000


@dataclass(frozen=True)
class PooledRounds:
    """The history's samples from row ``start`` on. ``loss`` is what the cap took.

    The evidence and its ``error`` are from the weights before the cap.
    """

    start: int
    calls: int
    weights: FloatArray
    loss: float
    allowed_loss: float
    log_evidence: float
    error: float

    @property
    def size(self) -> float:
        return effective_size(self.weights)

    @property
    def is_sound(self) -> bool:
        return self.loss <= self.allowed_loss


def best_pool(history: History, wanted: int) -> PooledRounds:
    """The largest sound pool of the last so many rounds; or else the one that loses least."""
    scale = min(np.sqrt(_USUAL_SIZE / wanted), 2.0)
    pools = [
        _pool(history, n, scale)
        for n, each in enumerate(history.rounds)
        if each.start < len(history.samples)
    ]
    return max(pools, key=lambda pool: (pool.is_sound, pool.size if pool.is_sound else -pool.loss))


def _pool(history: History, first: int, scale: float) -> PooledRounds:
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
    log_evidence = float(logsumexp(own))
    weights, log_cap = np.exp(own - log_evidence), np.log(_CAP * scale) + log_evidence
    lost = -np.expm1(np.minimum(log_cap - log_weights, 0))
    losses = [
        np.average(each[row:], weights=weights[row:] + 1e-300) if row < len(rows) else 1.0
        for each, row in zip(lost, starts, strict=True)
    ]
    capped = np.minimum(weights, _CAP * scale)
    return PooledRounds(
        start=start,
        calls=int(calls.sum()),
        weights=capped / capped.sum(),
        loss=float(np.average(losses, weights=calls)),
        allowed_loss=_ALLOWED_LOSS * scale,
        log_evidence=log_evidence,
        error=float(np.sqrt(max(weights @ weights - 1 / drawn.sum(), 0))),
    )
