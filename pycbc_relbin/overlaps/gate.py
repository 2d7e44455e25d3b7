"""A gate on the template, as ``gaussian_noise`` applies the gates of ``[data]``.

A gate is a real window in time, so in <d|h> it can act on the overwhitened data instead, once and
exactly. In <h|h> it must act on the waveform, which takes a pair of Fourier transforms.
"""

from dataclasses import dataclass

import numpy as np
from pycbc.strain import gate_data
from pycbc.types import TimeSeries
from scipy import fft

from pycbc_relbin.arrays import ComplexArray, FloatArray

Spans = tuple[tuple[float, float, float], ...]  # each a GPS time, a half-width and a taper


@dataclass(frozen=True)
class Gate:
    """PyCBC rounds ``spans`` to the samples of each template, whose ``rate`` falls with mass."""

    spans: Spans
    rate: float
    window: FloatArray

    @classmethod
    def of(cls, spans: Spans, rate: float, epoch: float, delta_f: float, length: int) -> "Gate":
        """For data of ``length`` frequencies."""
        ones = TimeSeries(np.ones(round(rate / delta_f)), 1 / rate, epoch=epoch)
        theirs, size = gate_data(ones, spans).numpy(), 2 * (length - 1)
        window = np.interp(np.arange(size) * len(theirs) / size, np.arange(len(theirs)), theirs)
        return cls(spans, rate, window)

    def __call__(self, values: ComplexArray, first: int) -> ComplexArray:
        """Gate a real signal. ``values`` is (..., frequency), from index ``first`` of the grid."""
        band = slice(first, first + values.shape[-1])
        spectrum = np.zeros((*values.shape[:-1], len(self.window) // 2 + 1), dtype=complex)
        spectrum[..., band] = values
        return fft.rfft(fft.irfft(spectrum) * self.window)[..., band]

    def at_any_phase(self, values: ComplexArray, first: int) -> ComplexArray:
        """The same without the leak from negative frequencies, which depends on the phase."""
        band = slice(first, first + values.shape[-1])
        gated = np.empty(values.shape, dtype=complex)
        for row in np.ndindex(values.shape[:-1]):
            spectrum = np.zeros(len(self.window), dtype=complex)
            spectrum[band] = values[row]
            gated[row] = fft.fft(fft.ifft(spectrum) * self.window)[band]
        return gated
