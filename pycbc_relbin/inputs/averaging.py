"""A PSD that is finer than the data, averaged over the resolution of the analysis.

A narrow line spreads its power over a whole frequency bin of the data. A sample of the PSD at the
bin's centre may miss the line, and the likelihood then takes that power for signal.
"""

import numpy as np

from pycbc_relbin.arrays import FloatArray

_BINS = 8  # rows are counted over this many, so that rounded frequencies do not pass for finer


def average_where_finer(
    psd: FloatArray, grid: FloatArray, frequencies: FloatArray, values: FloatArray, width: float
) -> None:
    """Overwrite ``psd``, on the even ``grid``, with the mean of ``values`` over ``width`` Hz.

    It is left alone wherever ``frequencies`` are no closer together than the grid's.
    """
    rows = np.unique(frequencies)
    reach = _BINS * (grid[1] - grid[0]) / 2
    if not np.any(rows[_BINS + 1 :] - rows[: -_BINS - 1] <= 2 * reach):
        return
    count = np.searchsorted(rows, grid + reach, "right") - np.searchsorted(rows, grid - reach)
    # The window stays centred, and off what lies below the cut-off, which is often a filler.
    room = np.minimum(grid - max(rows[0], grid[0]), rows[-1] - grid)
    finer = np.flatnonzero((count > _BINS + 1) & (room > 1e-6 * width))
    if not len(finer):
        return
    half = np.minimum(width / 2, room[finer])
    ends = np.column_stack([grid[finer] - half, grid[finer] + half]).ravel()
    knots = np.union1d(rows, ends)
    curve = np.exp(np.interp(np.log(knots), np.log(frequencies), np.log(values)))
    areas = np.append(np.diff(knots) * (curve[1:] + curve[:-1]) / 2, 0)
    # Not differences of a running sum, in which the seismic wall would drown all that follows.
    psd[finer] = np.add.reduceat(areas, np.searchsorted(knots, ends))[::2] / (2 * half)
