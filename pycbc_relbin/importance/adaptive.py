"""Importance sampling of a posterior in the unit cube, from points that roughly cover it.

The proposal is refitted after each round, until it is good. Part of every draw comes from a
broader fit, from the first one, which covers every peak of the search, and from the prior. Mass
that the fit missed then shows as a large weight, and the rounds go on until it is well sampled.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import FloatArray, IntArray
from pycbc_relbin.importance.history import History
from pycbc_relbin.importance.pooling import PooledRounds, best_pool
from pycbc_relbin.importance.proposal import Blend, Proposal
from pycbc_relbin.importance.screening import Screened
from pycbc_relbin.importance.strata import Strata
from pycbc_relbin.importance.surrogate import Surrogate
from pycbc_relbin.importance.weights import clipped, effective_size, normalized, systematic

# From points to their lnL and log prior; it is told the effective samples so far.
LogDensity = Callable[[FloatArray, float], tuple[FloatArray, FloatArray]]
Goal = tuple[int, int]  # the effective samples wanted, and the most calls
_BROAD_POWER, _BROAD_SHARE, _FIRST_SHARE = 0.45, 0.12, 0.06
_BROAD_SHARE_IF_SCREENED = 0.5  # since a draw that is dropped costs little
_MOST_PILOT_ROUNDS = 12
_GOOD_ENOUGH = 0.4  # effective samples for each call
_Proposal = Blend | Screened
_SCREENED_ROUND = 1200
_FITTED = 0.08  # of the samples: the least that the weights for a fit are worth
_PICKS = 3  # for each effective sample
_KEPT_BY_PICKS = 0.93  # of the effective samples, about


@dataclass(frozen=True)
class WeightedSamples:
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

    For a slow likelihood, give ``features`` of the points in which it is simple: draws are then
    screened by a surrogate. That also learns from ``known`` points and their lnL. The tail in the
    size of the first feature is fitted apart too.
    """

    target: LogDensity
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
            first, _SCREENED_ROUND // 2 if self.features else 250 + 25 * first.shape[1] ** 2
        )
        for number in range(_MOST_PILOT_ROUNDS):
            self._draw(blend, self._round, 0)
            if len(self._history.loglr) < 2:
                continue
            yield self._history
            size = effective_size(normalized(self._history.log_base + self._history.loglr))
            if size >= self.wanted and number:
                return
            blend = self._refit()

    def _start(self, first: FloatArray, round_size: int) -> _Proposal:
        self._dimensions, self._round = first.shape[1], round_size
        self._history = History.empty(self._dimensions)
        strata = Strata(self.divide)
        sides = strata.split(first, 0.0, np.zeros(len(first)))
        self._first = Blend(
            self._dimensions,
            tuple(Proposal.fit(first[rows], np.ones(len(rows)), self.rng) for rows, _ in sides),
            tuple(share * (1 - self.from_prior) for _, share in sides),
        )
        return self._screened(self._first, strata)

    def _screened(self, blend: Blend, strata: Strata) -> _Proposal:
        features, samples, loglr = self.features, self._history.samples, self._history.loglr
        if self.known is not None:
            samples, loglr = np.vstack([samples, self.known[0]]), np.append(loglr, self.known[1])
        if features is None or len(loglr) < _SCREENED_ROUND / 4:
            return blend
        surrogate = Surrogate.fit(features(samples), loglr, self.rng)

        def predict(points: FloatArray) -> tuple[FloatArray, IntArray]:
            values = features(points)
            return surrogate(values), strata.numbers(points, np.abs(values[:, 0]))

        return Screened.of(blend, predict, self.rng)

    def run(self, first: FloatArray, goal: Callable[[], Goal] | None = None) -> WeightedSamples:
        """A ``goal`` that may change is asked for after each round."""
        blend = self._start(
            first, _SCREENED_ROUND if self.features else 1000 + 30 * first.shape[1] ** 2
        )
        count, size = self._round, 0.0
        while True:
            efficiency = self._draw(blend, count, size)
            if not len(self._history.loglr):
                return self._without_weight()
            if goal is not None:
                self.wanted, self.most_calls = goal()
            pool = best_pool(self._history, self.wanted)
            size = _KEPT_BY_PICKS * pool.size * pool.is_sound
            is_spent = self._calls >= self.most_calls
            if size >= self.wanted or is_spent:
                result = self._result(pool)
                if not result.trouble or is_spent:
                    return result
                size = result.effective_samples
            count = max(self._round, self._calls // 2)
            if pool.is_sound:
                missing = (self.wanted - size) * pool.calls / size
                count = min(int(1.05 * missing) + self._round // 8, 2 * count)
            count = min(count, self.most_calls - self._calls + 100)
            # A short last round would not pay for a new fit.
            if not pool.is_sound or (efficiency < _GOOD_ENOUGH and count > self._round / 2):
                blend = self._refit()

    def _draw(self, blend: _Proposal, count: int, progress: float) -> float:
        """One round, and its effective samples for each call."""
        samples, drawn = blend.draw(count, self.rng)
        history = self._history
        history.add(blend, drawn, samples, *self.target(samples, progress))
        self._calls += len(samples)
        log_weights = history.loglr + history.log_prior - history.log_densities[-1]
        own = log_weights[history.rounds[-1].start :]
        return effective_size(normalized(own)) / len(samples) if len(own) else 0.0

    def _refit(self) -> _Proposal:
        history, wanted = self._history, 20 * self._dimensions * (self._dimensions + 1)
        log_base, least = history.log_base, 4 * self._dimensions
        strata, log_weights = Strata(self.divide), log_base + history.loglr
        reach: FloatArray | float = 0.0
        if self.features:
            reach = np.abs(self.features(history.samples)[:, 0])
            steady = clipped(log_weights, _FITTED * len(reach))
            strata = Strata.with_tail(self.divide, reach, steady)
        broad = _BROAD_SHARE_IF_SCREENED if self.features else _BROAD_SHARE
        proposals = list(self._first.proposals)
        shares = [_FIRST_SHARE * share for share in self._first.shares]
        for rows, own in strata.split(history.samples, reach, log_weights):
            for power, share in ((1, 1 - broad - _FIRST_SHARE), (_BROAD_POWER, broad)):
                tempered = log_base[rows] + power * history.loglr[rows]
                weights = clipped(tempered, min(wanted, max(_FITTED * len(rows), least)))
                proposals.append(Proposal.fit(history.samples[rows], weights, self.rng))
                shares.append(own * share * (1 - self.from_prior))
        return self._screened(Blend(self._dimensions, tuple(proposals), tuple(shares)), strata)

    def _result(self, pool: PooledRounds) -> WeightedSamples:
        picks = systematic(pool.weights, int(_PICKS * pool.size), self.rng)
        size, trouble = effective_size(np.bincount(picks).astype(float)), ""
        if size < self.wanted:
            trouble = f"only {size:.0f} of {self.wanted} effective samples were reached"
        elif not pool.is_sound:
            trouble = f"{pool.loss:.0%} of the posterior is in a part that is hardly sampled"
        return WeightedSamples(
            samples=self._history.samples[pool.start :],
            loglr=self._history.loglr[pool.start :],
            picks=self.rng.permutation(picks),
            log_evidence=pool.log_evidence,
            error=pool.error,
            effective_samples=size,
            calls=self._calls,
            trouble=trouble,
        )

    def _without_weight(self) -> WeightedSamples:
        return WeightedSamples(
            samples=self._history.samples,
            loglr=self._history.loglr,
            picks=np.empty(0, int),
            log_evidence=-np.inf,
            error=np.inf,
            effective_samples=0,
            calls=self._calls,
            trouble="no sample has any weight",
        )
