"""What is done with importance weights."""

import numpy as np
from scipy.stats import genpareto

from pycbc_relbin.arrays import FloatArray, IntArray


def normalized(log_weights: FloatArray) -> FloatArray:
    """Weights that add up to 1 along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def effective_size(weights: FloatArray) -> float:
    """Kish's number of independent samples that the weights are worth."""
    return float(weights.sum() ** 2 / (weights @ weights))


def tempered(
    log_base: FloatArray, loglr: FloatArray, size: float, most: float = 1.0
) -> tuple[float, FloatArray]:
    """The highest power of the likelihood, up to ``most``, that leaves ``size`` effective samples.

    Returns it with the weights. ``loglr`` may be (target, sample): the targets then count equally.
    """

    def weights_at(power: float) -> FloatArray:
        return normalized(log_base + power * np.atleast_2d(loglr)).mean(axis=0)

    if effective_size(weights := weights_at(most)) >= size:
        return most, weights
    # The size need not fall steadily as the power rises, so look from the top down.
    high = np.log(most)
    while effective_size(weights_at(np.exp(low := high - 1.5))) < size and low > -18:
        high = low
    for _ in range(5):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if effective_size(weights_at(np.exp(middle))) >= size else (low, middle)
        )
    return float(np.exp(low)), weights_at(np.exp(low))


def flattened(log_weights: FloatArray, size: float) -> FloatArray:
    """The weights, raised to the highest power up to 1 that leaves ``size`` effective samples."""
    return tempered(np.zeros(len(log_weights)), log_weights, size)[1]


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


def tail_shape(weights: FloatArray) -> float:
    """The Pareto shape of the largest weights. Above 0.7, estimates cannot be trusted.

    Vehtari et al., arXiv:1507.02646.
    """
    count = int(min(len(weights) / 5, 3 * np.sqrt(len(weights))))
    tail = np.sort(weights)[-count - 1 :]
    excess = tail[1:] - tail[0]
    if count < 5 or not excess.any():
        return np.inf if count < 5 else 0.0
    return float(genpareto.fit(excess / excess.mean(), 0.2, floc=0)[0])
