"""Importance sampling of a posterior in the unit cube, from points that roughly cover it.

The proposal is refitted until it stops improving, and then frozen: only the samples drawn after
that count, so the fit cannot flatter them. Part of every draw comes from a broader fit, from
the first one, which covers every peak of the search, and from the prior. Mass that the fit missed
then shows as a large weight, which starts the fit again.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from pycbc_relbin.arrays import FloatArray, IntArray
from pycbc_relbin.importance.history import History
from pycbc_relbin.importance.proposal import Blend, Proposal
from pycbc_relbin.importance.screening import Screened
from pycbc_relbin.importance.surrogate import Surrogate
from pycbc_relbin.importance.weights import (
    effective_size,
    flattened,
    normalized,
    systematic,
    tail_shape,
)

# From points to their lnL and log prior; it is told the effective samples so far.
Target = Callable[[FloatArray, float], tuple[FloatArray, FloatArray]]
_BROAD_POWER, _BROAD_SHARE, _FIRST_SHARE = 0.45, 0.12, 0.06
_BROAD_SHARE_IF_SCREENED = 0.5  # since a draw that is dropped costs little
_MOST_PILOT_ROUNDS = 12
_GOOD_ENOUGH = 0.4  # effective samples for each call
_Block = tuple[FloatArray, FloatArray, int, FloatArray]
_Proposal = Blend | Screened
_SCREENED_ROUND, _MOST_EMPHASIS = 1200, 30.0
_NEGLIGIBLE = 1e-6  # of the posterior; low, since the first estimates are rough
_WORST_TAIL, _HARMLESS_SHARE = 0.7, 0.004


@dataclass(frozen=True)
class Result:
    """``picks`` index equally weighted ``samples``, with repeats. ``trouble`` is empty if none."""

    samples: FloatArray
    loglr: FloatArray
    picks: IntArray
    log_evidence: float
    error: float
    effective_samples: float
    calls: int
    trouble: str


@dataclass
class ImportanceSampler:
    """``divide``, a coordinate and a value of it, parts two modes, which are fitted apart.

    For a dear likelihood, give ``features`` of the points in which it is simple: draws are then
    screened by a surrogate. That also learns from ``known`` points and their lnL.
    """

    target: Target
    wanted: int
    most_calls: int
    from_prior: float
    rng: np.random.Generator
    divide: tuple[int, float] | None = None
    features: Callable[[FloatArray], FloatArray] | None = None
    known: tuple[FloatArray, FloatArray] | None = None
    _calls: int = 0

    def explore(self, first: FloatArray) -> Iterator[History]:
        """Only the first rounds, until all their samples together are worth those wanted."""
        blend = self._start(
            first, _SCREENED_ROUND if self.features else 250 + 25 * first.shape[1] ** 2
        )
        for number in range(_MOST_PILOT_ROUNDS):
            self._draw(blend, self._round, 0)
            if len(self._history.loglr) < 2:
                continue
            yield self._history
            size = effective_size(normalized(self._history.log_base + self._history.loglr))
            if size >= self.wanted and number:
                return
            blend = self._refit()[0]

    def _start(self, first: FloatArray, round_size: int) -> _Proposal:
        self._dimensions, self._round = first.shape[1], round_size
        self._history = History.empty(self._dimensions)
        sides = self._sides(first, np.zeros(len(first)))
        self._first = Blend(
            self._dimensions,
            tuple(Proposal.fit(first[rows], np.ones(len(rows)), self.rng) for rows, _ in sides),
            tuple(share * (1 - self.from_prior) for _, share in sides),
        )
        return self._screened(self._first)

    def _screened(self, blend: Blend) -> _Proposal:
        features, samples, loglr = self.features, self._history.samples, self._history.loglr
        # A heavy sample is where the proposal is thin, so the surrogate must learn it well.
        weights = normalized(self._history.log_base + loglr) if len(loglr) else loglr
        emphasis = 1 + np.minimum(weights * len(weights) / 4, _MOST_EMPHASIS)
        if self.known is not None:
            emphasis = np.append(emphasis, np.ones(len(self.known[1])))
            samples, loglr = np.vstack([samples, self.known[0]]), np.append(loglr, self.known[1])
        if features is None or len(loglr) < _SCREENED_ROUND / 4:
            return blend
        surrogate = Surrogate.fit(features(samples), loglr, self.rng, emphasis)
        column, edge = self.divide or (0, np.inf)
        return Screened.of(
            blend, lambda x: surrogate(features(x)), lambda x: 1 * (x[:, column] > edge), self.rng
        )

    def run(self, first: FloatArray) -> Result:
        blend = self._start(
            first, _SCREENED_ROUND if self.features else 1000 + 30 * first.shape[1] ** 2
        )
        while True:
            result = self._produce(*self._adapt(blend))
            if not result.trouble or self._calls >= self.most_calls:
                return result
            self._round = min(2 * self._round, 50_000)
            blend = self._refit()[0]

    def _draw(self, blend: _Proposal, count: int, progress: float) -> _Block:
        """Samples, their log weights, the number drawn, and their lnL."""
        samples, drawn = blend.draw(count, self.rng)
        loglr, log_prior = self.target(samples, progress)
        self._calls += len(samples)
        self._history.add(blend, drawn, samples, loglr, log_prior)
        return samples, loglr + log_prior - blend.log_density(samples), drawn, loglr

    def _sides(self, samples: FloatArray, log_weights: FloatArray) -> list[tuple[IntArray, float]]:
        """The rows of each, and its share of the draws: for a lesser one, more than its weight."""
        whole: list[tuple[IntArray, float]] = [(np.arange(len(samples)), 1.0)]
        if self.divide is None:
            return whole
        above = samples[:, self.divide[0]] > self.divide[1]
        sides = [np.flatnonzero(above), np.flatnonzero(~above)]
        masses = np.array([normalized(log_weights)[rows].sum() for rows in sides])
        if min(map(len, sides)) < 2 * self._dimensions + 5 or masses.min() < _NEGLIGIBLE:
            return whole
        share = float(np.clip(np.sqrt(masses[0]) / np.sqrt(masses).sum(), 0.15, 0.85))
        return list(zip(sides, (share, 1 - share), strict=True))

    def _refit(self) -> tuple[_Proposal, float]:
        history, wanted = self._history, 20 * self._dimensions * (self._dimensions + 1)
        log_weights = history.log_base + history.loglr
        broad = _BROAD_SHARE_IF_SCREENED if self.features else _BROAD_SHARE
        proposals = list(self._first.proposals)
        shares = [_FIRST_SHARE * share for share in self._first.shares]
        for rows, side in self._sides(history.samples, log_weights):
            for power, share in ((1, 1 - broad - _FIRST_SHARE), (_BROAD_POWER, broad)):
                tempered = history.log_base[rows] + power * history.loglr[rows]
                weights = flattened(tempered, min(wanted, len(rows) / 4))
                proposals.append(Proposal.fit(history.samples[rows], weights, self.rng))
                shares.append(side * share * (1 - self.from_prior))
        supply = effective_size(normalized(log_weights)) / min(wanted, len(log_weights) / 4)
        return self._screened(Blend(self._dimensions, tuple(proposals), tuple(shares))), supply

    def _adapt(self, blend: _Proposal) -> tuple[_Proposal, list[_Block]]:
        """A proposal to keep; and its last round, which it was not fitted to, if that was good."""
        best, stale = 0.0, 0
        for _ in range(40):
            block = self._draw(blend, self._round, 0)
            if not len(self._history.loglr):
                break
            weighs = np.isfinite(block[1]).any()
            efficiency = effective_size(normalized(block[1])) / len(block[1]) if weighs else 0
            if efficiency > _GOOD_ENOUGH:
                return blend, [block]
            blend, supply = self._refit()
            stale = stale + 1 if efficiency < 1.15 * best else 0
            best = max(best, efficiency)
            settled = supply > 2 and (stale >= 2 or efficiency > _GOOD_ENOUGH / 2)
            if settled or self._calls > 0.7 * self.most_calls:
                break
        return blend, []

    def _produce(self, blend: _Proposal, blocks: list[_Block]) -> Result:
        size = 0.0
        blocks = blocks or [self._draw(blend, self._round, size)]
        while True:
            samples, log_weights, loglr = (
                np.concatenate([b[n] for b in blocks]) for n in (0, 1, 3)
            )
            if not np.isfinite(log_weights).any():
                self._calls = max(self._calls, self.most_calls)
                return Result(
                    samples=samples,
                    loglr=loglr,
                    picks=np.empty(0, int),
                    log_evidence=-np.inf,
                    error=np.inf,
                    effective_samples=0,
                    calls=self._calls,
                    trouble="no sample has any weight",
                )
            weights = normalized(log_weights)
            drawn = sum(block[2] for block in blocks)
            picks = systematic(weights, int(3 * effective_size(weights)), self.rng)
            before, size = size, effective_size(np.bincount(picks).astype(float))
            trouble = self._trouble(weights, size)
            # One heavy sample can undo a block: refitting is then cheaper than drowning it.
            stuck = (
                size < 0.8 * before
                or (len(blocks) > 3 and size < 1.05 * before)
                or size > 2 * self.wanted
            )
            if not trouble or stuck or self._calls >= self.most_calls:
                break
            missing = max(self.wanted - size, 0.1 * self.wanted) * len(weights) / size
            count = int(
                min(1.05 * missing + 100, 1.5 * len(weights), self.most_calls - self._calls + 100)
            )
            blocks.append(self._draw(blend, count, size))
        error = float(np.sqrt(max(float(weights @ weights) - 1 / drawn, 0)))
        log_evidence = float(logsumexp(log_weights) - np.log(drawn))
        return Result(
            samples=samples,
            loglr=loglr,
            picks=self.rng.permutation(picks),
            log_evidence=log_evidence,
            error=error,
            effective_samples=size,
            calls=self._calls,
            trouble=trouble,
        )

    def _trouble(self, weights: FloatArray, size: float) -> str:
        if size < self.wanted:
            return f"only {size:.0f} of {self.wanted} effective samples were reached"
        if weights.max() > _HARMLESS_SHARE and (shape := tail_shape(weights)) > _WORST_TAIL:
            return (
                f"the weights have a heavy tail (Pareto shape {shape:.2f}), so part of the "
                "posterior is hardly sampled"
            )
        return ""
