"""A slow time-domain model's strain, from as few calls as may be.

One call of its modes serves every phase, inclination and distance. One call of its polarisations
serves the nodes and the full grid. The sum over modes is LAL's:

    h+ - i hx = sum over l and m of Y_lm(inclination, pi / 2 - coa_phase) h_lm(t)
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, NamedTuple

import lal
import lalsimulation
import numpy as np
from pycbc.types import TimeSeries
from pycbc.waveform import FailedWaveformError, get_td_waveform
from pycbc.waveform import waveform as pycbc_waveform
from scipy import fft

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.waveforms.calibration import PREFIX
from pycbc_relbin.waveforms.coprecessing import Modes, to_inertial_frame
from pycbc_relbin.waveforms.generator import Grid, tapered
from pycbc_relbin.waveforms.lal_settings import lal_code
from pycbc_relbin.waveforms.sequence import SOLAR_MASS, SPINS, Polarizations
from pycbc_relbin.waveforms.timedomain import ramp, spectrum_at

Source = Literal["polarizations", "modes", "co-precessing modes"]
PYSEOBNR = ("SEOBNRv5HM", "SEOBNRv5PHM", "SEOBNRv5EHM")
_NOT_READ = ("tc", "ra", "dec", "polarization", "distance")
_VIEW = ("inclination", "coa_phase")
_DISTANCE = 1000.0  # Mpc, of every call
_HIGHEST_DEGREE = 5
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
    return _HIGHEST_DEGREE if "HM" in name or name.startswith("NRHyb") else 2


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
    if approximant == "IMRPhenomTPHM":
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
    left_out = (*_NOT_READ, *_VIEW * (source != "polarizations"))
    key = tuple(
        (name, tuple(value) if isinstance(value, list) else value)
        for name, value in sorted(params.items())
        if name not in left_out and not name.startswith(PREFIX)
    )
    scale = _DISTANCE / params.get("distance", 1.0)
    try:
        if source == "polarizations":
            start, step, strain = _polarizations(key)
            return Sampled(start, step, scale * strain)
        modes, series = _modes(key, source)
    except (KeyError, ValueError) as error:
        raise FailedWaveformError(str(error)) from error
    turns = np.exp(1j * np.array(modes)[:, 1] * (np.pi / 2 - params.get("coa_phase", 0.0)))
    factors = scale * _harmonics(modes, params.get("inclination", 0.0)) * turns
    return series._replace(values=(factors @ series.values).conj())


@lru_cache(1)
def _harmonics(modes: Modes, inclination: float) -> ComplexArray:
    return np.array([lal.SpinWeightedSphericalHarmonic(inclination, 0, -2, *lm) for lm in modes])


@lru_cache(1)
def _polarizations(key: tuple[tuple[str, object], ...]) -> Sampled:
    plus, cross = get_td_waveform(**_as_params(key))
    return Sampled(float(plus.start_time), plus.delta_t, plus.numpy() + 1j * cross.numpy())


@lru_cache(1)
def _modes(key: tuple[tuple[str, object], ...], source: Source) -> tuple[Modes, Sampled]:
    """Each one's l and m, and their values as (mode, sample)."""
    p = pycbc_waveform.props(None, **_as_params(key))
    if p["approximant"] in PYSEOBNR:
        return _from_pyseobnr(p)
    return _from_coprecessing(p) if source == "co-precessing modes" else _from_lal(p)


def _as_params(key: tuple[tuple[str, object], ...]) -> Params:
    params = {name: list(value) if isinstance(value, tuple) else value for name, value in key}
    return params | {"distance": _DISTANCE, "delta_t": step_for_ringdown(params)}


def _from_lal(p: Params) -> tuple[Modes, Sampled]:
    entry = lalsimulation.SimInspiralChooseTDModes(
        0.0, p["delta_t"], p["mass1"] * SOLAR_MASS, p["mass2"] * SOLAR_MASS,
        *(float(p[name]) for name in SPINS), p["f_lower"], p["f_ref"],
        p["distance"] * 1e6 * lal.PC_SI, pycbc_waveform._check_lal_pars(p), _HIGHEST_DEGREE,
        lal_code(p["approximant"]),
    )  # fmt: skip
    modes = _as_dict(entry)
    return tuple(modes), Sampled(float(entry.mode.epoch), p["delta_t"], np.array([*modes.values()]))


def _from_coprecessing(p: Params) -> tuple[Modes, Sampled]:
    masses, step = (p["mass1"] * SOLAR_MASS, p["mass2"] * SOLAR_MASS), p["delta_t"]
    f_ref = p["f_ref"] or p["f_lower"]
    entry, *angles, _ = lalsimulation.SimIMRPhenomTPHM_CoprecModes(
        *masses, *(float(p[name]) for name in SPINS), p["distance"] * 1e6 * lal.PC_SI, 0.0, step,
        p["f_lower"], f_ref, 0.0, pycbc_waveform._check_lal_pars(p), 0,
    )  # fmt: skip
    try:
        aligned = *masses, p["spin1z"], p["spin2z"], 1, 0, step, f_ref, f_ref, 0, None
        at_f_ref = float(lalsimulation.SimIMRPhenomT(*aligned)[0].epoch)
    except RuntimeError:
        at_f_ref = 0.0
    if at_f_ref >= 0:  # LAL moves a reference that is beyond the peak
        return _from_lal(p)
    start, modes = float(entry.mode.epoch), _as_dict(entry)
    modes = {lm: mode for lm, mode in modes.items() if mode.any()}
    sample = int(abs(at_f_ref - start) / step)
    inertial, values = to_inertial_frame(modes, np.array([x.data.data for x in angles]), sample)
    return inertial, Sampled(start, step, values)


def _as_dict(link: Any) -> dict[tuple[int, int], ComplexArray]:
    modes = {}
    while link:
        modes[link.l, link.m], link = link.mode.data.data, link.next
    return modes


def _from_pyseobnr(p: Params) -> tuple[Modes, Sampled]:
    from pyseobnr.generate_waveform import GenerateWaveform

    own = {"f22_start": p["f_lower"], "f_ref": p["f_ref"] or p["f_lower"], "deltaT": p["delta_t"]}
    times, modes = GenerateWaveform(p | own).generate_td_modes()
    return tuple(modes), Sampled(float(times[0]), p["delta_t"], np.array([*modes.values()]))
