"""A response that varies with frequency, split into functions of the sky and of frequency.

Five harmonics of sidereal time span the antenna pattern. The changing delay and the arms' transfer
function add a few smooth terms. All are found at once, by an SVD of the responses over the whole
sky. A direction's coefficients are then its responses at as many frequencies.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg
from scipy.interpolate import make_interp_spline

from pycbc_relbin.arrays import ComplexArray, FloatArray
from pycbc_relbin.binning.network_weights import lumped
from pycbc_relbin.binning.quadrature import Quadrature
from pycbc_relbin.waveforms.network import Network
from pycbc_relbin.waveforms.response import responses

_DIRECTIONS, _FREQUENCIES = 100, 160
_ERROR = 1e-5  # of a typical direction's strain, in the worst one: 0.01 in lnL at SNR 1000
_LEAST_POWER = 1e-6  # at a frequency, over the mean


@dataclass(frozen=True)
class ResponseBasis:
    """Each function is 1 at one of the ``frequencies``, with its ``turns``, and 0 at the others.

    The columns of ``spread`` are the principal axes of the coefficients over the sky, each as long
    as their standard deviation along it.
    """

    frequencies: FloatArray
    turns: ComplexArray
    spline: Any  # in ln f, of (function, carrier)
    spread: ComplexArray

    @staticmethod
    def grid(quadrature: Quadrature) -> FloatArray:
        """The frequencies at which `of` needs the Earth's turns."""
        return np.geomspace(quadrature.edges[0], quadrature.edges[-1], _FREQUENCIES)

    @classmethod
    def of(cls, network: Network, quadrature: Quadrature, turns: ComplexArray) -> "ResponseBasis":
        """``turns`` is (carrier, frequency)."""
        grid, steps = cls.grid(quadrature), np.arange(_DIRECTIONS) + 0.5
        frequencies = np.tile(grid, len(turns))
        sky = steps * np.pi * (1 + 5**0.5), np.arcsin(2 * steps / _DIRECTIONS - 1)  # Fibonacci's
        examples = responses(network, *sky, 0.0, turns.ravel(), frequencies)
        examples = examples.reshape(-1, len(frequencies))
        power = np.abs([lumped(grid, quadrature.points, x) for x in quadrature.power.sum(axis=0)])
        weighted = examples * np.sqrt(power + _LEAST_POWER * power.mean()).ravel()
        allowed = _ERROR * np.linalg.norm(weighted) / np.sqrt(len(weighted))
        left, _, right = linalg.svd(weighted, full_matrices=False)
        for size in range(1, len(right) + 1):
            nodes = linalg.qr(right[:size], mode="r", pivoting=True)[1][:size]
            rebuilt = weighted[:, nodes] @ np.linalg.solve(right[:size, nodes], right[:size])
            if np.linalg.norm(rebuilt - weighted, axis=1).max() < allowed:
                break
        functions = left[:, :size].conj().T @ examples
        functions = np.linalg.solve(functions[:, nodes], functions).reshape(size, len(turns), -1)
        spline = make_interp_spline(np.log(grid), functions, k=5, axis=2)
        axes, sizes, _ = linalg.svd(examples[:, nodes].T, full_matrices=False)
        spread = axes * sizes / np.sqrt(len(examples))
        return cls(frequencies[nodes], turns.ravel()[nodes], spline, spread)

    def functions(self, frequencies: FloatArray) -> ComplexArray:
        """As (carrier, function, frequency)."""
        return np.asarray(self.spline(np.log(frequencies))).swapaxes(0, 1)

    def coefficients(
        self, network: Network, ra: FloatArray | float, dec: FloatArray | float, time: float
    ) -> ComplexArray:
        """Those of F+ and Fx at polarisation 0, as (direction, detector, 2, function)."""
        return responses(network, ra, dec, time, self.turns, self.frequencies)
