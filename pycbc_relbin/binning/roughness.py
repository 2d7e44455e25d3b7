"""How much of a ratio is too fine for the nodes, judged from its values at the nodes alone.

A few precessing waveforms have a sharp turn, or a ripple at nearly equal masses, which no
reasonable number of nodes would follow. High differences from node to node show them.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pycbc_relbin.arrays import ComplexArray, FloatArray

_STENCIL = 7  # nodes: its difference is blind to what a quintic spline follows


class Roughness:
    """``power`` is the squared SNR at each node."""

    def __init__(self, nodes: FloatArray, power: FloatArray) -> None:
        places = sliding_window_view(np.log(nodes), _STENCIL)
        weights = 1 / (places[:, :, None] - places[:, None] + np.eye(_STENCIL)).prod(axis=2)
        weights /= np.linalg.norm(weights, axis=1, keepdims=True)
        self._weights = (
            weights * np.sqrt(sliding_window_view(power, _STENCIL).mean(axis=1))[:, None]
        )
        self._amplitude = np.sqrt(power)

    def __call__(self, ratios: ComplexArray) -> float:
        """The norm of the differences over that of the waveform; ``ratios`` is (any, node)."""
        differences = (sliding_window_view(ratios, _STENCIL, axis=1) * self._weights).sum(axis=2)
        return float(np.linalg.norm(differences) / np.linalg.norm(ratios * self._amplitude))
