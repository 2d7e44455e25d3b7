"""Newton's method in the unit cube, from many starts at once, for a function that takes arrays."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from pycbc_relbin.arrays import FloatArray


def climb_all(
    height: Callable[[FloatArray], FloatArray], x: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The tops reached from the rows of ``x``, and the size of the curvature at each."""
    count, dimensions = x.shape
    step = 3e-5
    unit = np.eye(dimensions)
    pairs = list(combinations(range(dimensions), 2))
    stencil = step * np.array([0 * unit[0], *unit, *-unit, *[unit[a] + unit[b] for a, b in pairs]])
    dampings = np.array([0.3, 10, 300, 1e4, 1e6])[:, None, None]
    for _ in range(25):
        x = np.clip(x, 2 * step, 1 - 2 * step)
        values = height((x[:, None] + stencil).reshape(-1, dimensions)).reshape(count, -1)
        centre = values[:, :1]
        up = values[:, 1 : 1 + dimensions]
        down = values[:, 1 + dimensions : 1 + 2 * dimensions]
        hessian = (up + down - 2 * centre)[:, :, None] * unit
        for n, (a, b) in enumerate(pairs, 1 + 2 * dimensions):
            hessian[:, a, b] = hessian[:, b, a] = values[:, n] - up[:, a] - up[:, b] + centre[:, 0]
        curvatures, axes = np.linalg.eigh(hessian / step**2)
        along = np.einsum("nab,na->nb", axes, (up - down) / (2 * step))
        trials = np.clip(
            x + np.einsum("nab,tnb->tna", axes, along / (np.abs(curvatures) + dampings)), 0, 1
        )
        heights = height(trials.reshape(-1, dimensions)).reshape(len(dampings), count)
        gain = heights.max(axis=0) - centre[:, 0]
        x = np.where(gain[:, None] > 0, trials[heights.argmax(axis=0), np.arange(count)], x)
        if gain.max() < 3e-3:
            break
    return x, axes * np.abs(curvatures)[:, None] @ axes.swapaxes(1, 2)
