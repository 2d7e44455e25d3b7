"""A proposal whose draws are mostly dropped before an expensive likelihood is computed for them.

A draw is kept with a chance that follows its predicted weight. That chance is part of the
proposal's density, so the result is unbiased whatever the prediction. Some draws are always kept,
which is how a wrong prediction gets found and mended.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import FloatArray, IntArray
from pycbc_relbin.importance import strata
from pycbc_relbin.importance.proposal import Blend

_POWER = 0.75  # of the predicted likelihood, which allows for its errors
_UNSCREENED = 0.1  # of the calls
_KEPT = 1 / 32  # of the draws: those dropped then cost about a tenth of what the calls do
_TRIALS, _BLOCK, _MOST_DRAWS = 8000, 4000, 100 / _KEPT
Prediction = Callable[[FloatArray], tuple[FloatArray, IntArray]]


@dataclass(frozen=True)
class Screened:
    """``predict`` gives each sample's lnL, and the number of its stratum.

    Each stratum keeps the same share of its draws: those above about its one of ``levels``.
    """

    blend: Blend
    predict: Prediction
    levels: FloatArray

    @classmethod
    def of(cls, blend: Blend, predict: Prediction, rng: np.random.Generator) -> "Screened":
        samples = blend.draw(_TRIALS, rng)[0]
        loglr, numbers = predict(samples)
        log_weights = _POWER * loglr - blend.log_density(samples)
        levels = [_level(log_weights[numbers == n]) for n in range(strata.COUNT)]
        return cls(blend, predict, np.array(levels))

    def draw(self, wanted: int, rng: np.random.Generator) -> tuple[FloatArray, int]:
        """As `Blend.draw`."""
        parts, drawn, kept = [], 0, 0
        block = min(_BLOCK, int(wanted / _KEPT / 8) + 1)
        while kept < wanted and drawn < _MOST_DRAWS * wanted:
            samples = self.blend.inside(block, rng)
            log_chances = self._log_chances(samples, self.blend.log_density(samples))
            parts.append(samples[np.log(rng.random(len(samples))) < log_chances])
            drawn, kept = drawn + block, kept + len(parts[-1])
        return np.concatenate(parts), drawn

    def log_density(self, samples: FloatArray) -> FloatArray:
        log_density = self.blend.log_density(samples)
        return log_density + self._log_chances(samples, log_density)

    def _log_chances(self, samples: FloatArray, log_density: FloatArray) -> FloatArray:
        loglr, numbers = self.predict(samples)
        excess = _POWER * loglr - log_density - self.levels[numbers]
        return np.clip(excess, np.log(_UNSCREENED * _KEPT), 0)


def _level(log_weights: FloatArray) -> float:
    """The log weight above which draws are always kept, if `_KEPT` of them are to be."""
    if not len(log_weights):
        return -np.inf
    low, high = log_weights.min(), log_weights.max() - np.log(_KEPT)
    for _ in range(30):
        middle = (low + high) / 2
        chances = np.exp(np.clip(log_weights - middle, np.log(_UNSCREENED * _KEPT), 0))
        low, high = (middle, high) if chances.mean() > _KEPT else (low, middle)
    return float(low)
