"""Importance sampling of a posterior in the unit cube, from points that roughly cover it.

The proposal is refitted after each round, until it is good. Part of every draw comes from a
broader fit, from the first one, which covers every peak of the search, and from the prior. Mass
that the fit missed then shows as a large weight, and the rounds go on until it is well sampled.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pycbc_relbin.arrays import FloatArray, IntArray
from pycbc_relbin.importance.history import History
from pycbc_relbin.importance.pooling import WeightedSamples, best_pool
from pycbc_relbin.importance.proposal import Blend, Proposal
from pycbc_relbin.importance.screening import Screened, Strictness
from pycbc_relbin.importance.strata import Strata
from pycbc_relbin.importance.surrogate import Surrogate
from pycbc_relbin.importance.weights import clipped, effective_size, normalized

_BROAD_POWER, _BROAD_SHARE, _FIRST_SHARE = 0.45, 0.12, 0.06
_BROAD_SHARE_IF_SCREENED = 0.5  # since a draw that is dropped costs little
_GOOD_ENOUGH = 0.4  # effective samples for each call
_LEAST_ROUND, _SCREENED_ROUND, _LARGEST_ROUND = 100, 1200, 10_000
_FITTED = 0.05  # of the samples: the least among which the weights for a fit are shared
_Proposal = Blend | Screened


class Goal(NamedTuple):
    effective_samples: int
    most_calls: int


def _no_features(points: FloatArray) -> tuple[FloatArray, FloatArray]:
    return np.zeros((len(points), 2)), np.zeros(len(points))


@dataclass(frozen=True)
class Shape:
    """What is known of a posterior beforehand. It changes the cost of sampling, not the result.

    ``features`` takes points to (point, feature), and to as much of the log prior as is quick to
    have. The first two features set the `Strata`. If it
    ``is_slow``, there are more, in which lnL is simple, and a surrogate screens the draws. The
    ends of the ``periodic`` coordinates meet. The others may be functions of those ``along_ridge``,
    but not the other way round: the effective spin stands still as the masses become equal.
    If it ``has_stand_in``, the points that are known beforehand are of a similar likelihood.
    """

    features: Callable[[FloatArray], tuple[FloatArray, FloatArray]] = _no_features
    is_slow: bool = False
    periodic: Sequence[int] = ()
    along_ridge: Sequence[int] = ()
    has_stand_in: bool = False

    def round_size(self, dimensions: int) -> int:
        """The calls that a good fit needs."""
        return _SCREENED_ROUND if self.is_slow else min(1000 + 30 * dimensions**2, _LARGEST_ROUND)


@dataclass
class ImportanceSampler:
    """``target`` takes points to rows of lnL and the log prior.

    A surrogate also learns from ``known`` points and their lnL.
    """

    target: Callable[[FloatArray], FloatArray]
    shape: Shape
    from_prior: float
    rng: np.random.Generator
    known: tuple[FloatArray, FloatArray] | None = None
    _history: History = field(init=False)
    _first: Blend = field(init=False)

    def rounds(
        self, first: FloatArray, size: int, goal: Callable[[], Goal]
    ) -> Iterator[WeightedSamples]:
        """What is known after each round, until that meets the ``goal`` or the calls are spent.

        A round has about ``size`` calls, or more once there are many. The goal may change.
        """
        self._history = History.empty(first.shape[1])
        proposal, (wanted, most_calls) = self._start(first), goal()
        count = min(self._calls_for(size, wanted), most_calls)
        while True:
            efficiency = self._draw(proposal, count)
            wanted, most_calls = goal()
            result = best_pool(self._history, wanted, self.rng)
            yield result
            calls = self._history.calls
            # The first proposal may have a gap, which only draws from another can show.
            is_first = len(self._history.rounds) == 1
            if calls >= most_calls or not (result.trouble or is_first):
                return
            count = max(
                self._calls_for(size, wanted), calls // (5 if self.shape.has_stand_in else 2)
            )
            if result.is_sound and not is_first:
                missing = (wanted / result.effective_samples - 1) * result.calls
                count = min(int(1.05 * missing) + size // 8, count)
            count = min(count, max(most_calls - calls, _LEAST_ROUND))
            # A short last round would not pay for a new fit.
            is_poor = (
                is_first or not result.is_sound or (efficiency < _GOOD_ENOUGH and count > size / 2)
            )
            if is_poor and len(self._history.loglr) > self._least:
                proposal = self._refit()

    def _calls_for(self, size: int, wanted: int) -> int:
        """A stand-in has taught the first fit, so a small goal needs no large rounds."""
        if not self.shape.has_stand_in:
            return size
        return min(max(int(wanted / _GOOD_ENOUGH), size // 4), size)

    @property
    def _least(self) -> int:
        """Samples for a fit."""
        return 2 * self._history.samples.shape[1] + 5

    def _start(self, first: FloatArray) -> _Proposal:
        features = self.shape.features(first)[0]
        strata = Strata.with_tails(features, np.ones(len(first)))
        parts = strata.split(features, np.zeros(len(first)), self._least)
        self._first = Blend(
            first.shape[1],
            tuple(self._fit(first[rows], np.ones(len(rows))) for rows, _ in parts),
            tuple(share * (1 - self.from_prior) for _, share in parts),
        )
        return self._screened(self._first, strata)

    def _fit(self, samples: FloatArray, weights: FloatArray) -> Proposal:
        return Proposal.fit(samples, weights, self.rng, self.shape.periodic, self.shape.along_ridge)

    def _screened(self, blend: Blend, strata: Strata) -> _Proposal:
        features, samples, loglr = self.shape.features, self._history.samples, self._history.loglr
        is_own = np.ones(len(loglr), dtype=bool)
        if self.known is not None:
            samples, loglr = np.vstack([samples, self.known[0]]), np.append(loglr, self.known[1])
            is_own = np.append(is_own, np.full(len(self.known[1]), not self.shape.has_stand_in))
        if not self.shape.is_slow or len(loglr) < _SCREENED_ROUND / 4:
            return blend
        surrogate = Surrogate.fit(features(samples)[0], loglr, is_own, self.rng)

        def predict(points: FloatArray) -> tuple[FloatArray, FloatArray, IntArray]:
            values, log_priors = features(points)
            return surrogate(values), log_priors, strata.numbers(values)

        strictness = Strictness.of(surrogate.doubt, self.shape.has_stand_in)
        return Screened.of(blend, predict, strictness, self.rng)

    def _draw(self, proposal: _Proposal, count: int) -> float:
        """One round, and its effective samples for each call."""
        samples, drawn = proposal.draw(count, self.rng)
        history = self._history
        history.add(proposal, drawn, samples, *self.target(samples).T)
        log_weights = history.loglr + history.log_prior - history.log_densities[-1]
        own = log_weights[history.rounds[-1].start :]
        return effective_size(normalized(own)) / len(samples) if len(own) else 0.0

    def _refit(self) -> _Proposal:
        history, dimensions = self._history, self._first.dimensions
        log_base, features = history.log_base, self.shape.features(history.samples)[0]
        log_weights, enough = log_base + history.loglr, 12 * dimensions * (dimensions + 1)
        strata = Strata.with_tails(features, clipped(log_weights, _FITTED * len(features)))
        broad = _BROAD_SHARE_IF_SCREENED if self.shape.is_slow else _BROAD_SHARE
        proposals = list(self._first.proposals)
        shares = [_FIRST_SHARE * share for share in self._first.shares]
        for rows, own in strata.split(features, log_weights, self._least):
            for power, share in ((1, 1 - broad - _FIRST_SHARE), (_BROAD_POWER, broad)):
                tempered = log_base[rows] + power * history.loglr[rows]
                weights = clipped(tempered, min(enough, max(_FITTED * len(rows), 3 * dimensions)))
                proposals.append(self._fit(history.samples[rows], weights))
                shares.append(own * share * (1 - self.from_prior))
        return self._screened(Blend(dimensions, tuple(proposals), tuple(shares)), strata)
