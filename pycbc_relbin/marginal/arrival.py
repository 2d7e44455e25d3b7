"""Points for the integral over ``tc`` alone, placed anew for each waveform.

The prior's range is cut into cells. Those that could hold a share of the integral are halved
until they are narrower than the peak, and then get Gauss points.
"""

from collections.abc import Callable

import numpy as np

from pycbc_relbin.arrays import FloatArray

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
_NEGLIGIBLE = 14.0
_SPLIT = 4


def arrival_points(
    log_integrand: Callable[[FloatArray], FloatArray], start: float, stop: float, frequency: float
) -> tuple[FloatArray, FloatArray]:
    """Times and log weights, for a signal of root-mean-square ``frequency``."""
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
