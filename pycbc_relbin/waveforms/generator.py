"""The waveform as ``gaussian_noise`` gets it: from PyCBC's own generator, on a uniform grid.

It is the reference for every faster call, and takes their place where they differ from it.
"""

import math
from dataclasses import dataclass
from typing import Any

import lalsimulation
import numpy as np
from pycbc import pnutils
from pycbc.conversions import tau0_from_mass1_mass2
from pycbc.types import FrequencySeries, TimeSeries
from pycbc.waveform import FailedWaveformError, get_fd_waveform, get_td_waveform
from pycbc.waveform import waveform as pycbc_waveform

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.plugin import SPIN_TAYLOR
from pycbc_relbin.waveforms.lal_settings import lal_code, lal_dictionary, phenomx_settings
from pycbc_relbin.waveforms.sequence import Polarizations, is_lal, taylor_f2_end

# On a uniform grid LAL computes these on a coarser one and interpolates, to about 3e-4.
MULTIBANDED = (
    SPIN_TAYLOR,
    *(f"IMRPhenomX{name}" for name in ("HM", "PHM", "O4a", "PNR")),
    *(f"IMRPhenomX{name}_NRTidalv{n}" for name in ("AS", "P") for n in (2, 3)),
)
_COARSE_SAMPLES, _WORTH_A_TRIAL = 512, 32
_STENCIL = np.arange(4)
_NO_MULTIBANDING = {"PhenomXHMThresholdMband": 0, "PhenomXPHMThresholdMband": 0}


@dataclass(frozen=True)
class Grid:
    """The data's steps in Hz and in seconds, and the indices ``[first, stop)`` that are wanted."""

    delta_f: float
    delta_t: float
    first: int
    stop: int

    @property
    def frequencies(self) -> FloatArray:
        return np.arange(self.first, self.stop) * self.delta_f


def has_generator(approximant: str) -> bool:
    return approximant in pycbc_waveform.cpu_fd or approximant in pycbc_waveform.cpu_td


def generates_in_time(params: Params) -> bool:
    """Whether ``gaussian_noise`` would take the time-domain generator."""
    in_frequency = params["approximant"] in pycbc_waveform.cpu_fd
    return params.get("preferred_domain") == "td" or not in_frequency


def is_transformed_to_time(approximant: str) -> bool:
    """Whether PyCBC makes its time-domain waveform from one in frequency."""
    return pycbc_waveform.cpu_td.get(approximant) is pycbc_waveform.get_td_waveform_from_fd


def generate(params: Params, grid: Grid, multibanding: bool = True) -> Polarizations:
    """h+ and hx from 0 Hz to the generator's own end, with the time counted from ``tc``."""
    params = params | {"delta_f": grid.delta_f, "delta_t": grid.delta_t}
    if params.get("tidal_order") is not None:
        params["tidal_order"] = int(params["tidal_order"])  # a config gives a float
    if params["approximant"] == "TaylorF2" and not params.get("f_final"):
        tides = (params.get(name) or 0 for name in ("lambda1", "lambda2"))
        if min(tides) < 0:  # LAL would crash as it looked for the frequency of contact
            params["f_final"] = taylor_f2_end(params)
    try:
        if generates_in_time(params):
            plus, cross = (_transformed(h, params) for h in get_td_waveform(**params))
            return plus, cross
        if not multibanding and params["approximant"] in MULTIBANDED:
            params |= _NO_MULTIBANDING
        function = from_lal if phenomx_settings(params) else get_fd_waveform
        plus, cross = (np.asarray(h, dtype=complex) for h in function(**params))
    except KeyError as error:
        raise FailedWaveformError(f"it needs the parameter {error}") from error
    except ValueError as error:
        raise FailedWaveformError(str(error)) from error
    return plus, cross


def tapered(series: TimeSeries, params: Params) -> TimeSeries:
    if "taper" not in params:
        return series
    return series.taper_timeseries(
        location=params["taper"],
        tapermethod=params.get("taper_method", "lal"),
        taper_window=params.get("taper_window"),
    )


def _transformed(series: TimeSeries, params: Params) -> ComplexArray:
    spectrum = tapered(series, params).to_frequencyseries(delta_f=params["delta_f"]).numpy()
    cycles = np.arange(len(spectrum)) * params["delta_f"] * abs(float(series.start_time))
    return spectrum * np.exp(2j * np.pi * cycles)


def from_lal(**params: Any) -> tuple[FrequencySeries, FrequencySeries]:
    """As PyCBC's ``get_fd_waveform``, which has no way to pass LAL's ``PhenomX`` settings on."""
    p = pycbc_waveform.props(None, **params)
    settings = lal_dictionary(p, phenomx_settings(p))
    if p["f_final_func"]:
        p["f_final"] = pnutils.named_frequency_cutoffs[p["f_final_func"]](p)
    numbers = (
        *(pnutils.solar_mass_to_kg(p[f"mass{n}"]) for n in "12"),
        *(p[f"spin{n}{axis}"] for n in "12" for axis in "xyz"),
        pnutils.megaparsecs_to_meters(p["distance"]),
        *(p[name] for name in ("inclination", "coa_phase", "long_asc_nodes", "eccentricity")),
        *(p[name] for name in ("mean_per_ano", "delta_f", "f_lower", "f_final", "f_ref")),
    )
    pair = lalsimulation.SimInspiralChooseFDWaveform(
        *map(float, numbers), settings, lal_code(p["approximant"])
    )
    plus, cross = (FrequencySeries(h.data.data, h.deltaF, h.epoch) for h in pair)
    return plus, cross


def early_end(params: Params, grid: Grid) -> Params:
    """An ``f_final`` that saves time, if a coarser grid shows that it changes nothing in the band.

    Left alone, LAL computes a neutron star's waveform up to 32 kHz.
    """
    name, factor = params["approximant"], grid.stop // _COARSE_SAMPLES
    is_plain = is_lal(name) and not generates_in_time(params)
    if (
        factor < _WORTH_A_TRIAL
        or not is_plain
        or params.get("f_final")
        or params.get("f_final_func")
    ):
        return {}
    coarse, count = Grid(factor * grid.delta_f, grid.delta_t, 0, 0), grid.stop // factor + 3
    whole = generate(params, coarse)
    for end in (n * count * coarse.delta_f for n in (1, 2, 4) if n * count < len(whole[0])):
        ended = generate(params | {"f_final": end}, coarse)
        if np.array_equal(np.array(ended)[:, : count - 1], np.array(whole)[:, : count - 1]):
            return {"f_final": end}
    return {}


@dataclass(frozen=True)
class GridCall:
    """The generator at the frequencies of ``grid``, padded as ``sequence`` has it."""

    grid: Grid
    fixed: Params
    multibanding: bool = True

    def __call__(self, params: Params) -> Polarizations:
        grid = self.grid
        padded = np.zeros((2, grid.stop - grid.first + 2), dtype=complex)
        params = params | self.fixed
        # Without multibanding, a tidal model rounds f_final otherwise, which moves its phase.
        multibanding = self.multibanding or (
            "Tidal" in params["approximant"] and bool(params.get("f_final"))
        )
        whole = generate(params | early_end(params, grid), grid, multibanding)
        for row, values in zip(padded, whole, strict=True):
            in_band = values[grid.first : grid.stop]
            row[1 : len(in_band) + 1] = in_band
        return padded[0], padded[1]


@dataclass(frozen=True)
class InterpolatedCall:
    """The generator at any frequencies, for a model that LAL lacks on a sequence.

    It is good enough to find the posterior with. The likelihood itself then uses the full grid.
    """

    widest_step: float  # a power of two
    frequencies: FloatArray
    fixed: Params

    def __call__(self, params: Params) -> Polarizations:
        params = params | self.fixed
        if params["f_lower"] > 1.2 * self.frequencies[0]:  # a higher mode's track starts lower
            params["f_ref"] = params.get("f_ref") or params["f_lower"]
            params["f_lower"] = self.frequencies[0]
        step = self._resolving_step(params)
        whole = np.array(generate(params, Grid(step, step, 0, 0)))
        plus, cross = np.pad(_between_samples(whole, self.frequencies / step), ((0, 0), (1, 1)))
        return plus, cross

    def _resolving_step(self, params: Params) -> float:
        """One over a time that holds the whole signal."""
        if not (params.get("mass1") and params.get("mass2")):
            raise FailedWaveformError("it needs mass1 and mass2")
        highest = max((abs(m) for _, m in self.fixed.get("mode_array") or ()), default=2)
        start = 2 * max(params["f_lower"], self.frequencies[0]) / highest
        duration = 1.5 * tau0_from_mass1_mass2(params["mass1"], params["mass2"], start)
        return min(self.widest_step, 2.0 ** -math.ceil(math.log2(duration)))


def _between_samples(series: ComplexArray, places: FloatArray) -> ComplexArray:
    """Cubic interpolation of (polarisation, sample), after the local chirp time is taken out."""
    alive = np.flatnonzero(np.abs(series).sum(axis=0))
    if len(alive) < len(_STENCIL):
        return np.zeros((2, len(places)), dtype=complex)
    start = np.clip(places.astype(int) - 1, alive[0], alive[-1] - _STENCIL[-1])
    near = series[:, start[:, None] + _STENCIL]
    turn = np.angle((near[..., 2] * near[..., 1].conj()).sum(axis=0))
    # Samples fix the time only up to one over their step; nearly all of a signal is before tc.
    turn = (turn + np.pi / 4) % (2 * np.pi) - np.pi / 4
    offsets = (places - start)[:, None] - _STENCIL
    others = np.where(np.eye(len(_STENCIL), dtype=bool), 1, offsets[:, None]).prod(axis=2)
    weights = others / [-6, 2, -2, 6] * np.exp(1j * turn[:, None] * offsets)
    return (near * weights).sum(axis=2) * ((places > alive[0] - 2) & (places < alive[-1] + 1))
