"""What is done with importance weights."""

from bisect import bisect_left

import numpy as np

from pycbc_relbin.arrays import FloatArray, IntArray


def normalized(log_weights: FloatArray) -> FloatArray:
    """Weights that add up to 1 along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def effective_size(weights: FloatArray) -> float:
    """Kish's number of independent samples that the weights are worth."""
    return float(weights.sum() ** 2 / (weights @ weights))


def flattened(log_weights: FloatArray, size: float) -> FloatArray:
    """The weights, raised to the highest power up to 1 that leaves ``size`` effective samples."""
    if effective_size(weights := normalized(log_weights)) >= size:
        return weights
    low, high = -18.0, 0.0  # the log of the power
    for _ in range(9):
        middle = (low + high) / 2
        enough = effective_size(normalized(np.exp(middle) * log_weights)) >= size
        low, high = (middle, high) if enough else (low, middle)
    return normalized(np.exp(low) * log_weights)


def clipped(log_weights: FloatArray, size: float) -> FloatArray:
    """The weights, cut off at the highest of them that leaves ``size`` effective samples.

    Unlike a power, that leaves no trace of the proposal in the bulk of them.
    """
    ranked = np.sort(log_weights)[::-1]

    def is_enough(rank: int) -> bool:
        return effective_size(normalized(np.minimum(ranked, ranked[rank]))) >= size

    rank = bisect_left(range(min(len(ranked) - 1, int(size))), True, key=is_enough)
    return normalized(np.minimum(log_weights, ranked[rank]))


def systematic(weights: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    """``count`` indices, each as often as its weight asks for, give or take one."""
    total = np.cumsum(weights)
    picks = np.searchsorted(total, (rng.random() + np.arange(count)) / count * total[-1])
    return np.minimum(picks, len(weights) - 1)


def thinned(
    weights: FloatArray, count: int, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """About ``count`` distinct indices, and the chance that each had: divide by it for no bias."""
    ranked = np.sort(weights[weights > 0])[::-1]
    if len(ranked) <= count:
        return np.flatnonzero(weights > 0), np.ones(len(ranked))
    scales = (count - np.arange(count)) / np.cumsum(ranked[::-1])[::-1][:count]
    chance = np.minimum(1, weights * scales[np.argmax(scales * ranked[:count] <= 1)])
    picks = np.unique(systematic(chance, count, rng))
    return picks, chance[picks]
