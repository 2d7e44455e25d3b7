"""Summary data of high degree: a sum over the full grid as a sum over a few thousand points.

Within a bin, a smooth function is the polynomial through its values at the bin's Gauss points.
So a sum over the grid of anything times a smooth function is a weighted sum over those points.
The weights are the paper's A0, A1, ... and B0, B1, ... in another basis. They are made in one
pass over the grid, and nothing after that depends on the duration.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray
from pycbc_relbin.binning.kernels import phasor
from pycbc_relbin.compiled import compiled


@dataclass(frozen=True)
class Quadrature:
    """Weights for ratios ``r`` of shape (detector, carrier, point).

    ``<d|h> = sum(overlap * r)`` and ``<h|h> = sum(norm[k, m, n] * conj(r[k, m]) * r[k, n])``.
    """

    edges: FloatArray
    points: FloatArray
    overlap: ComplexArray
    norm: ComplexArray

    @property
    def power(self) -> FloatArray:
        """Each carrier's squared SNR at each point, as (detector, carrier, point)."""
        return np.einsum("kmmi->kmi", self.norm).real

    @property
    def main_power(self) -> FloatArray:
        """That of the first carrier that each detector sees, as (detector, point); not negative."""
        return np.array([np.abs(rows[np.argmax(rows.any(axis=1))]) for rows in self.power])


def gauss_points(edges: FloatArray, order: int) -> FloatArray:
    """The ``order`` Gauss-Legendre points of every bin, in rising order."""
    centres, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    return (centres[:, None] + halves[:, None] * _rule(order)[0]).ravel()


def fold(
    frequencies: FloatArray, terms: ComplexArray, edges: FloatArray, order: int
) -> ComplexArray:
    """Weights at the Gauss points that stand for ``terms``, which is (series, frequency).

    Frequencies beyond the edges count toward the outermost bins.
    """
    moments = np.zeros((len(terms), len(edges) - 1, order), dtype=complex)
    bounds = np.searchsorted(frequencies, edges)
    bounds[0], bounds[-1] = 0, len(frequencies)
    _add_moments(frequencies, np.ascontiguousarray(terms, dtype=complex), edges, bounds, moments)
    return (moments @ _rule(order)[1]).reshape(len(terms), -1)


def lagrange_matrix(order: int, finer_order: int) -> FloatArray:
    """From values at one bin's Gauss points to those at a finer rule's, as (finer, order)."""
    return legendre.legvander(_rule(finer_order)[0], order - 1) @ _rule(order)[1]


@cache
def _rule(order: int) -> tuple[FloatArray, FloatArray]:
    points = legendre.leggauss(order)[0]
    return points, np.linalg.inv(legendre.legvander(points, order - 1))


@compiled
def _add_moments(
    frequencies: FloatArray,
    terms: ComplexArray,
    edges: FloatArray,
    bounds: IntArray,
    moments: ComplexArray,
) -> None:
    bins, order = moments.shape[1:]
    block = 512
    x, low, high = np.empty(block), np.empty(block), np.empty(block)
    real, imag = np.empty((len(terms), block)), np.empty((len(terms), block))
    for b in range(bins):
        centre, scale = (edges[b] + edges[b + 1]) / 2, 2 / (edges[b + 1] - edges[b])
        for start in range(bounds[b], bounds[b + 1], block):
            count = min(block, bounds[b + 1] - start)
            for i in range(count):
                x[i], low[i], high[i] = (frequencies[start + i] - centre) * scale, 0.0, 1.0
            for s in range(len(terms)):
                for i in range(count):
                    real[s, i], imag[s, i] = terms[s, start + i].real, terms[s, start + i].imag
            for n in range(order):
                for s in range(len(terms)):
                    real_sum = imag_sum = 0.0
                    for i in range(count):
                        real_sum += real[s, i] * high[i]
                        imag_sum += imag[s, i] * high[i]
                    moments[s, b, n] += complex(real_sum, imag_sum)
                rise, fall = (2 * n + 1) / (n + 1), n / (n + 1)
                for i in range(count):  # Legendre's recurrence
                    low[i], high[i] = high[i], rise * x[i] * high[i] - fall * low[i]


@compiled
def time_shifts(frequencies: FloatArray, start: float, step: float, count: int) -> ComplexArray:
    """``exp(-2 pi i f t)`` on evenly spaced times, as (time, frequency)."""
    shifts = np.empty((count, len(frequencies)), dtype=np.complex128)
    turn = np.empty(len(frequencies), dtype=np.complex128)
    for i, frequency in enumerate(frequencies):
        turn[i] = phasor(-2 * np.pi * frequency * step)
        shifts[0, i] = phasor(-2 * np.pi * frequency * start)
    for row in range(1, count):
        for i in range(len(frequencies)):
            shifts[row, i] = shifts[row - 1, i] * turn[i]
    return shifts
