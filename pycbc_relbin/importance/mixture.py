"""A mixture of Student's t distributions, fitted to weighted samples.

It is fitted as a Gaussian mixture and given its tails afterwards, so that it is wider than its
target everywhere, as a proposal must be.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from pycbc_relbin.arrays import FloatArray, IntArray
from pycbc_relbin.compiled import compiled
from pycbc_relbin.importance.weights import effective_size, thinned

_FREEDOM = 7
_MOST_SAMPLES = 3000
_ENVELOPE_WIDTH = 1.25
_BLOCK = 256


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
        kept, chance = thinned(
            weights, min(_MOST_SAMPLES, 3 * int(effective_size(weights)) + 9), rng
        )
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

    def with_envelope(self, share: float) -> "Mixture":
        """With one more component, as wide as the whole, which fills the gaps between the rest."""
        offsets = self.means - (mean := self.shares @ self.means)
        each = self.roots @ self.roots.swapaxes(1, 2) + offsets[:, :, None] * offsets[:, None, :]
        root = _ENVELOPE_WIDTH * np.linalg.cholesky(np.tensordot(self.shares, each, 1))
        return replace(
            self,
            shares=np.append((1 - share) * self.shares, share),
            means=np.vstack([self.means, mean]),
            roots=np.concatenate([self.roots, root[None]]),
        )

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        steps, squares = (
            rng.standard_normal((count, len(self.centre))),
            rng.chisquare(_FREEDOM, count),
        )
        return _placed(steps, squares, self._levels.searchsorted(rng.random(count)), *self._shapes)

    def density(self, samples: FloatArray) -> FloatArray:
        return _density(samples.T.copy(), self._shapes[0], *self._inverses_and_heights)

    def log_density(self, samples: FloatArray) -> FloatArray:
        return np.log(self.density(samples) + 1e-300)

    @cached_property
    def _shapes(self) -> tuple[FloatArray, FloatArray]:
        """The means and the roots, in the samples' own units."""
        return self.centre + self.scale * self.means, self.scale[:, None] * self.roots

    @cached_property
    def _levels(self) -> FloatArray:
        return np.cumsum(self.shares)[:-1]

    @cached_property
    def _inverses_and_heights(self) -> tuple[FloatArray, FloatArray]:
        half = len(self.centre) / 2
        constant = gammaln(_FREEDOM / 2 + half) - gammaln(_FREEDOM / 2) - half * np.log(np.pi)
        volumes = _log_volume(self.roots) + np.log(self.scale).sum() + half * np.log(_FREEDOM)
        inverses = np.linalg.inv(self.roots) / self.scale / np.sqrt(_FREEDOM)
        return inverses, self.shares * np.exp(constant - volumes)


@compiled
def _placed(
    steps: FloatArray, squares: FloatArray, numbers: IntArray, means: FloatArray, roots: FloatArray
) -> FloatArray:
    x = np.empty(steps.shape)
    for i, k in enumerate(numbers):
        for a in range(steps.shape[1]):
            total = 0.0
            for b in range(a + 1):
                total += roots[k, a, b] * steps[i, b]
            x[i, a] = means[k, a] + np.sqrt(_FREEDOM / squares[i]) * total
    return x


@compiled
def _density(
    x: FloatArray, means: FloatArray, inverses: FloatArray, heights: FloatArray
) -> FloatArray:
    """For ``x`` as (dimension, point). The points are the inner loop, which vectorises."""
    dimensions, count = x.shape
    density, step, square = np.zeros(count), np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        for k in range(len(heights)):
            square[:size] = 1.0
            for a in range(dimensions):
                step[:size] = 0.0
                for b in range(a + 1):
                    row, weight, mean = x[b, start : start + size], inverses[k, a, b], means[k, b]
                    for i in range(size):
                        step[i] += weight * (row[i] - mean)
                for i in range(size):
                    square[i] += step[i] * step[i]
            for i in range(size):
                square[i], step[i] = 1 / np.sqrt(square[i]), heights[k]
            for _ in range(_FREEDOM + dimensions):
                for i in range(size):
                    step[i] *= square[i]
            total = density[start : start + size]
            for i in range(size):
                total[i] += step[i]
    return density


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
