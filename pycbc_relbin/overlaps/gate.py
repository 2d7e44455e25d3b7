"""A gate on the template, as ``gaussian_noise`` applies the gates of ``[data]``.

A gate is a real window in time, so in <d|h> it can act on the overwhitened data instead, once and
exactly. In <h|h> it must act on the waveform, which takes a pair of Fourier transforms.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from pycbc.strain import gate_data
from pycbc.types import TimeSeries
from scipy import fft

from pycbc_relbin.arrays import ComplexArray, FloatArray


@dataclass(frozen=True)
class Gate:
    window: FloatArray

    @classmethod
    def of(
        cls,
        gates: Sequence[tuple[float, float, float]],
        epoch: float,
        delta_f: float,
        samples: int,
        stop: int,
    ) -> "Gate":
        """PyCBC rounds a gate to the template's ``samples``; only indices below ``stop`` matter."""
        while samples < 1.5 * stop:
            samples *= 2
        window = gate_data(
            TimeSeries(np.ones(samples), 1 / (delta_f * samples), epoch=epoch), gates
        ).numpy()
        while len(window) > 3 * stop:
            window = window[::2]
        return cls(window.copy())

    def __call__(self, values: ComplexArray, first: int) -> ComplexArray:
        """``values`` is (..., frequency), from index ``first`` of the grid."""
        band = slice(first, first + values.shape[-1])
        gated = np.empty(values.shape, dtype=complex)
        for row in np.ndindex(values.shape[:-1]):
            spectrum = np.zeros(len(self.window), dtype=complex)
            spectrum[band] = values[row]
            gated[row] = fft.fft(fft.ifft(spectrum) * self.window)[band]
        return gated
