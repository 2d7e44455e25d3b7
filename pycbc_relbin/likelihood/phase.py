"""The integral over ``coa_phase`` when it is not one overall factor, or its prior is not uniform.

Harmonic ``n`` turns as ``exp(i n phase)``, so <d|h> and <h|h> are short Fourier series in it.
They are scanned on a coarse grid, and summed on a fine one wherever the scan leaves a chance.
"""

import math
from typing import NamedTuple

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray
from pycbc_relbin.compiled import compiled
from pycbc_relbin.likelihood.distance import DistanceTable, integrate_many
from pycbc_relbin.prior.quantiles import Quantiles

_COARSE = 48
_NEGLIGIBLE = 12.0


class PhaseGrid(NamedTuple):
    """``turns`` is ``exp(i n phase)`` as (cell, n); it is empty if the phase is not summed."""

    harmonics: IntArray
    turns: ComplexArray
    log_prior: FloatArray

    @classmethod
    def of(cls, harmonics: IntArray, prior: Quantiles | None, snr: float) -> "PhaseGrid":
        if prior is None:
            return cls(harmonics, np.empty((0, 0), dtype=complex), np.empty(0))
        # The midpoint rule is exact to 1e-5 at 1.3 standard deviations a cell, but not at an edge.
        cells = 12 * snr + 60 if is_uniform(prior) else 400 * snr + 2000
        count = _COARSE * (int(cells / _COARSE) | 1)
        highest = max(np.ptp(harmonics), np.abs(harmonics).max())
        turns = np.exp(1j * np.outer(_centres_of_mass(prior, count), np.arange(highest + 1)))
        with np.errstate(divide="ignore"):
            return cls(harmonics, turns, np.log(prior.folded_cells(count, 2 * np.pi)))


def is_uniform(prior: Quantiles) -> bool:
    cells = prior.folded_cells(64, 2 * np.pi)
    return bool(np.ptp(cells) < 1e-3 * cells.mean())


def _centres_of_mass(prior: Quantiles, count: int) -> FloatArray:
    """A cell that the prior covers only in part is represented by the middle of that part."""
    parts = prior.folded_cells(16 * count, 2 * np.pi).reshape(count, 16) + 1e-300
    return (parts * cell_centres(16 * count).reshape(count, 16)).sum(axis=1) / parts.sum(axis=1)


def cell_centres(count: int) -> FloatArray:
    return (np.arange(count) + 0.5) * 2 * np.pi / count


@compiled
def fourier_series(
    d_h: ComplexArray, h_h: ComplexArray, harmonics: IntArray, series: ComplexArray
) -> None:
    """Fill ``series``, (2, n), with the terms of Re <d|h> and of <h|h> in ``exp(i n phase)``."""
    series[:] = 0
    for a, n in enumerate(harmonics):
        series[0, abs(n)] += d_h[a] if n >= 0 else d_h[a].conjugate()
        for b, m in enumerate(harmonics):
            if m >= n:
                series[1, m - n] += h_h[a, b] * (2 if m > n else 1)


@compiled
def _at_cell(series: ComplexArray, turns: ComplexArray, cell: int) -> tuple[float, float]:
    overlap = h_h = 0.0
    for n in range(series.shape[1]):
        turn = turns[cell, n]
        overlap += series[0, n].real * turn.real - series[0, n].imag * turn.imag
        h_h += series[1, n].real * turn.real - series[1, n].imag * turn.imag
    return overlap, h_h


@compiled
def _best(overlap: float, h_h: float, least: float, most: float) -> float:
    scale = min(max(overlap / max(h_h, 1e-300), least), most)
    return scale * (overlap - scale * h_h / 2)


@compiled
def integrate_phase(
    d_h: ComplexArray, h_h: ComplexArray, grid: PhaseGrid, distances: DistanceTable
) -> FloatArray:
    """lnL, for ``d_h`` as (point, harmonic) and ``h_h`` as (point, harmonic, harmonic)."""
    turns, log_prior, count = grid.turns, grid.log_prior, len(grid.turns)
    least = most = 1.0
    if len(distances.breaks):
        least, most = math.exp(distances.breaks[0]), math.exp(distances.breaks[-1])
    fine, loglr = count // _COARSE, np.empty(len(d_h))
    series = np.empty((2, turns.shape[1]), dtype=np.complex128)
    scan = np.empty(_COARSE)
    overlaps, norms, bounds, priors = np.empty((4, count))
    possible = np.array([log_prior[c * fine : (c + 1) * fine].max() for c in range(_COARSE)])
    for i in range(len(d_h)):
        fourier_series(d_h[i], h_h[i], grid.harmonics, series)
        top = -np.inf
        for c in range(_COARSE):
            scan[c] = _best(*_at_cell(series, turns, c * fine + fine // 2), least, most)
            top = max(top, scan[c] + log_prior[c * fine + fine // 2])
        found = 0
        for c in range(_COARSE):
            rise = max(abs(scan[c] - scan[c - 1]), abs(scan[c] - scan[(c + 1) % _COARSE]))
            if scan[c] + 0.6 * rise + possible[c] >= top - _NEGLIGIBLE:
                for cell in range(c * fine, (c + 1) * fine):
                    overlaps[found], norms[found] = _at_cell(series, turns, cell)
                    priors[found] = log_prior[cell]
                    bounds[found] = (
                        _best(overlaps[found], norms[found], least, most) + priors[found]
                    )
                    top = max(top, bounds[found])
                    found += 1
        kept = 0
        for n in range(found):
            if bounds[n] > top - _NEGLIGIBLE:
                overlaps[kept], norms[kept], priors[kept] = overlaps[n], norms[n], priors[n]
                kept += 1
        loglr[i] = log_sum(integrate_many(overlaps[:kept], norms[:kept], distances), priors)
    return loglr


@compiled
def log_sum(loglr: FloatArray, log_weights: FloatArray) -> float:
    top, total = -np.inf, 0.0
    for i in range(len(loglr)):
        if math.isnan(loglr[i]):
            return np.nan
        top = max(top, loglr[i] + log_weights[i])
    for i in range(len(loglr)):
        excess = loglr[i] + log_weights[i] - top
        if excess > -30:
            total += math.exp(excess)
    return top + math.log(total)
