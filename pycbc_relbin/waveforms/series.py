"""A slow time-domain model's strain, from as few calls as may be.

One call of its modes serves every phase, inclination and distance. One call of its polarisations
serves the nodes and the full grid. The sum over modes is LAL's:

    h+ - i hx = sum over l and m of Y_lm(inclination, pi / 2 - coa_phase) h_lm(t)
"""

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
from scipy.optimize import brentq

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.waveforms.calibration import PREFIX
from pycbc_relbin.waveforms.generator import Grid, tapered
from pycbc_relbin.waveforms.lal_settings import lal_code
from pycbc_relbin.waveforms.sequence import SOLAR_MASS, SPINS, Polarizations
from pycbc_relbin.waveforms.timedomain import ramp, spectrum_at

Source = Literal["polarizations", "modes", "modes at two rates"]
PYSEOBNR = ("SEOBNRv5HM", "SEOBNRv5PHM", "SEOBNRv5EHM")
_NOT_READ = ("tc", "ra", "dec", "polarization", "distance")
_VIEW = ("inclination", "coa_phase")
_DISTANCE = 1000.0  # Mpc, of every call
_HIGHEST_DEGREE = 5
_LIGHTEST_REMNANT = 0.88  # of the binary's mass
_FADED_CYCLES = 3
# The inspiral hands over to the merger's call in so many seconds, and that has at least so many.
_HANDOVER, _LEAST_SECONDS = 0.2, 0.6
_RATE_OVER_HANDOVER = 8  # the inspiral's sample rate, over the quadrupole's frequency at its end


class Piece(NamedTuple):
    """``values`` at each ``step`` from ``start``, in seconds from ``tc``. Pieces add up."""

    start: float
    step: float
    values: ComplexArray

    @property
    def times(self) -> FloatArray:
        return self.start + self.step * np.arange(self.values.shape[-1])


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
    if approximant.startswith("IMRPhenomT"):  # whose cost goes as the number of samples
        return ["modes at two rates", *sources]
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
        first, *others = _strain(params, self.source)
        seconds = min(_FADED_CYCLES / (params["f_lower"] or params["f_ref"]), -first.start / 4)
        first = first._replace(values=first.values * ramp((first.times - first.start) / seconds))
        plus, cross = np.sum([spectrum_at(*each, self.frequencies) for each in (first, *others)], 0)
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
        for number, (start, step, strain) in enumerate(_strain(params, self.source)):
            size, pair = round(1 / (grid.delta_f * step)), [strain.real, strain.imag]
            if not number:
                pair = [tapered(TimeSeries(h, step, start), params).numpy() for h in pair]
            wrapped = np.pad(pair, ((0, 0), (0, -len(strain) % size))).reshape(2, -1, size)
            spectra = fft.rfft(wrapped.sum(axis=1))[:, grid.first : grid.stop]
            delay = np.exp(-2j * np.pi * start * grid.frequencies[: spectra.shape[1]])
            padded[:, 1 : spectra.shape[1] + 1] += step * spectra * delay
        return padded[0], padded[1]


def _strain(params: Params, source: Source) -> list[Piece]:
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
            return [Piece(start, step, scale * strain)]
        modes, pieces = _modes(key, source == "modes at two rates")
    except (KeyError, ValueError) as error:
        raise FailedWaveformError(str(error)) from error
    turns = np.exp(1j * np.array(modes)[:, 1] * (np.pi / 2 - params.get("coa_phase", 0.0)))
    factors = scale * _harmonics(modes, params.get("inclination", 0.0)) * turns
    return [piece._replace(values=(factors @ piece.values).conj()) for piece in pieces]


@lru_cache(1)
def _harmonics(modes: tuple[tuple[int, int], ...], inclination: float) -> ComplexArray:
    return np.array([lal.SpinWeightedSphericalHarmonic(inclination, 0, -2, *lm) for lm in modes])


@lru_cache(1)
def _polarizations(key: tuple[tuple[str, object], ...]) -> Piece:
    plus, cross = get_td_waveform(**_as_params(key))
    return Piece(float(plus.start_time), plus.delta_t, plus.numpy() + 1j * cross.numpy())


@lru_cache(1)
def _modes(
    key: tuple[tuple[str, object], ...], two_rates: bool
) -> tuple[tuple[tuple[int, int], ...], list[Piece]]:
    """Each one's l and m, and pieces whose values are (mode, sample)."""
    p = pycbc_waveform.props(None, **_as_params(key))
    call = _from_pyseobnr if p["approximant"] in PYSEOBNR else _from_lal
    chirp = lalsimulation.SimInspiralChirpStartFrequencyBound(
        _LEAST_SECONDS, p["mass1"] * SOLAR_MASS, p["mass2"] * SOLAR_MASS
    )
    handover = min(p["f_ref"], chirp)
    step = 2.0 ** -math.ceil(math.log2(_RATE_OVER_HANDOVER * max(handover, 1)))
    if not (two_rates and handover > p["f_lower"] and step > p["delta_t"]):
        modes, whole = call(p)
        return modes, [whole]
    modes, early = call(p | {"delta_t": step})
    late = call(p | {"f_lower": _starting_on_a_sample(p, handover, early.start)})[1]
    shares = [ramp((piece.times - late.start) / _HANDOVER) for piece in (early, late)]
    early = early._replace(values=(early.values * (1 - shares[0]))[:, shares[0] < 1])
    return modes, [early, late._replace(values=late.values * shares[1])]


def _starting_on_a_sample(p: Params, near: float, first: float) -> float:
    """A frequency from which IMRPhenomT's samples are those that it has from the time ``first``.

    Its spins start at a sample, so other samples would move the waveform by up to 1%.
    """
    aligned = p["mass1"] * SOLAR_MASS, p["mass2"] * SOLAR_MASS, p["spin1z"], p["spin2z"]

    def start(f: float) -> float:
        return float(lalsimulation.SimIMRPhenomT(*aligned, 1, 0, _HANDOVER, f, f, 0, None)[0].epoch)

    wanted = (time := start(near)) - (time - first) % p["delta_t"]
    below = near * (time / (wanted - p["delta_t"])) ** 0.5
    return float(brentq(lambda f: start(f) - wanted, below, near, rtol=1e-8))


def _as_params(key: tuple[tuple[str, object], ...]) -> Params:
    params = {name: list(value) if isinstance(value, tuple) else value for name, value in key}
    return params | {"distance": _DISTANCE, "delta_t": step_for_ringdown(params)}


def _from_lal(p: Params) -> tuple[tuple[tuple[int, int], ...], Piece]:
    entry = lalsimulation.SimInspiralChooseTDModes(
        0.0, p["delta_t"], p["mass1"] * SOLAR_MASS, p["mass2"] * SOLAR_MASS,
        *(float(p[name]) for name in SPINS), p["f_lower"], p["f_ref"],
        p["distance"] * 1e6 * lal.PC_SI, pycbc_waveform._check_lal_pars(p), _HIGHEST_DEGREE,
        lal_code(p["approximant"]),
    )  # fmt: skip
    modes, link = {}, entry
    while link:
        modes[link.l, link.m], link = link.mode.data.data, link.next
    return tuple(modes), Piece(float(entry.mode.epoch), p["delta_t"], np.array([*modes.values()]))


def _from_pyseobnr(p: Params) -> tuple[tuple[tuple[int, int], ...], Piece]:
    from pyseobnr.generate_waveform import GenerateWaveform

    own = {"f22_start": p["f_lower"], "f_ref": p["f_ref"] or p["f_lower"], "deltaT": p["delta_t"]}
    times, modes = GenerateWaveform(p | own).generate_td_modes()
    return tuple(modes), Piece(float(times[0]), p["delta_t"], np.array([*modes.values()]))
