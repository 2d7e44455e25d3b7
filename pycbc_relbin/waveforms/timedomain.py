"""Time-domain models, as the complex strain ``h+ + i hx``: at chosen times, or transformed.

A model has no natural start, and an abrupt one would ring through the band. So each is faded in
before it reaches ``f_lower``: as in the frequency domain, it is whole from ``f_lower`` up.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import lal
import numpy as np
from pycbc.waveform import get_td_waveform
from pycbc.waveform import waveform as pycbc_waveform
from scipy import fft

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.compiled import compiled
from pycbc_relbin.errors import InputError

PHENOMXPY = "IMRPhenomT_phenomxpy"
_POINTS = 12  # of the interpolation between samples


def _phenomxpy(times: FloatArray, **p: Any) -> tuple[FloatArray, FloatArray]:
    try:
        from phenomxpy.phenomt.phenomt import IMRPhenomT
    except ImportError:
        raise InputError(
            f"approximant = {PHENOMXPY} needs the extra: install pycbc-relbin[phenomt]."
        ) from None
    if any(p[name] for name in ("spin1x", "spin1y", "spin2x", "spin2y")):
        raise ValueError("IMRPhenomT has aligned spins")
    (mass1, spin1), (mass2, spin2) = sorted(
        [(p["mass1"], p["spin1z"]), (p["mass2"], p["spin2z"])], reverse=True
    )
    model = IMRPhenomT(
        eta=min(mass1 * mass2 / (mass1 + mass2) ** 2, 0.25), s1=[0, 0, spin1], s2=[0, 0, spin2],
        total_mass=mass1 + mass2, f_min=p["f_ref"], f_ref=p["f_ref"], distance=p["distance"],
        inclination=p["inclination"], phi_ref=p["coa_phase"],
        numba_ansatze=False,  # its threads cost more than they save, and do not survive a fork
    )  # fmt: skip
    return model.compute_polarizations(times=times)[:2]


def _at_times_function(approximant: str) -> Callable[..., Any] | None:
    if approximant == PHENOMXPY:
        return _phenomxpy
    return getattr(pycbc_waveform.cpu_td.get(approximant), "at_times", None)


@dataclass(frozen=True)
class Span:
    """From ``tc``: the fade runs from ``start`` to ``whole``; by ``end`` it has rung down."""

    start: float
    whole: float
    end: float
    step: float
    f_start: float  # low enough that the model begins before the fade does

    @classmethod
    def of(cls, params: Params) -> "Span":
        mass1, mass2, f_lower = params["mass1"], params["mass2"], params["f_lower"]
        total = (mass1 + mass2) * lal.MTSUN_SI
        chirp = (mass1 * mass2) ** 0.6 / (mass1 + mass2) ** 0.2 * lal.MTSUN_SI
        newtonian = 5 / 256 * chirp ** (-5 / 3) * (np.pi * f_lower) ** (-8 / 3)
        whole = 1.15 * newtonian + 20 * total
        start = 1.15 * whole + 20 / f_lower
        rate = 2 ** math.ceil(math.log2(min(max(0.9 / total, 100 * f_lower), 16384)))
        return cls(
            -start, -whole, 400 * total, 1 / rate, f_lower * (newtonian / (1.3 * start)) ** (3 / 8)
        )

    def fade(self, times: FloatArray) -> FloatArray:
        return ramp((times - self.start) / (self.whole - self.start))


def ramp(x: FloatArray) -> FloatArray:
    """From 0 to 1 as ``x`` goes from 0 to 1, with three smooth derivatives."""
    x = np.clip(x, 0, 1)
    return (x * x) ** 2 * (35 + x * (-84 + x * (70 - 20 * x)))


class TimeModel:
    def __init__(self, approximant: str) -> None:
        self._approximant = approximant
        self.at_any_time = _at_times_function(approximant) is not None

    def samples(self, params: Params, span: Span) -> tuple[float, ComplexArray]:
        """The first time, and the strain at each ``span.step`` from then, not faded."""
        if self.at_any_time:
            times = (
                np.arange(math.floor(span.start / span.step), math.ceil(span.end / span.step))
                * span.step
            )
            return times[0], self.unfaded(params, span, times)
        plus, cross = get_td_waveform(**self._arguments(params, span), delta_t=span.step)
        return float(plus.start_time), plus.numpy() + 1j * cross.numpy()

    def unfaded(self, params: Params, span: Span, times: FloatArray) -> ComplexArray:
        if function := _at_times_function(self._approximant):
            plus, cross = function(
                times, **pycbc_waveform.props(None, **self._arguments(params, span))
            )
            return np.asarray(plus) + 1j * np.asarray(cross)
        first, strain = self.samples(params, span)
        return interpolate(strain, (times - first) / span.step)

    def __call__(self, params: Params, times: FloatArray) -> ComplexArray:
        span = Span.of(params)
        return self.unfaded(params, span, times) * span.fade(times)

    def _arguments(self, params: Params, span: Span) -> Params:
        own = {
            "approximant": self._approximant,
            "f_lower": span.f_start,
            "f_ref": params.get("f_ref") or params["f_lower"],
        }
        return {name: value for name, value in params.items() if name != "delta_t"} | own


class TransformCall:
    """A time-domain model on a sequence of frequencies, padded as ``sequence`` has it."""

    def __init__(self, approximant: str, frequencies: FloatArray, fixed: Params) -> None:
        self._model = TimeModel(approximant)
        self._frequencies = frequencies
        self._fixed = fixed

    def __call__(self, params: Params) -> tuple[ComplexArray, ComplexArray]:
        params = params | self._fixed
        span = Span.of(params)
        first, strain = self._model.samples(params, span)
        skipped = max(int((span.start - first) / span.step), 0)
        first, strain = first + skipped * span.step, strain[skipped:]
        strain = strain * span.fade(first + span.step * np.arange(len(strain)))
        plus, cross = spectrum_at(first, span.step, strain, self._frequencies)
        return np.pad(plus, 1), np.pad(cross, 1)


def spectrum_at(
    first: float, step: float, strain: ComplexArray, frequencies: FloatArray
) -> ComplexArray:
    """The transforms of h+ and hx, for ``h+ + i hx`` at each ``step`` from the time ``first``."""
    # Zero padding, and a centre near the merger, make the transform smooth enough to interpolate.
    size, centre = fft.next_fast_len(4 * len(strain)), 2 * len(strain) // 3
    padded = np.zeros(size, dtype=complex)
    padded[: len(strain) - centre], padded[size - centre :] = strain[centre:], strain[:centre]
    spectrum = fft.fftshift(fft.fft(padded))
    places = frequencies * size * step
    shift = step / 2 * np.exp(-2j * np.pi * frequencies * (first + centre * step))
    forward = interpolate(spectrum, size // 2 + places) * shift
    backward = interpolate(spectrum, size // 2 - places).conj() * shift
    return np.array([forward + backward, -1j * (forward - backward)])


@compiled
def interpolate(samples: ComplexArray, places: FloatArray) -> ComplexArray:
    """Lagrange interpolation at fractional indices; the samples are 0 beyond their ends."""
    values, weights = np.zeros(len(places), dtype=np.complex128), np.ones(_POINTS)
    for n in range(1, _POINTS):
        weights[n] = -weights[n - 1] * (_POINTS - n) / n
    for i, place in enumerate(places):
        first, total = math.floor(place) - _POINTS // 2 + 1, 0.0
        for n in range(_POINTS):
            weight = weights[n] / (place - (first + n) or 1e-100)
            total += weight
            if 0 <= first + n < len(samples):
                values[i] += weight * samples[first + n]
        values[i] /= total
    return values
