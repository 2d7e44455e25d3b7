"""A slow time-domain model's strain, from as few calls as may be.

One call of its modes serves every phase, inclination and distance. One call of its polarisations
serves the nodes and the full grid. The sum over modes is LAL's:

    h+ - i hx = sum over l and m of Y_lm(inclination, pi / 2 - coa_phase) h_lm(t)
"""

import cmath
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import lal
import lalsimulation
import numpy as np
from pycbc.types import TimeSeries
from pycbc.waveform import FailedWaveformError, get_td_waveform
from pycbc.waveform import waveform as pycbc_waveform
from scipy import fft

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.waveforms.calibration import PREFIX
from pycbc_relbin.waveforms.coprecessing import Coprecessing
from pycbc_relbin.waveforms.generator import Grid, tapered
from pycbc_relbin.waveforms.lal_settings import lal_code
from pycbc_relbin.waveforms.sequence import SPINS, Polarizations
from pycbc_relbin.waveforms.time_modes import (
    HIGHEST_DEGREE,
    PYSEOBNR,
    TURNING_WITH_SPINS,
    WITH_COPRECESSING_MODES,
    InertialModes,
    coprecessing_modes,
    inertial_modes,
)
from pycbc_relbin.waveforms.timedomain import ramp, spectrum_at

Source = Literal["polarizations", "modes", "co-precessing modes"]
_Key = tuple[tuple[str, object], ...]
_NOT_READ = ("tc", "ra", "dec", "polarization", "distance")
_VIEW = ("inclination", "coa_phase")
_DISTANCE = 1000.0  # Mpc, of every call
_DIGITS = 10  # to which two calls must agree to be one
_LIGHTEST_REMNANT = 0.88  # of the binary's mass
_FADED_CYCLES = 3


class Sampled(NamedTuple):
    """``values`` at each ``step`` from ``start``, in seconds from ``tc``."""

    start: float
    step: float
    values: ComplexArray


def with_defaults_of_pyseobnr(static: Params) -> Params:
    """Its plugin in frequency has the end of the ringdown at ``tc``, so that in time is taken."""
    if static.get("approximant") not in PYSEOBNR or static.get("preferred_domain") == "td":
        return static
    return {"taper": "start"} | static | {"preferred_domain": "td"}


def highest_order(params: Params) -> int:
    """The largest m among the modes of a model in time."""
    name, asked = params["approximant"], pycbc_waveform.props(None, **params)["mode_array"]
    if asked:
        return max(max(abs(m) for _, m in asked), 2)
    if name in PYSEOBNR or name.startswith(("NRSur", "TEOB", "SpinTaylor")):
        return 4
    return HIGHEST_DEGREE if "HM" in name or name.startswith("NRHyb") else 2


def step_for_ringdown(params: Params) -> float:
    """``delta_t``, halved until it holds the ringdown of every mode. Light circles at its rate."""
    masses, step = np.array([params["mass1"], params["mass2"]]), params["delta_t"]
    spins = np.reshape([params.get(name, 0.0) for name in SPINS], (2, 3))
    along = lalsimulation.SimIMRPhenomDFinalSpin(*masses, *spins[:, 2])
    across = (masses / masses.sum()) ** 2 @ np.hypot(*spins[:, :2].T)
    spin = min(math.hypot(along, across), 0.999)
    radius = 2 * (1 + math.cos(2 / 3 * math.acos(-spin)))
    rate = 1 / ((radius**1.5 + spin) * _LIGHTEST_REMNANT * masses.sum() * lal.MTSUN_SI)
    halvings = math.ceil(math.log2(highest_order(params) * rate / np.pi * step))
    return float(step / 2 ** max(halvings, 0))


def possible_sources(approximant: str) -> list[Source]:
    """The quickest first. Set-up tests each against the last."""
    sources: list[Source] = ["modes", "polarizations"]
    if approximant in WITH_COPRECESSING_MODES:
        return ["co-precessing modes", *sources]
    return sources if approximant in PYSEOBNR or lal_code(approximant) else sources[1:]


@dataclass(frozen=True)
class SeriesCall:
    """At any ``frequencies``, padded as ``sequence`` has it. The start is faded, however it is.

    No nodes could follow the ringing of an abrupt start, and these only place extrinsic points.
    """

    frequencies: FloatArray
    fixed: Params
    source: Source

    def __call__(self, params: Params) -> Polarizations:
        params = params | self.fixed
        start, step, strain = _strain(params, self.source)
        seconds = min(_FADED_CYCLES / (params["f_lower"] or params["f_ref"]), -start / 4)
        faded = strain * ramp(step * np.arange(len(strain)) / seconds)
        plus, cross = spectrum_at(start, step, faded, self.frequencies)
        return np.pad(plus, 1), np.pad(cross, 1)


@dataclass(frozen=True)
class SeriesOnGrid:
    """As `GridCall`. A waveform that is longer than the data wraps round, where PyCBC's fails."""

    grid: Grid
    fixed: Params
    source: Source

    def __call__(self, params: Params) -> Polarizations:
        params, grid = params | self.fixed, self.grid
        padded = np.zeros((2, grid.stop - grid.first + 2), dtype=complex)
        start, step, strain = _strain(params, self.source)
        size = round(1 / (grid.delta_f * step))
        pair = [tapered(TimeSeries(h, step, start), params) for h in (strain.real, strain.imag)]
        wrapped = np.pad(np.array(pair), ((0, 0), (0, -len(strain) % size))).reshape(2, -1, size)
        spectra = fft.rfft(wrapped.sum(axis=1))[:, grid.first : grid.stop]
        delay = np.exp(-2j * np.pi * start * grid.frequencies[: spectra.shape[1]])
        padded[:, 1 : spectra.shape[1] + 1] = step * spectra * delay
        return padded[0], padded[1]


def _strain(params: Params, source: Source) -> Sampled:
    """h+ + i hx."""
    inclination, azimuth = params.get("inclination", 0.0), np.pi / 2 - params.get("coa_phase", 0.0)
    try:
        if source == "polarizations":
            strain = _polarizations(_key(params, _NOT_READ))
        else:
            view = params, inclination, azimuth
            quick = _from_coprecessing(*view) if source == "co-precessing modes" else None
            strain = quick or _from_modes(*view)
    except (KeyError, ValueError) as error:
        raise FailedWaveformError(str(error)) from error
    return strain._replace(values=_DISTANCE / params.get("distance", 1.0) * strain.values)


def _from_modes(params: Params, inclination: float, azimuth: float) -> Sampled:
    start, step, orders, values = _inertial(_key(params, (*_NOT_READ, *_VIEW)))
    factors = _harmonics(orders, inclination) * np.exp(1j * np.array(orders)[:, 1] * azimuth)
    return Sampled(start, step, (factors @ values).conj())


def _from_coprecessing(params: Params, inclination: float, azimuth: float) -> Sampled | None:
    """If the model allows, from the call in which the first spin in the plane lies along x."""
    turn, params = 0.0, dict(params)
    if params["approximant"] in TURNING_WITH_SPINS:
        planar = [complex(*(params.get(f"spin{n}{axis}", 0.0) for axis in "xy")) for n in "12"]
        turn = cmath.phase(planar[0] or planar[1])
        for n, spin in zip(
            "12", np.round(np.multiply(planar, np.exp(-1j * turn)), _DIGITS), strict=True
        ):
            params[f"spin{n}x"], params[f"spin{n}y"] = spin.real, spin.imag
    key = _key(params, (*_NOT_READ, *_VIEW))
    if (found := _coprecessing(key)) is None:
        return None
    parts = _parts(key, inclination, round((azimuth - turn) % (2 * np.pi), _DIGITS))
    strain = sum(cmath.exp(1j * m * turn) * part for m, part in parts.items())
    return Sampled(found.start, found.step, np.conj(strain))


@lru_cache(1)
def _harmonics(orders: tuple[tuple[int, int], ...], inclination: float) -> ComplexArray:
    return np.array([lal.SpinWeightedSphericalHarmonic(inclination, 0, -2, *lm) for lm in orders])


@lru_cache(1)
def _polarizations(key: _Key) -> Sampled:
    plus, cross = get_td_waveform(**_as_params(key))
    return Sampled(float(plus.start_time), plus.delta_t, plus.numpy() + 1j * cross.numpy())


@lru_cache(1)
def _inertial(key: _Key) -> InertialModes:
    return inertial_modes(pycbc_waveform.props(None, **_as_params(key)))


@lru_cache(1)
def _coprecessing(key: _Key) -> Coprecessing | None:
    return coprecessing_modes(pycbc_waveform.props(None, **_as_params(key)))


@lru_cache(1)
def _parts(key: _Key, inclination: float, azimuth: float) -> dict[int, ComplexArray]:
    return found.seen_at(inclination, azimuth) if (found := _coprecessing(key)) else {}


def _key(params: Params, left_out: tuple[str, ...]) -> _Key:
    return tuple(
        (name, tuple(value) if isinstance(value, list) else value)
        for name, value in sorted(params.items())
        if name not in left_out and not name.startswith(PREFIX)
    )


def _as_params(key: _Key) -> Params:
    params = {name: list(value) if isinstance(value, tuple) else value for name, value in key}
    return params | {"distance": _DISTANCE, "delta_t": step_for_ringdown(params)}
