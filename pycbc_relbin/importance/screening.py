"""A proposal whose draws are mostly dropped before a dear likelihood is computed for them.

A draw is kept with a chance that follows its predicted weight. That chance is part of the
proposal's density, so the result is unbiased whatever the prediction. Some draws are always kept,
which is how a wrong prediction gets found and mended.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pycbc_relbin.arrays import FloatArray, IntArray
from pycbc_relbin.importance.proposal import Blend
from pycbc_relbin.importance.weights import effective_size, normalized

_POWER = 0.8  # of the predicted likelihood, which allows for its errors
_UNSCREENED = 0.1  # of the calls
_TRIALS, _LEAST_KEPT, _BLOCK = 12_000, 1 / 60, 20_000


@dataclass(frozen=True)
class Screened:
    """``predict`` gives lnL, and ``sides`` the number of the mode that each sample is in.

    Each mode keeps the same share of its draws, ``kept``: those above about its one of ``levels``.
    """

    blend: Blend
    predict: Callable[[FloatArray], FloatArray]
    sides: Callable[[FloatArray], IntArray]
    levels: FloatArray
    kept: float

    @classmethod
    def of(
        cls,
        blend: Blend,
        predict: Callable[[FloatArray], FloatArray],
        sides: Callable[[FloatArray], IntArray],
        rng: np.random.Generator,
    ) -> "Screened":
        samples = blend.draw(_TRIALS, rng)[0]
        log_weights, numbers = (
            _POWER * predict(samples) - blend.log_density(samples),
            sides(samples),
        )
        kept = max(effective_size(normalized(log_weights)) / len(samples), _LEAST_KEPT)
        levels = [_level(log_weights[numbers == n], kept) for n in range(2)]
        return cls(blend, predict, sides, np.array(levels), kept)

    def draw(self, wanted: int, rng: np.random.Generator) -> tuple[FloatArray, int]:
        """As `Blend.draw`."""
        parts, drawn, total = [], 0, wanted / self.kept
        blocks = int(total / _BLOCK) + 1
        for _ in range(blocks):
            samples, count = self.blend.draw(int(total / blocks) + 1, rng)
            log_chances = self._log_chances(samples, self.blend.log_density(samples))
            parts.append(samples[np.log(rng.random(len(samples))) < log_chances])
            drawn += count
        return np.concatenate(parts), drawn

    def log_density(self, samples: FloatArray) -> FloatArray:
        log_density = self.blend.log_density(samples)
        return log_density + self._log_chances(samples, log_density)

    def _log_chances(self, samples: FloatArray, log_density: FloatArray) -> FloatArray:
        excess = _POWER * self.predict(samples) - log_density - self.levels[self.sides(samples)]
        return np.clip(excess, np.log(_UNSCREENED * self.kept), 0)


def _level(log_weights: FloatArray, kept: float) -> float:
    """The log weight above which draws are always kept, if that share of them is to be."""
    if not len(log_weights):
        return -np.inf
    low, high = log_weights.min(), log_weights.max() - np.log(kept)
    for _ in range(30):
        middle = (low + high) / 2
        chances = np.exp(np.clip(log_weights - middle, np.log(_UNSCREENED * kept), 0))
        low, high = (middle, high) if chances.mean() > kept else (low, middle)
    return float(low)
