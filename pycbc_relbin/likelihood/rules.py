"""Quadrature rules, for integrals of one or two dimensions."""

from collections.abc import Callable

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.likelihood.points import Points
from pycbc_relbin.prior.quantiles import Quantiles

_MOST_GRID = 250_000
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
_NEGLIGIBLE = 14.0
_SPLIT = 4


def grid_size(dimensions: int, snr: float) -> tuple[int, bool]:
    """The cells in half a turn of each angle, and whether they resolve the peak."""
    wanted, most = int(2.2 * np.pi * (snr + 6)), int(_MOST_GRID ** (1 / dimensions))
    return min(wanted, most), wanted <= most


def grid_points(priors: dict[str, Quantiles], period: float, snr: float) -> Points:
    """A grid over the polarisation, folded into ``period``, the inclination, or both."""
    count, centres, log_masses = grid_size(len(priors), snr)[0], [], []
    for name, prior in priors.items():
        if name == "polarization":
            is_even = np.ptp(prior.folded_cells(16, period)) < 1e-6
            cells = int(count * period / np.pi) * (1 if is_even else 4)
            edges, masses = np.linspace(0, period, cells + 1), prior.folded_cells(cells, period)
        else:
            edges = np.linspace(prior.low, prior.high, count // 2 + 1)
            masses = np.diff(prior.level(edges))
        centres.append(((edges[1:] + edges[:-1]) / 2)[masses > 0])
        log_masses.append(np.log(masses[masses > 0]))
    columns = dict(zip(priors, map(np.ravel, np.meshgrid(*centres, indexing="ij")), strict=True))
    return Points(columns, np.sum(np.meshgrid(*log_masses, indexing="ij"), axis=0).ravel())


def arrival_points(
    log_integrand: Callable[[FloatArray], FloatArray], start: float, stop: float, frequency: float
) -> tuple[FloatArray, FloatArray]:
    """Times and log weights, for a signal of root-mean-square ``frequency``.

    The range is cut into cells. Those that could hold a share of the integral are split until
    they are narrower than the peak, and then get Gauss points.
    """
    count = int((stop - start) * frequency * 10) + 8
    width = (stop - start) / count
    centres = start + (np.arange(count) + 0.5) * width
    heights = log_integrand(centres)
    finite = heights[np.isfinite(heights)]
    # lnL swings by about its whole range in a cycle, which bounds how sharp a peak can be.
    curvature = (2 * np.pi * frequency) ** 2 * (2.5 * (np.ptp(finite) if len(finite) else 0) + 10)
    while True:
        sharpness = curvature * width**2
        centres = centres[
            ~(heights + sharpness / 8 + 3 * np.sqrt(sharpness) < heights.max() - _NEGLIGIBLE)
        ]
        if not sharpness > 5 or len(centres) > 100_000:
            break
        width /= _SPLIT
        centres = np.add.outer(centres, (np.arange(_SPLIT) - (_SPLIT - 1) / 2) * width).ravel()
        heights = log_integrand(centres)
    times = np.add.outer(centres, _GAUSS_POINTS * width / 2).ravel()
    return times, np.tile(np.log(_GAUSS_WEIGHTS * width / 2), len(centres))
