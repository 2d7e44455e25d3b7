"""As few nodes as meet the tolerance.

A spline's nodes are moved until each interval holds the same share of the squared error, and
their number follows the error's known rate of fall. An SVD basis grows until it is good enough.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.ndimage import convolve1d

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray
from pycbc_relbin.binning.basis import Basis, SingularVectors, SplineBasis

_LEAST_NODES, _MOST_NODES = 10, 3000
_SPLINE_MARGIN, _SVD_MARGIN = 0.6, 0.25  # an SVD basis fails faster outside its examples


class Trial(Protocol):
    """Candidate ``points``; ``power``, (carrier, point); ``ratios``, (sample, carrier, point)."""

    points: FloatArray
    power: FloatArray
    ratios: ComplexArray

    def errors(self, basis: Basis) -> FloatArray: ...


@dataclass(frozen=True)
class Choice:
    basis: Basis
    error: float  # in lnL, at 99% of the samples
    good: bool

    @classmethod
    def of(cls, basis: Basis, errors: FloatArray, target: float) -> "Choice":
        error = float(np.quantile(np.minimum(errors, 1e30), 0.99))
        return cls(basis, error, error <= target)

    def rank(self) -> tuple[bool, float]:
        return not self.good, len(self.basis.nodes) if self.good else self.error


def place_spline(trial: Trial, degree: int, tolerance: float, refinements: int = 5) -> Choice:
    """Once the tolerance is met, up to ``refinements`` more tries look for fewer nodes."""
    points, target = trial.points, _SPLINE_MARGIN * tolerance
    most = min(_MOST_NODES, 2 * len(points) // 3)
    indices = _spaced(np.log(points) + 3 * points / points[-1], min(24, most))
    choices: list[Choice] = []
    too_few, tries = _LEAST_NODES - 1, 0
    for _ in range(30):
        basis = SplineBasis(points[indices], degree)
        errors = trial.errors(basis)
        choices.append(choice := Choice.of(basis, errors, target))
        best = min(choices, key=Choice.rank)
        growth = np.clip((choice.error / target) ** (1 / (degree + 1)), 0.7, 1.8)
        count = int(np.ceil(len(indices) * (growth if best.good else max(growth, 1.08))))
        if best.good:
            tries += 1
            if tries > 2 and not choice.good:
                too_few = max(too_few, len(indices))
            if tries > refinements or (tries > 2 and len(best.basis.nodes) <= too_few + 1):
                break
            count = min(max(count, too_few + 1), len(best.basis.nodes) - 1)
        elif len(indices) >= most or _stalled(choices):
            break
        indices = _spaced(
            _demand(trial, basis, indices, errors), min(max(count, _LEAST_NODES), most)
        )
    return best


def _stalled(choices: list[Choice]) -> bool:
    """Whether the ratio is resolved, and yet twice the nodes did no better."""
    latest = choices[-1]
    fewer = [c.error for c in choices if 2 * len(c.basis.nodes) <= len(latest.basis.nodes)]
    return latest.error < 0.3 and latest.error > 0.8 * min(fewer, default=np.inf)


def _demand(trial: Trial, basis: SplineBasis, indices: IntArray, errors: FloatArray) -> FloatArray:
    """A function of the points that rises across each interval by as much as it wants nodes."""
    points = trial.points
    ratios = trial.ratios[np.argsort(-errors)[:48]].swapaxes(0, 1).reshape(-1, len(points))
    misses = np.abs(basis.matrix(points) @ ratios[:, indices].T - ratios.T) ** 2
    energy = (misses.reshape(len(points), len(trial.power), -1).sum(axis=2) * trial.power.T).sum(
        axis=1
    )
    shares = np.add.reduceat(energy, indices[:-1]) + 1e-6 * energy.sum() / len(indices) + 1e-300
    knots = np.log(points[indices])
    log_density = np.log(shares) / (2 * basis.degree + 3) - np.log(np.diff(knots))
    # Splines ring where the spacing jumps.
    density = np.exp(convolve1d(log_density, [0.15, 0.7, 0.15], mode="nearest"))
    return np.interp(np.log(points), knots, np.append(0, np.cumsum(density * np.diff(knots))))


def _spaced(measure: FloatArray, count: int) -> IntArray:
    """``count`` distinct points at nearly equal steps of ``measure``, the ends among them."""
    steps = np.linspace(measure[0], measure[-1], count)
    ideal = np.rint(np.interp(steps, measure, np.arange(len(measure)))).astype(int)
    ideal[[0, -1]] = 0, len(measure) - 1
    offsets = np.maximum.accumulate(ideal - np.arange(count))
    return np.minimum(offsets, len(measure) - count) + np.arange(count)


def grow_svd(trial: Trial, examples: ComplexArray, unseen: slice, tolerance: float) -> Choice:
    """The basis is made from ``examples``, and judged on the ``unseen`` samples."""
    spectrum = SingularVectors.of(trial.points, examples, trial.power.sum(axis=0))
    choices, size = [], 4
    while True:
        basis = spectrum.basis(min(size, len(spectrum.vectors)))
        choices.append(Choice.of(basis, trial.errors(basis)[unseen], _SVD_MARGIN * tolerance))
        size += 1 + size // 24 + (size // 4 if choices[-1].error > 100 * tolerance else 0)
        if choices[-1].good or size > len(spectrum.vectors):
            return min(choices, key=Choice.rank)
