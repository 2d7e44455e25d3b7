"""How much of a ratio is too fine for the nodes, judged from its values at the nodes alone.

A few precessing waveforms have a sharp turn, or a ripple at nearly equal masses, which no
reasonable number of nodes would follow. High differences from node to node show them.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pycbc_relbin.arrays import ComplexArray, FloatArray, IntArray
from pycbc_relbin.compiled import compiled

_STENCIL = 7  # nodes: its difference is blind to what a quintic spline follows


class Roughness:
    """``power`` is the squared SNR, as (carrier, node). Each mode has one of ``carriers``.

    The aliasing penalty's ``misses`` count too, since it magnifies a ripple at one of its probes.
    """

    def __init__(
        self, nodes: FloatArray, power: FloatArray, carriers: IntArray, misses: FloatArray | None
    ) -> None:
        misses = np.zeros((0, len(nodes))) if misses is None else misses
        self._misses, self._penalized = np.sqrt(power[0].sum()) * misses.T + 0j, carriers == 0
        places = sliding_window_view(np.log(nodes), _STENCIL)
        weights = 1 / (places[:, :, None] - places[:, None] + np.eye(_STENCIL)).prod(axis=2)
        self._weights = weights / np.linalg.norm(weights, axis=1, keepdims=True)
        self._power = power[carriers]
        self._smoothed = sliding_window_view(self._power, _STENCIL, axis=1).mean(axis=2)

    def __call__(self, ratios: ComplexArray) -> float:
        """The differences' norm over the waveform's; ``ratios`` is (mode, polarisation, node)."""
        missed = ratios[self._penalized].sum(axis=0) @ self._misses
        tables = self._weights, self._smoothed, self._power
        return _roughness(np.ascontiguousarray(ratios), *tables, np.vdot(missed, missed).real)


@compiled
def _roughness(
    ratios: ComplexArray,
    weights: FloatArray,
    smoothed: FloatArray,
    power: FloatArray,
    residual: float,
) -> float:
    whole = 0.0
    for m in range(len(ratios)):
        for ratio in ratios[m]:
            for j in range(len(weights)):
                difference = 0j
                for n in range(_STENCIL):
                    difference += weights[j, n] * ratio[j + n]
                residual += smoothed[m, j] * (difference.real**2 + difference.imag**2)
            for j in range(len(ratio)):
                whole += power[m, j] * (ratio[j].real ** 2 + ratio[j].imag ** 2)
    return math.sqrt(residual / whole)
