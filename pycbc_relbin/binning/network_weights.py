"""Weights on the nodes for a network of detectors, tabulated over arrival time.

<h|h> is the exact norm of the interpolated waveform, a banded quadratic form. So the binned
likelihood is the true likelihood of a slightly different waveform: its errors largely cancel
between <d|h> and <h|h>, and it cannot rise far above the true peak however the nodes alias.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pycbc_relbin.arrays import ComplexArray, FloatArray
from pycbc_relbin.binning.aliasing import FrequencyBasis, PenalizedBasis
from pycbc_relbin.binning.basis import Matrix, SplineBasis
from pycbc_relbin.binning.quadrature import Quadrature, time_shifts
from pycbc_relbin.errors import InputError

TAPS = 6  # rows of the table that are interpolated to give one arrival time
_TAP_ERROR = 4.9e-3  # of that interpolation, in units of (2 pi f step) ** TAPS
_MOST_TABLE_BYTES = 4e9


@dataclass(frozen=True)
class TimeGrid:
    """Evenly spaced arrival times; ``start`` has one entry for each detector."""

    start: FloatArray
    step: float
    count: int

    @classmethod
    def covering(cls, earliest: FloatArray, latest: FloatArray, step: float) -> "TimeGrid":
        count = int(np.ceil(np.max(latest - earliest) / step)) + TAPS + 1
        return cls(earliest - TAPS // 2 * step, step, count)

    def position(self, times: FloatArray) -> FloatArray:
        """Where ``times``, which is (..., detector), fall among all detectors' rows end to end."""
        within = np.clip((times - self.start) / self.step, 2, self.count - 3.000001)
        return within + self.count * np.arange(len(self.start))


@dataclass(frozen=True)
class Weights:
    """What the kernels read.

    ``overlap`` is (detector, carrier, time, node). ``gram`` is (detector, carrier, node, offset):
    the upper band of the form, its diagonal halved. ``cross`` is (detector, carrier, carrier,
    node), for products of two carriers' ratios. ``fit`` finds a ratio's time shift. Its first row
    weighs the steps in phase from node to node, and ends with the least curvature to assume; its
    second is the squared SNR at each node. ``misses`` are those of a `PenalizedBasis`.
    """

    nodes: FloatArray
    times: TimeGrid
    overlap: ComplexArray
    gram: FloatArray | ComplexArray
    cross: ComplexArray
    fit: FloatArray
    misses: Matrix | None = None


def time_step(points: FloatArray, power: FloatArray, error: float) -> float:
    """The spacing of times that errs by ``error`` in lnL, for squared SNR ``power``."""
    omega, power = 2 * np.pi * points, np.abs(power)
    bound = power @ omega**TAPS + np.sqrt(power @ omega ** (2 * TAPS))  # signal, then noise
    return float(min((error / (_TAP_ERROR * bound)) ** (1 / TAPS), 2 / omega[-1]))


def tabulate(
    points: FloatArray, terms: ComplexArray, times: TimeGrid, detector: int
) -> ComplexArray:
    """Sums over ``terms``, which is (point, series), at each of one detector's times."""
    rows = max(1, 500_000 // len(points))
    first = times.start[detector]
    return np.concatenate(
        [
            time_shifts(points, first + row * times.step, times.step, min(rows, times.count - row))
            @ terms
            for row in range(0, times.count, rows)
        ]
    )


def fold_onto_nodes(quadrature: Quadrature, basis: FrequencyBasis, times: TimeGrid) -> Weights:
    points, nodes = quadrature.points, basis.nodes
    detectors, carriers = quadrature.overlap.shape[:2]
    shape = (detectors, carriers, times.count, len(nodes))
    if 16 * np.prod(shape, dtype=float) > _MOST_TABLE_BYTES:
        raise InputError(
            f"{len(nodes)} nodes at {times.count} arrival times need more than "
            f"{_MOST_TABLE_BYTES / 1e9:.0f} GB. Narrow the prior on tc, or raise tolerance "
            "or epsilon."
        )
    matrix = basis.matrix(points)
    overlap = np.empty(shape, dtype=complex)
    for k, m in np.ndindex(detectors, carriers):
        overlap[k, m] = tabulate(points, _scale_rows(matrix, quadrature.overlap[k, m]), times, k)
    # A product of two ratios is not in the span of an SVD basis, but it is smooth.
    lumping = matrix if not np.iscomplexobj(matrix) else SplineBasis(nodes, 1).matrix(points)
    cross = (quadrature.norm.reshape(-1, len(points)) @ lumping).reshape(
        *quadrature.norm.shape[:3], -1
    )
    fit = shift_fit(nodes, points, quadrature.main_power.sum(axis=0))
    return Weights(
        nodes,
        times,
        overlap,
        _banded_gram(matrix, quadrature.power, basis),
        np.ascontiguousarray(cross),
        fit,
        basis.misses() if isinstance(basis, PenalizedBasis) else None,
    )


def lumped(nodes: FloatArray, points: FloatArray, power: FloatArray) -> FloatArray:
    """The ``power`` at the points, shared out among the nodes on either side."""
    places = np.interp(points, nodes, np.arange(len(nodes)))
    below = np.minimum(places.astype(int), len(nodes) - 2)
    lower = np.bincount(below, power * (below + 1 - places), len(nodes))
    return np.add(lower, np.bincount(below + 1, power * (places - below), len(nodes)), dtype=float)


def shift_fit(nodes: FloatArray, points: FloatArray, power: FloatArray) -> FloatArray:
    """``Weights.fit``."""
    # Near merger the phase can run away, so the line is fitted without it.
    early = power * (np.cumsum(power) < 0.92 * power.sum() + power[0] + power[1])
    least_curvature = (2 * np.pi) ** 2 * np.cov(points, aweights=early, bias=True)
    slopes = np.append(_slope_weights(nodes, points, early), least_curvature)
    return np.array([slopes, lumped(nodes, points, power)])


def _slope_weights(nodes: FloatArray, points: FloatArray, power: FloatArray) -> FloatArray:
    """Least squares for the time shift, applied to a phase that is linear between nodes."""
    lever = power * (points - np.average(points, weights=power))
    lever /= 2 * np.pi * (lever @ points)
    beyond = np.append(np.cumsum(lever[::-1])[::-1], 0)
    interval = np.clip(np.searchsorted(nodes, points) - 1, 0, len(nodes) - 2)
    part = (points - nodes[interval]) / np.diff(nodes)[interval]
    later = beyond[np.searchsorted(interval, np.arange(len(nodes) - 1), side="right")]
    return np.bincount(interval, lever * part, len(nodes) - 1) + later


def _scale_rows(matrix: Matrix, scale: FloatArray | ComplexArray) -> Matrix:
    if isinstance(matrix, sparse.csr_array):
        return sparse.diags_array(scale) @ matrix
    return scale[:, None] * matrix


def penalized_power(power: FloatArray) -> FloatArray:
    """As (detector, carrier). Only the first counts: a faint mode's ratio may well be large."""
    totals = power.sum(axis=2)
    return totals * (np.arange(totals.shape[1]) == np.argmax(totals > 0, axis=1)[:, None])


def with_aliasing_penalty(gram: Matrix, basis: FrequencyBasis, total_power: float) -> Matrix:
    if not isinstance(basis, PenalizedBasis):
        return gram
    misses = sparse.csr_array(basis.misses()) if sparse.issparse(gram) else basis.misses()
    return gram + total_power * (misses.conj().T @ misses)


def _banded_gram(
    matrix: Matrix, power: FloatArray, basis: FrequencyBasis
) -> FloatArray | ComplexArray:
    rows = power.reshape(-1, power.shape[-1])
    grams = [
        with_aliasing_penalty(matrix.conj().T @ _scale_rows(matrix, row), basis, float(total))
        for row, total in zip(rows, penalized_power(power).ravel(), strict=True)
    ]
    band = upper_band(grams, whole=np.iscomplexobj(matrix))
    return band.reshape(*power.shape[:2], *band.shape[1:])


def upper_band(grams: Sequence[Matrix], whole: bool) -> FloatArray | ComplexArray:
    """As (form, node, offset). Unless ``whole``, it ends at the first negligible diagonal."""
    diagonals = [np.array([gram.diagonal() / 2 for gram in grams])]
    negligible = 1e-11 * np.abs(diagonals[0]).sum(axis=1, keepdims=True)
    for offset in range(1, grams[0].shape[0]):
        diagonal = np.array([gram.diagonal(offset) for gram in grams])
        if not whole and np.all(np.abs(diagonal) <= negligible):
            break
        diagonals.append(np.pad(diagonal, ((0, 0), (0, offset))))
    return np.stack(diagonals, axis=-1)
