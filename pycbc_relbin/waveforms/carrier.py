"""Carriers: smooth stand-ins for the fiducial waveform that never vanish.

A carrier is a spline of the fiducial's unwrapped phase and amplitude, so the full grid needs no
waveform call. Where the fiducial has ended, the phase runs on and the amplitude keeps to a floor:
a lighter system still has signal there. Mode ``m`` uses the quadrupole's track at ``2 f / m``.
"""

import math
from dataclasses import dataclass

import numpy as np
from pycbc.waveform import FailedWaveformError
from scipy.interpolate import CubicSpline

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.compiled import compiled
from pycbc_relbin.waveforms.waveform import Waveform

_KNOTS = 768
_STEEPEST = 8  # a power of the frequency
_FLOOR = 0.02  # of the amplitude that the inspiral's power law would have


@dataclass(frozen=True)
class Track:
    """Amplitude, wrapped phase, and the time from ``tc`` at which each frequency is passed."""

    amplitude: FloatArray
    phase: FloatArray
    time: FloatArray


class Tracker:
    """Measures the quadrupole's track on fixed frequencies, for signals up to ``longest`` s."""

    def __init__(self, waveform: Waveform, frequencies: FloatArray, longest: float) -> None:
        self.frequencies = frequencies
        self._step = min(0.25 / longest, np.diff(frequencies).min() / 4)
        self._waveform = waveform.quadrupole()
        self._call = self._waveform.at(np.add.outer(frequencies, [0, self._step]).ravel())

    def __call__(self, params: Params) -> Track:
        # Seen along the orbital axis the waveform has the fewest nulls.
        if self._waveform.domain != "detector":
            tilt = np.pi * (math.cos(params.get("inclination", 0.0)) < 0)
            params = params | {"inclination": tilt if self._waveform.orders[0] == 2 else 1.0}
        pairs = self._call(params)[0].reshape(-1, 2 * len(self.frequencies) + 2)[:, 1:-1]
        products = (pairs[:, ::2] * pairs[:, 1::2].conj()).sum(axis=0)
        amplitude = np.sqrt(np.abs(products))
        alive = amplitude > 1e-6 * amplitude.max()
        if not alive.any() or not np.isfinite(amplitude.sum()):
            raise FailedWaveformError("the waveform is zero or NaN throughout the band")
        time = np.angle(products) / (2 * np.pi * self._step)
        if not alive.all():
            time = np.interp(self.frequencies, self.frequencies[alive], time[alive])
        # A detector's own response has nulls, at which the phase jumps: it is left unknown.
        known = alive & (self._waveform.domain != "detector")
        phase = np.where(known, np.angle(pairs[0, ::2]), np.nan)
        return Track(amplitude, phase, time)


def unwrap(phase: FloatArray, expected_steps: FloatArray) -> FloatArray:
    """The phase whose steps are nearest to those expected; a NaN takes the expected step."""
    surprise = np.nan_to_num((np.diff(phase) - expected_steps + np.pi) % (2 * np.pi) - np.pi)
    return np.nan_to_num(phase[0]) + np.concatenate([[0], np.cumsum(expected_steps + surprise)])


@dataclass(frozen=True)
class Carrier:
    """Cubic pieces in ln f, as (power, interval), of the phase and of the log of the amplitude."""

    ratios: tuple[float, ...]  # each carrier's m over the tracked one's
    log_start: float
    log_step: float
    phase: FloatArray
    log_amplitude: FloatArray

    @classmethod
    def of(
        cls, waveform: Waveform, params: Params, band: tuple[float, float], longest: float
    ) -> "Carrier":
        ratios = tuple(m / waveform.orders[0] for m in waveform.orders)
        waveform = waveform.stand_in or waveform
        if max(ratios) > 1 and not params.get("f_ref"):  # the track starts below f_lower
            params = params | {"f_ref": params.get("f_lower") or band[0]}
        frequencies = np.geomspace(band[0] / max(ratios), band[1] / min(ratios), _KNOTS)
        x = np.log(frequencies)
        track = Tracker(waveform, frequencies, longest)(params)
        cycles = CubicSpline(x, track.time * frequencies).antiderivative()(x)
        phase = unwrap(track.phase, -2 * np.pi * np.diff(cycles))
        flattened = track.amplitude * frequencies ** (7 / 6)
        if waveform.grid_step:  # it may stop dead, and across a step no quadrature is positive
            steep = (frequencies / band[0]) ** _STEEPEST
            flattened = np.maximum.accumulate(flattened * steep) / steep
        floored = (flattened**4 + (_FLOOR * flattened.max()) ** 4) ** 0.25
        log_amplitude = np.log(floored) - 7 / 6 * x
        return cls(
            ratios, x[0], x[1] - x[0], CubicSpline(x, phase).c, CubicSpline(x, log_amplitude).c
        )

    def __call__(self, frequencies: FloatArray, delay: float = 0.0) -> ComplexArray:
        """The carriers, delayed by ``delay`` seconds, as (carrier, frequency)."""
        tables = (self.log_start, self.log_step, self.phase, self.log_amplitude)
        return np.array([_evaluate(frequencies, delay, r, *tables) for r in self.ratios])

    def times(self, frequencies: FloatArray) -> FloatArray:
        """When each carrier passes each frequency, from ``tc``, as (carrier, frequency)."""
        scaled = frequencies / np.array(self.ratios)[:, None]
        x = (np.log(scaled) - self.log_start) / self.log_step
        interval = np.clip(x.astype(int), 0, self.phase.shape[1] - 1)
        x = (x - interval) * self.log_step
        cubic, square, linear, _ = self.phase[:, interval]
        return -((3 * cubic * x + 2 * square) * x + linear) / (2 * np.pi * scaled)


@compiled
def _evaluate(
    frequencies: FloatArray,
    delay: float,
    ratio: float,
    log_start: float,
    log_step: float,
    phase: FloatArray,
    log_amplitude: FloatArray,
) -> ComplexArray:
    values = np.empty(len(frequencies), dtype=np.complex128)
    for i, frequency in enumerate(frequencies):
        x = math.log(frequency / ratio) - log_start
        j = min(max(int(x / log_step), 0), phase.shape[1] - 1)
        x -= j * log_step
        angle = ratio * (((phase[0, j] * x + phase[1, j]) * x + phase[2, j]) * x + phase[3, j])
        angle -= 2 * np.pi * frequency * delay
        angle -= 2 * np.pi * np.rint(angle / (2 * np.pi))
        a = log_amplitude
        size = math.exp(((a[0, j] * x + a[1, j]) * x + a[2, j]) * x + a[3, j])
        values[i] = complex(size * math.cos(angle), size * math.sin(angle))
    return values
