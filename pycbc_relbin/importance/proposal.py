"""A proposal for a posterior that is a thin, curved ridge in the unit cube.

The data fix a few combinations of parameters, such as the chirp mass given the rest. Each is
replaced by its distance from a polynomial in the others. That shear keeps volumes, and leaves a
distribution which a small mixture can follow. A coordinate that the data hardly fix fills the
cube to its edges, so it is mapped to the whole line, where a uniform distribution is a normal one.
An angle is first turned, so that its range starts where the posterior has least.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from math import comb

import numpy as np
from scipy.special import ndtr, ndtri

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.importance.mixture import Mixture
from pycbc_relbin.importance.weights import effective_size, thinned

_MOST_COMPONENTS = 16
_MOST_INPUTS = 10
_ENVELOPE_SHARE = 0.2
_EDGE = 1e-9
_BROAD = 0.12  # a standard deviation, given the other coordinates; a uniform one's is 0.29


@dataclass(frozen=True)
class _Shear:
    column: int
    inputs: list[int]
    centre: FloatArray
    scale: FloatArray
    degree: int
    coefficients: FloatArray

    def ridge(self, x: FloatArray) -> FloatArray:
        return (
            _monomials((x[:, self.inputs] - self.centre) / self.scale, self.degree)
            @ self.coefficients
        )


@dataclass(frozen=True)
class Proposal:
    """``starts`` are where each coordinate's range is made to start."""

    starts: FloatArray
    shears: tuple[_Shear, ...]
    broad: list[int]
    mixture: Mixture

    @classmethod
    def fit(
        cls,
        samples: FloatArray,
        weights: FloatArray,
        rng: np.random.Generator,
        periodic: Sequence[int] = (),
        along_ridge: Collection[int] = (),
    ) -> "Proposal":
        """The coordinates ``along_ridge`` are never taken for functions of the others."""
        kept, chance = thinned(weights, 3000, rng)
        samples, weights = samples[kept], weights[kept] / chance
        weights = weights / weights.sum()
        starts = np.zeros(samples.shape[1])
        starts[list(periodic)] = [_emptiest(samples[:, n], weights) for n in periodic]
        samples = (samples - starts) % 1
        shears, left = [], list(range(samples.shape[1]))
        while len(left) > 1 and (shear := _best_shear(samples, weights, left, along_ridge)):
            shears.append(shear)
            left.remove(shear.column)
        variances = 1 / np.diag(_covariance_and_precision(samples[:, left], weights)[1])
        broad = [n for n, variance in zip(left, variances, strict=True) if variance > _BROAD**2]
        straight = _straighten(samples, shears, broad)
        return cls(
            starts,
            tuple(shears),
            broad,
            Mixture.fit(straight, weights, _MOST_COMPONENTS, rng).with_envelope(_ENVELOPE_SHARE),
        )

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Some of the points lie outside the cube."""
        x = self.mixture.draw(count, rng)
        x[:, self.broad] = ndtr(x[:, self.broad])
        for shear in reversed(self.shears):
            x[:, shear.column] += shear.ridge(x)
        return np.where((x > 0) & (x < 1), (x + self.starts) % 1, x)

    def log_density(self, samples: FloatArray) -> FloatArray:
        straight = _straighten((samples - self.starts) % 1, self.shears, self.broad)
        log_jacobian = (straight[:, self.broad] ** 2 + np.log(2 * np.pi)).sum(axis=1) / 2
        return self.mixture.log_density(straight) + log_jacobian


@dataclass(frozen=True)
class Blend:
    """Proposals in given shares; what the shares leave of 1 is uniform over the cube."""

    dimensions: int
    proposals: tuple[Proposal, ...]
    shares: tuple[float, ...]

    def draw(self, wanted: int, rng: np.random.Generator) -> tuple[FloatArray, int]:
        """About ``wanted`` points inside the cube, and how many were drawn to get them."""
        trial = len(self.inside(1000, rng))
        count = int(wanted * 1000 / max(trial, 10))
        return self.inside(count, rng), count

    def inside(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Those of ``count`` draws that lie inside the cube."""
        *numbers, uniform = rng.multinomial(count, [*self.shares, 1 - sum(self.shares)])
        parts = [p.draw(n, rng) for p, n in zip(self.proposals, numbers, strict=True)]
        x = np.concatenate([*parts, rng.random((uniform, self.dimensions))])
        return x[np.all((x > _EDGE) & (x < 1 - _EDGE), axis=1)]

    def log_density(self, samples: FloatArray) -> FloatArray:
        parts = [
            np.log(s) + p.log_density(samples)
            for p, s in zip(self.proposals, self.shares, strict=True)
        ]
        return np.logaddexp.reduce([*parts, np.full(len(samples), np.log(1 - sum(self.shares)))])


def _emptiest(turns: FloatArray, weights: FloatArray) -> float:
    places = np.linspace(0, 1, 32, endpoint=False)
    return float(
        places[np.argmin(np.exp(4 * np.cos(2 * np.pi * (places[:, None] - turns))) @ weights)]
    )


def _straighten(samples: FloatArray, shears: Sequence[_Shear], broad: list[int]) -> FloatArray:
    straight = samples.copy()
    for shear in shears:
        straight[:, shear.column] -= shear.ridge(samples)
    straight[:, broad] = ndtri(samples[:, broad].clip(_EDGE, 1 - _EDGE))
    return straight


def _covariance_and_precision(x: FloatArray, weights: FloatArray) -> tuple[FloatArray, FloatArray]:
    covariance = np.cov(x.T, aweights=weights, bias=True) + 1e-20 * np.eye(x.shape[1])
    return covariance, np.linalg.pinv(covariance, hermitian=True, rcond=1e-15)


def _monomials(x: FloatArray, degree: int) -> FloatArray:
    """As (point, term)."""
    # Far from the samples that it was fitted to, a polynomial means nothing.
    rows = np.vstack([np.clip(x, -5, 5).T, np.ones(len(x))])
    terms, counts = rows, np.arange(1, len(rows) + 1)
    for _ in range(degree - 1):  # each row times the terms that hold no later row
        terms = np.vstack([row * terms[:count] for row, count in zip(rows, counts, strict=True)])
        counts = np.cumsum(counts)
    return terms.T


def _best_shear(
    samples: FloatArray, weights: FloatArray, left: list[int], along_ridge: Collection[int]
) -> _Shear | None:
    """For the coordinate that the others fix most narrowly, if they fix it at all."""
    covariance, precision = _covariance_and_precision(samples[:, left], weights)
    if not (candidates := [i for i, n in enumerate(left) if n not in along_ridge]):
        return None
    best = max(candidates, key=lambda i: precision[i, i])
    influence = np.abs(precision[best]) * np.sqrt(np.diag(covariance))
    others = [i for i in np.argsort(-influence) if i != best][:_MOST_INPUTS]
    column, inputs = left[best], [left[i] for i in others]
    centre = weights @ samples[:, inputs]
    scale = np.sqrt(np.diag(covariance)[others])
    size, root = effective_size(weights), np.sqrt(weights)
    shear, least = None, covariance[best, best] / 4
    for degree in (1, 2, 3, 4):
        terms = comb(len(inputs) + degree, degree)
        if size < 4 * terms:
            break
        design = _monomials((samples[:, inputs] - centre) / scale, degree) * root[:, None]
        target = samples[:, column] * root
        solver = np.linalg.solve(design.T @ design + 1e-12 * np.eye(terms), design.T)
        fit, leverages = solver @ target, np.einsum("ij,ji->i", design, solver)
        # Each sample's miss as if it were left out: a high degree fails where they are few.
        variance = (((design @ fit - target) / np.maximum(1 - leverages, 1e-3)) ** 2).sum()
        if variance < least:
            shear = _Shear(column, inputs, centre, scale, degree, fit)
            least = 0.8 * variance
        if degree == 1:  # a mixture can follow a line itself, but not a curve
            least = 0.7 / precision[best, best]
    return shear
