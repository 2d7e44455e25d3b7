"""What is done with importance weights."""

import numpy as np
from scipy.special import softmax

from pycbc_relbin.arrays import FloatArray, IntArray


def normalized(log_weights: FloatArray) -> FloatArray:
    """Weights that add up to 1 along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def effective_size(weights: FloatArray) -> float:
    """Kish's number of independent samples that the weights are worth."""
    return float(weights.sum() ** 2 / (weights @ weights))


def clipping_level(log_weights: FloatArray, among: float) -> float:
    """The log weight at which to cut them off, so that none is over ``1 / among`` of their sum."""
    ranked = np.sort(log_weights[log_weights > -np.inf])[::-1]
    if len(ranked) <= among:
        return float(ranked[-1])
    above = np.arange(np.ceil(among), dtype=int)
    levels = np.logaddexp.accumulate(ranked[::-1])[::-1][above] - np.log(among - above)
    return float(levels[np.argmax(ranked[above] <= levels)])


def clipped(log_weights: FloatArray, among: float) -> FloatArray:
    """Weights that add up to 1, none of them over ``1 / among``.

    Unlike a power of the weights, that leaves no trace of the proposal in the bulk of them.
    """
    return normalized(np.minimum(log_weights, clipping_level(log_weights, among)))


def pareto_k(log_weights: FloatArray) -> float:
    """The shape of the largest weights' tail. Above 1/2 their variance is infinite.

    It is the fit of Zhang and Stephens (Technometrics 51, 316), as arXiv:1507.02646 applies it.
    """
    count = int(min(len(log_weights) / 5, 3 * np.sqrt(len(log_weights))))
    if count < 5:
        return np.inf
    top = np.sort(normalized(log_weights))[-count - 1 :]
    excess = top[1:] - top[0]
    if not (quartile := excess[int(count / 4 + 0.5) - 1]) > 1e-100:
        return np.inf if top[0] < 1e-100 else 0.0  # a few hold everything, or many are equal
    size = 30 + int(np.sqrt(count))
    rates = 1 / excess[-1] + (1 - np.sqrt(size / np.arange(0.5, size))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = softmax(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    return float((count * np.log1p(-rate * excess).mean() + 5) / (count + 10))


def systematic(weights: FloatArray, count: int, rng: np.random.Generator) -> IntArray:
    """``count`` indices, each as often as its weight asks for, give or take one."""
    total = np.cumsum(weights)
    picks = np.searchsorted(total, (rng.random() + np.arange(count)) / count * total[-1])
    return np.minimum(picks, len(weights) - 1)


def thinned(
    weights: FloatArray, count: int, rng: np.random.Generator
) -> tuple[IntArray, FloatArray]:
    """About ``count`` distinct indices, and the chance that each had: divide by it for no bias."""
    if (size := np.count_nonzero(weights)) <= count:
        return np.flatnonzero(weights), np.ones(size)
    with np.errstate(divide="ignore"):
        chance = np.minimum(count * clipped(np.log(weights), count), 1)
    picks = np.unique(systematic(chance, count, rng))
    return picks, chance[picks]
