"""A proposal whose draws are mostly dropped before an expensive likelihood is computed for them.

A draw is kept with a chance that follows its predicted weight. That chance is part of the
proposal's density, so the result is unbiased whatever the prediction. Some draws are always kept,
which is how a wrong prediction gets found and mended.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pycbc_relbin.arrays import FloatArray, IntArray
from pycbc_relbin.importance import strata
from pycbc_relbin.importance.proposal import Blend

_UNSCREENED = 0.1  # of the calls
_TRIALS, _BLOCK = 8000, 4000
_MOST_DRAWS = 100  # times as many as are expected
Prediction = Callable[[FloatArray], tuple[FloatArray, FloatArray, IntArray]]


class Strictness(NamedTuple):
    """The ``power`` of the predicted likelihood allows for its errors.

    So few of the draws are ``kept`` that those dropped cost about a tenth of what the calls do.
    """

    power: float
    kept: float

    @classmethod
    def of(cls, doubt: float, for_a_slow_model: bool) -> "Strictness":
        """``doubt`` is the `Surrogate`'s."""
        return cls(1 - doubt / 4, 1 / 128 if for_a_slow_model else 1 / 32)


@dataclass(frozen=True)
class Screened:
    """``predict`` gives each sample's lnL, its log prior, and the number of its stratum.

    Each stratum keeps the same share of its draws: those above about its one of ``levels``.
    """

    blend: Blend
    predict: Prediction
    strictness: Strictness
    levels: FloatArray

    @classmethod
    def of(
        cls, blend: Blend, predict: Prediction, strictness: Strictness, rng: np.random.Generator
    ) -> "Screened":
        samples = blend.draw(_TRIALS, rng)[0]
        loglr, log_priors, numbers = predict(samples)
        log_weights = strictness.power * loglr + log_priors - blend.log_density(samples)
        levels = [_level(log_weights[numbers == n], strictness.kept) for n in range(strata.COUNT)]
        return cls(blend, predict, strictness, np.array(levels))

    def draw(self, wanted: int, rng: np.random.Generator) -> tuple[FloatArray, int]:
        """As `Blend.draw`."""
        parts, drawn, kept = [], 0, 0
        expected = wanted / self.strictness.kept
        block = min(_BLOCK, int(expected / 8) + 1)
        while kept < wanted and drawn < _MOST_DRAWS * expected:
            samples = self.blend.inside(block, rng)
            log_chances = self._log_chances(samples, self.blend.log_density(samples))
            parts.append(samples[np.log(rng.random(len(samples))) < log_chances])
            drawn, kept = drawn + block, kept + len(parts[-1])
        return np.concatenate(parts), drawn

    def log_density(self, samples: FloatArray) -> FloatArray:
        log_density = self.blend.log_density(samples)
        return log_density + self._log_chances(samples, log_density)

    def _log_chances(self, samples: FloatArray, log_density: FloatArray) -> FloatArray:
        loglr, log_priors, numbers = self.predict(samples)
        power, kept = self.strictness
        excess = power * loglr + log_priors - log_density - self.levels[numbers]
        return np.clip(excess, np.log(_UNSCREENED * kept), 0)


def _level(log_weights: FloatArray, kept: float) -> float:
    """The log weight above which draws are always kept, if the share ``kept`` is to be."""
    if not len(finite := log_weights[log_weights > -np.inf]):
        return -np.inf
    low, high = finite.min(), finite.max() - np.log(kept)
    for _ in range(30):
        middle = (low + high) / 2
        chances = np.exp(np.clip(log_weights - middle, np.log(_UNSCREENED * kept), 0))
        low, high = (middle, high) if chances.mean() > kept else (low, middle)
    return float(low)
