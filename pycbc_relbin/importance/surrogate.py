"""A small neural network that predicts lnL from the points at which it is known.

It only chooses where the likelihood is computed, so its errors cost calls and bias nothing.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pycbc_relbin.arrays import BoolArray, FloatArray, IntArray
from pycbc_relbin.importance.weights import effective_size

_WIDTH, _BATCH, _RATE = 64, 128, 0.025
_STEPS = 1000, 6000  # the least and the most; between those, one for each point
_FEW = 2000  # points
_DECAY = 0.2  # of the weights: a precessing lnL is irregular, and must not be learnt by heart
_UNIT = 5.0  # in lnL
# Beyond these, in that unit, a miss counts only linearly. One that is too low does the more harm.
_TOO_HIGH, _TOO_LOW = 0.06, 2.0
_ABOVE_THE_TOP = 1.5  # in lnL
_LEAST_DEPTH, _LEAST_SHARE = 10.0, 0.25  # in lnL, and of the points: what the fit attends to
_SIMILAR_SHARE = 0.5  # the weight of a similar likelihood's points, over that of its own
_FARTHEST = 8.0  # standard deviations


@dataclass(frozen=True)
class Surrogate:
    """``layers`` are (inputs and a bias, outputs). No prediction is far above the ``top`` seen.

    If it ``knows_two`` likelihoods, one more input says which is meant. Its errors go about as its
    ``doubt``, which is 1 for a few points and falls as the root of their number.
    """

    centre: FloatArray
    whitening: FloatArray
    layers: list[FloatArray]
    top: float
    knows_two: bool
    doubt: float

    @classmethod
    def fit(
        cls, features: FloatArray, loglr: FloatArray, is_own: BoolArray, rng: np.random.Generator
    ) -> "Surrogate":
        """``features`` is (point, feature). Points that are not its own teach what two share."""
        groups = [rows for rows in (is_own, ~is_own) if rows.any()]
        depths, weights = np.empty((2, len(loglr)))
        for rows in groups:
            depths[rows] = loglr[rows].max() - loglr[rows]
            weights[rows] = _attention(depths[rows])
        if knows_two := len(groups) == 2:
            weights[~is_own] *= _SIMILAR_SHARE * weights[is_own].sum() / weights[~is_own].sum()
            features = np.column_stack([features, is_own])
        centre = np.average(features, axis=0, weights=weights)
        covariance = np.atleast_2d(np.cov(features.T, aweights=weights))
        scale = np.sqrt(np.diag(covariance))
        scale[scale <= 1e-12 * np.abs(centre)] = np.inf  # a feature that is constant drops out
        values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
        whitening = vectors / np.sqrt(np.abs(values) + 1e-8) @ vectors.T / scale[:, None]
        sizes = [len(centre), _WIDTH, _WIDTH, 1]
        layers = [rng.normal(0, a**-0.5, (a + 1, b)).astype(np.float32) for a, b in pairwise(sizes)]
        doubt = float(np.sqrt(_FEW / max(is_own.sum(), _FEW)))
        surrogate = cls(centre, whitening, layers, float(loglr[groups[0]].max()), knows_two, doubt)
        steps = np.clip(len(loglr), *_STEPS)
        batches = rng.choice(len(loglr), (steps, _BATCH), p=weights / weights.sum())
        targets = (-depths / _UNIT).astype(np.float32)
        _train(layers, surrogate._whitened(features), targets, batches, _DECAY * doubt)
        return surrogate

    def __call__(self, features: FloatArray) -> FloatArray:
        if self.knows_two:
            features = np.column_stack([features, np.ones(len(features))])
        output = _forward(self.layers, self._whitened(features))[0][-1][:, 0]
        return self.top + np.minimum(_UNIT * output.astype(float), _ABOVE_THE_TOP)

    def _whitened(self, features: FloatArray) -> FloatArray:
        x = np.nan_to_num((features - self.centre) @ self.whitening, nan=_FARTHEST)
        return x.clip(-_FARTHEST, _FARTHEST).astype(np.float32)


def _attention(depths: FloatArray) -> FloatArray:
    """Weights that fall with the depth below the best lnL, slowly enough to leave many points."""
    scale = _LEAST_DEPTH
    while True:
        weights = 1 / (1 + (depths / scale) ** 2) ** 2
        if effective_size(weights) > min(_LEAST_SHARE * len(depths), 1000):
            return weights
        scale *= 1.5


def _forward(layers: list[FloatArray], x: FloatArray) -> tuple[list[FloatArray], list[FloatArray]]:
    """Each layer's input, and the output; and the slopes of the hidden layers' smooth ramps."""
    values, slopes = [x], []
    for layer in layers[:-1]:
        sums = values[-1] @ layer[:-1] + layer[-1]
        roots = np.sqrt(sums * sums + 1)
        values.append((sums + roots - 1) / 2)
        slopes.append((1 + sums / roots) / 2)
    return [*values, values[-1] @ layers[-1][:-1] + layers[-1][-1]], slopes


def _train(
    layers: list[FloatArray], x: FloatArray, targets: FloatArray, batches: IntArray, decay: float
) -> None:
    """By Adam, at a rate that falls to 0."""
    means, squares = [0 * layer for layer in layers], [0 * layer for layer in layers]
    for step, rows in enumerate(batches):
        values, slopes = _forward(layers, x[rows])
        pull = np.clip(values[-1] - targets[rows, None], -_TOO_LOW, _TOO_HIGH)
        rate = _RATE * min((step + 1) / 30, 1 - step / len(batches))
        for k in reversed(range(len(layers))):
            gradient = np.concatenate([values[k].T @ pull, pull.sum(axis=0, keepdims=True)])
            if k:
                pull = pull @ layers[k][:-1].T * slopes[k - 1]
            means[k] += 0.1 * (gradient - means[k])
            squares[k] += max(0.01, 1 / (step + 1)) * (gradient * gradient - squares[k])
            layers[k] -= rate * (means[k] / (np.sqrt(squares[k]) + 1e-8) + decay * layers[k])
