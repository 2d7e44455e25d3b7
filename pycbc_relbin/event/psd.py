"""A detector's usable band and its PSD, from as little as half a minute of strain.

Welch's estimate from so little scatters by a third at each frequency, which would cost SNR and
narrow the posterior falsely. So it is kept only at the lines, and is smoothed between them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from pycbc.types import TimeSeries
from scipy import signal, stats
from scipy.ndimage import binary_dilation

from pycbc_relbin.arrays import BoolArray, FloatArray

SEGMENT = 4  # seconds
LOWEST = 20.0  # Hz, as in the catalogues
_FLAT_TO = 0.79  # of the Nyquist frequency; above it the filter against aliasing sets in
_SMOOTHING, _LEAST_SMOOTHING = 0.05, 1.0  # half-widths: a share of the frequency, and Hz
_LINE_CHANCE, _LINE_WINGS = 5e-3, 2  # that noise passes for a line; frequencies on either side
_NEAR, _DRIFT = 6.0, 0.25  # seconds from the event, and the log of a level over the level there
_BANDS, _EXCESS = 10, 6.0  # in which a burst is looked for, and standard deviations

Span = tuple[float, float]


@dataclass(frozen=True)
class Periodograms:
    """``powers`` is (segment, frequency). ``centres`` are the segments' GPS times."""

    frequencies: FloatArray
    centres: FloatArray
    powers: FloatArray

    @classmethod
    def of(cls, strain: TimeSeries) -> "Periodograms":
        rate = round(strain.sample_rate)
        frequencies, times, powers = signal.spectrogram(
            strain.numpy(), rate, "hann", SEGMENT * rate, (SEGMENT - 1) * rate, detrend=False
        )
        kept = frequencies > 0.7 * LOWEST
        return cls(frequencies[kept], float(strain.start_time) + times, powers[kept].T + 1e-100)

    def band(self) -> tuple[float, float]:
        """It ends where a filter has taken the noise out, and so the signal too."""
        f = self.frequencies
        level = _smoothed(f, np.median(self.powers, axis=0), np.median)
        low, high = LOWEST, _FLAT_TO * f[-1]
        peak = int(np.argmax(level[f < 4 * LOWEST]))
        if f[peak] > LOWEST and level[f < 0.9 * LOWEST].max() < level[peak] / 4:
            low = np.ceil(1.15 * f[peak])
        for edge in np.geomspace(150, high, 200) if high > 150 else ():
            below, above = (f > edge / 2) & (f < edge / 1.1), (f > edge) & (f < 1.1 * edge)
            if level[above].max() < level[below].min() / 2:
                high = 0.96 * edge
                break
        return float(low), float(high // 10 * 10)

    def steady(self, gps: float, band: Span) -> BoolArray:
        """The segments that have the level of those near ``gps``, and no burst in any band."""
        inside = (self.frequencies >= band[0]) & (self.frequencies < band[1])
        powers, distances = self.powers[:, inside], np.abs(self.centres - gps)
        levels = np.median(powers / np.median(powers, axis=0), axis=1)
        usual = np.quantile(levels[distances <= distances.min() + _NEAR], 0.5, method="nearest")
        steady = np.abs(np.log(levels / usual)) < _DRIFT
        typical = np.median(powers[steady], axis=0)
        whitened = powers / np.maximum(
            typical, _smoothed(self.frequencies[inside], typical, np.mean)
        )
        starts = self.frequencies[inside].searchsorted(np.geomspace(*band, _BANDS + 1)[:-1])
        sums, counts = np.add.reduceat(whitened, starts, axis=1), np.diff([*starts, inside.sum()])
        excess = (sums / np.median(sums[steady], axis=0) - 1) * np.sqrt(counts / 2)
        calm = steady & (excess.max(axis=1) < _EXCESS)
        return calm if calm.any() else steady

    def apart_from(self, spans: Sequence[Span]) -> BoolArray:
        """The window is next to nothing in a segment's outermost half second."""
        reach, apart = SEGMENT / 2 - 0.5, np.ones(len(self.centres), bool)
        for start, end in spans:
            apart &= (self.centres + reach <= start) | (self.centres - reach >= end)
        return apart

    def psd(self, segments: BoolArray) -> FloatArray:
        f, mean = self.frequencies, self.powers[segments].mean(axis=0)
        # Segments that are a second apart overlap, and count about half each.
        scatter = stats.gamma(count := max(segments.sum() / 2, 1), scale=1 / count)
        smooth = _smoothed(f, mean, np.median) / scatter.median()
        lines = binary_dilation(mean > scatter.isf(_LINE_CHANCE) * smooth, iterations=_LINE_WINGS)
        # A mean scatters less than a median, once the lines and the slope are out.
        plain = ~lines & (mean > scatter.ppf(_LINE_CHANCE**2) * smooth)
        smooth *= _smoothed(f, np.where(plain, mean / smooth, 1.0), np.mean)
        return np.where(lines, np.maximum(mean, smooth), smooth)


def _smoothed(
    frequencies: FloatArray, values: FloatArray, average: Callable[[FloatArray], float]
) -> FloatArray:
    knots = np.geomspace(frequencies[0], frequencies[-1], int(np.ptp(np.log(frequencies)) * 50))
    halves = np.maximum(_SMOOTHING * knots, _LEAST_SMOOTHING)
    rows = zip(*frequencies.searchsorted([knots - halves, knots + halves]), strict=True)
    return np.exp(np.interp(frequencies, knots, np.log([average(values[a:b]) for a, b in rows])))
