"""The time, phase and amplitude that fit a waveform best, for each detector or for all at once."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from pycbc_relbin.arrays import ComplexArray, FloatArray
from pycbc_relbin.binning.kernels import phasor
from pycbc_relbin.binning.quadrature import Quadrature, time_shifts
from pycbc_relbin.compiled import compiled


@dataclass(frozen=True)
class Alignment:
    """Each array has one entry for each group of detectors."""

    loglr: float
    times: FloatArray
    amplitudes: ComplexArray
    snrs: FloatArray

    def factor(self, points: FloatArray) -> ComplexArray:
        """On a strain of shape (detector, carrier, point)."""
        shifts = np.exp(-2j * np.pi * self.times[:, None] * points)
        return (self.amplitudes[:, None] * shifts)[:, None]


def norms(quadrature: Quadrature, strain: ComplexArray) -> FloatArray:
    """<h|h> in each detector."""
    if strain.shape[1] == 1:
        return (quadrature.norm[:, 0, 0].real * (strain.real**2 + strain.imag**2)[:, 0]).sum(axis=1)
    return (strain.conj() * (quadrature.norm * strain[:, None]).sum(axis=2)).real.sum(axis=(1, 2))


def loglr_of(quadrature: Quadrature, strain: ComplexArray) -> float:
    return float((quadrature.overlap * strain).real.sum() - norms(quadrature, strain).sum() / 2)


class MatchedFilter:
    """Looks at delays within ``window``. With ``light_times``, as (detector, detector), each
    detector is aligned alone, within reach of the loudest; without, all move together."""

    def __init__(
        self,
        quadrature: Quadrature,
        window: tuple[float, float],
        light_times: FloatArray | None = None,
    ) -> None:
        self.quadrature, self._window, self.tied = quadrature, window, light_times is None
        points, power = quadrature.points, quadrature.main_power.sum(axis=0)
        bandwidth = np.sqrt(np.cov(points, aweights=power, bias=True))
        count = int((window[1] - window[0]) * 2 * np.pi * bandwidth / 0.45) + 2
        self._step = max((window[1] - window[0]) / (count - 1), 1e-12)
        self._shifts = time_shifts(points, window[0], self._step, count).T.astype(np.complex64)
        self._reach = (
            np.zeros((1, 1), int)
            if light_times is None
            else np.ceil(light_times / self._step).astype(int)
        )

    def _terms(self, strain: ComplexArray) -> tuple[ComplexArray, FloatArray]:
        terms = (self.quadrature.overlap * strain).sum(axis=1)
        norm = norms(self.quadrature, strain)
        if self.tied:
            terms, norm = terms.sum(axis=0, keepdims=True), norm.sum(keepdims=True)
        return terms, np.maximum(norm, 1e-200)

    def _coincidences(self, power: FloatArray) -> tuple[FloatArray, int]:
        """The summed squared SNR of ``power``, (..., group, time), at each time of the loudest."""
        lead = int(np.argmax(power.reshape(-1, *power.shape[-2:]).max(axis=(0, 2))))
        near = [
            maximum_filter1d(power[..., k, :], 2 * reach + 1)
            for k, reach in enumerate(self._reach[lead])
        ]
        return np.sum(near, axis=0), lead

    def scan(self, ratios: ComplexArray) -> FloatArray:
        """The best lnL over the delays, for ``ratios`` as (template, detector or 1, point)."""
        quadrature = self.quadrature
        norm = np.maximum((np.abs(ratios) ** 2 * quadrature.main_power).sum(axis=2), 1e-200)
        terms = (ratios / np.sqrt(norm)[:, :, None] * quadrature.overlap.sum(axis=1)).astype(
            np.complex64
        )
        power = np.abs(terms.reshape(-1, terms.shape[-1]) @ self._shifts) ** 2
        return self._coincidences(power.reshape(*norm.shape, -1))[0].max(axis=-1) / 2

    def __call__(self, strain: ComplexArray) -> Alignment:
        terms, norm = self._terms(strain)
        power = np.abs((terms / np.sqrt(norm)[:, None]).astype(np.complex64) @ self._shifts) ** 2
        if self.tied:
            cells = [int(np.argmax(power))]
        else:
            total, lead = self._coincidences(power)
            best = int(np.argmax(total))
            starts = np.maximum(best - self._reach[lead], 0)
            cells = [
                a + np.argmax(row[a : best + r + 1])
                for row, a, r in zip(power, starts, self._reach[lead], strict=True)
            ]
        guesses = self._window[0] + self._step * np.array(cells)
        times, overlaps = _refine(terms, self.quadrature.points, guesses, self._step, *self._window)
        snrs = np.abs(overlaps) / np.sqrt(norm)
        return Alignment(float(snrs @ snrs / 2), times, overlaps.conj() / norm, snrs)


@compiled
def _refine(
    terms: ComplexArray,
    points: FloatArray,
    guesses: FloatArray,
    step: float,
    low: float,
    high: float,
) -> tuple[FloatArray, ComplexArray]:
    """Newton's method on the log of the squared overlap."""
    times, overlaps = guesses.copy(), np.zeros(len(terms), dtype=np.complex128)
    for k in range(len(terms)):
        for attempt in range(6):
            z = first = second = 0j
            for i in range(len(points)):
                omega = 2 * np.pi * points[i]
                term = terms[k, i] * phasor(-omega * times[k])
                z, first, second = z + term, first + term * omega, second + term * (omega * omega)
            overlaps[k] = z
            if z == 0 or attempt == 5:
                break
            slope, curvature = (first / z).imag, (second / z - (first / z) ** 2).real
            move = (
                min(max(slope / curvature, -step), step)
                if curvature > 0
                else np.sign(slope) * step / 2
            )
            move = min(max(times[k] + move, low), high) - times[k]
            if abs(move * slope * z * z) < 1e-9 * abs(z * z):
                break
            times[k] += move
    return times, overlaps
