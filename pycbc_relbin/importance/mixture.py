"""A mixture of Student's t distributions, fitted to weighted samples.

It is fitted as a Gaussian mixture and given its tails afterwards, so that it is wider than its
target everywhere, as a proposal must be.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.importance.weights import effective_size, thinned

_FREEDOM = 7.0
_MOST_SAMPLES = 3000
_BLOCK = 4096


@dataclass(frozen=True)
class Mixture:
    """``means`` and the Cholesky ``roots`` are in units of ``scale`` from ``centre``."""

    centre: FloatArray
    scale: FloatArray
    shares: FloatArray
    means: FloatArray
    roots: FloatArray

    @classmethod
    def fit(
        cls, samples: FloatArray, weights: FloatArray, most: int, rng: np.random.Generator
    ) -> "Mixture":
        """With up to ``most`` components: as many as the samples can determine."""
        kept, chance = thinned(weights, _MOST_SAMPLES, rng)
        samples, weights = samples[kept], weights[kept] / chance
        weights /= weights.sum()
        size, dimensions = effective_size(weights), samples.shape[1]
        centre = weights @ samples
        scale = np.sqrt(weights @ (samples - centre) ** 2) + 1e-12
        x = (samples - centre) / scale
        count = int(np.clip(size / (10 + dimensions * (dimensions + 3) / 1.5), 1, most))
        features = _features(x)
        belonging = _first_guess(x, weights, count, rng)
        for _ in range(15 if count > 1 else 1):
            shares, means, roots = _maximize(
                features, belonging * weights[:, None], size, dimensions
            )
            log_density = (
                np.log(shares) - _log_volume(roots) - _distances(features, means, roots) / 2
            )
            belonging = np.exp(
                np.maximum(log_density - log_density.max(axis=1, keepdims=True), -50)
            )
            belonging /= belonging.sum(axis=1, keepdims=True)
        # A small component may be a mode that was found late: let it be looked at more.
        shares = 0.85 * shares / shares.sum() + 0.15 / len(shares)
        return cls(centre, scale, shares, means, roots)

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        numbers = rng.multinomial(count, self.shares)
        steps = rng.standard_normal((count, len(self.centre)))
        steps *= np.sqrt(_FREEDOM / rng.chisquare(_FREEDOM, (count, 1)))
        groups = np.split(steps, np.cumsum(numbers)[:-1])
        x = [
            mean + g @ root.T for mean, root, g in zip(self.means, self.roots, groups, strict=True)
        ]
        return self.centre + self.scale * np.concatenate(x)

    def log_density(self, samples: FloatArray) -> FloatArray:
        dimensions = len(self.centre)
        power = (_FREEDOM + dimensions) / 2
        constant = (
            gammaln(power) - gammaln(_FREEDOM / 2) - dimensions / 2 * np.log(_FREEDOM * np.pi)
        )
        heights = self.shares * np.exp(-_log_volume(self.roots))
        density = np.empty(len(samples))
        for start in range(0, len(samples), _BLOCK):
            features = _features((samples[start : start + _BLOCK] - self.centre) / self.scale)
            distances = np.maximum(_distances(features, self.means, self.roots), 0)
            density[start : start + _BLOCK] = (1 + distances / _FREEDOM) ** -power @ heights
        return np.log(density + 1e-300) + constant - np.log(self.scale).sum()


def _features(x: FloatArray) -> FloatArray:
    """Products of 1 and the coordinates, which turn both steps of EM into one matrix product."""
    extended = np.hstack([np.ones((len(x), 1)), x])
    return (extended[:, :, None] * extended[:, None, :]).reshape(len(x), -1)


def _distances(features: FloatArray, means: FloatArray, roots: FloatArray) -> FloatArray:
    inverse = np.linalg.inv(roots)
    affine = np.concatenate([-inverse @ means[:, :, None], inverse], axis=2)
    return features @ (affine.swapaxes(1, 2) @ affine).reshape(len(means), -1).T


def _log_volume(roots: FloatArray) -> FloatArray:
    return np.log(np.einsum("kii->ki", roots)).sum(axis=1)


def _first_guess(
    x: FloatArray, weights: FloatArray, count: int, rng: np.random.Generator
) -> FloatArray:
    """Each sample goes to the nearest of ``count`` seeds, which are chosen as in k-means++."""
    distances = np.empty((count, len(x)))
    nearest = np.ones(len(x))
    for k in range(count):
        odds = weights * nearest + 1e-300
        distances[k] = ((x - x[rng.choice(len(x), p=odds / odds.sum())]) ** 2).sum(axis=1)
        nearest = distances[: k + 1].min(axis=0)
    return (distances.argmin(axis=0)[:, None] == np.arange(count)).astype(float)


def _maximize(
    features: FloatArray, masses: FloatArray, size: float, dimensions: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    moments = (masses.T @ features).reshape(-1, dimensions + 1, dimensions + 1)
    moments = moments[moments[:, 0, 0] > 1e-9]
    shares = moments[:, 0, 0]
    means = moments[:, 0, 1:] / shares[:, None]
    covariances = moments[:, 1:, 1:] / shares[:, None, None] - means[:, :, None] * means[:, None, :]
    # A component with few samples borrows its shape from the others, and cannot collapse.
    borrowed = (1 / (1 + shares * size))[:, None, None] ** 2 * dimensions
    borrowed = np.minimum(borrowed, 1)
    usual = np.tensordot(shares, covariances, 1)
    covariances = (1 - borrowed) * covariances + borrowed * usual + 1e-10 * np.eye(dimensions)
    return shares, means, np.linalg.cholesky(covariances)
