"""One call of a waveform model on a fixed sequence of frequencies.

LAL's result depends on the ends of the sequence: on the first frequency when ``f_ref = 0``, and
on the last for some tidal models. So the sequence is padded, with ``f_lower`` and with a
frequency above the merger, which makes it agree with the uniform grid. Callers get the padded
result, since trimming it would cost a tenth of a likelihood call.
"""

from collections.abc import Callable
from operator import itemgetter
from typing import Any

import lal
import lalsimulation
import numpy as np
from pycbc import pnutils
from pycbc.waveform import NoWaveformError
from pycbc.waveform import waveform as pycbc_waveform

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.waveforms import lal_settings

Polarizations = tuple[ComplexArray, ComplexArray]
Modes = list[tuple[int, int]]
SequenceCall = Callable[[Params], Polarizations]

DEFAULTS: Params = dict(pycbc_waveform.default_args)
SPINS = ("spin1x", "spin1y", "spin1z", "spin2x", "spin2y", "spin2z")
_ARGUMENTS = ("coa_phase", "mass1", "mass2", *SPINS, "f_ref", "distance", "inclination")
_TIDES = {
    "lambda1": lalsimulation.SimInspiralWaveformParamsInsertTidalLambda1,
    "lambda2": lalsimulation.SimInspiralWaveformParamsInsertTidalLambda2,
}
_SETTINGS = [name for name in DEFAULTS if name not in {*_ARGUMENTS, *_TIDES, "approximant"}]
_MEGAPARSEC = 1e6 * lal.PC_SI
# PyCBC's, which is LAL's but for the last bit. That bit moves LAL's (3, 2) mode by up to 1%.
SOLAR_MASS = pnutils.solar_mass_to_kg(1.0)
_ABOVE_ANY_MERGER = 8192.0
_END_OF_PHENOMX = 0.34
# Where these models end, as M f. They are not asked for more, for beyond that end:
_ENDING_WITH_MASS = {
    "IMRPhenomNSBH": 0.2,  # differs from the uniform grid
    "IMRPhenomPv2_NRTidal": 0.2,  # writes past its buffer
    "IMRPhenomPv2_NRTidalv2": 0.2,
    # These tabulate their precession angles finely, at up to ten times the cost.
    **dict.fromkeys(("IMRPhenomXO4a", "IMRPhenomXPNR"), _END_OF_PHENOMX),
}
# LAL averages their asymmetric mode over 80 neighbours in the sequence, however far apart.
AVERAGED_OVER_NEIGHBOURS, _FILLING = ("IMRPhenomXO4a", "IMRPhenomXPNR"), 400
_ISCO = 1 / (6**1.5 * np.pi * lal.MTSUN_SI)  # Hz, times the total mass
_arguments_of = itemgetter(*_ARGUMENTS)


def is_lal(approximant: str) -> bool:
    name = lal_settings.lal_name(approximant)
    return pycbc_waveform.fd_sequence.get(name) is pycbc_waveform._lalsim_fd_sequence


def lal_call(
    approximant: str, frequencies: FloatArray, static: Params, modes: Modes | None
) -> SequenceCall:
    """A function from parameters to h+ and hx, with one spare value at each end."""
    # Some models want the sequence to rise strictly.
    first = min(float(static.get("f_lower") or np.inf), frequencies[0] * (1 - 1e-14))
    last = float(static.get("f_final") or max(_ABOVE_ANY_MERGER, 2 * frequencies[-1]))
    padded = np.concatenate([[first], frequencies, [max(last, frequencies[-1] * (1 + 1e-14))]])
    # With no f_ref, TaylorF2 takes the coalescence; the others take the start of the sequence.
    f_ref = 0.0 if approximant == "TaylorF2" else float(static.get("f_lower") or 0)
    return _LalCall(approximant, padded, modes, f_ref)


class FilledCall:
    """As `lal_call`, from a sequence whose gaps are filled with evenly spaced frequencies."""

    def __init__(
        self, approximant: str, frequencies: FloatArray, static: Params, modes: Modes | None
    ) -> None:
        filled = np.union1d(frequencies, np.linspace(frequencies[0], frequencies[-1], _FILLING))
        self._call = lal_call(approximant, filled, static, modes)
        self._wanted = np.concatenate([[0], filled.searchsorted(frequencies) + 1, [-1]])

    def __call__(self, params: Params) -> Polarizations:
        plus, cross = self._call(params)
        return plus[self._wanted], cross[self._wanted]


class _LalCall:
    """LAL without PyCBC's wrapper, which costs several times what TaylorF2 does."""

    def __init__(
        self, approximant: str, padded: FloatArray, modes: Modes | None, usual_f_ref: float
    ) -> None:
        self._recipe = (approximant, padded, modes, usual_f_ref)
        self._usual_f_ref = usual_f_ref
        self._code = lal_settings.lal_code(approximant)
        self._sequence = lal.CreateREAL8Vector(len(padded))
        self._sequence.data = padded
        self._size = -1

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._recipe

    def _read_settings(self, params: Params) -> None:
        self._size = len(params)
        self._missing = {n: DEFAULTS[n] for n in _ARGUMENTS if n not in params}
        self._tides = [(n, insert) for n, insert in _TIDES.items() if params.get(n) is not None]
        present = [name for name in _SETTINGS if name in params]
        own = {n: params[n] for n in params if n.startswith(lal_settings.PREFIX)}
        self._settings_of = itemgetter("approximant", *present, *own)
        self._settings = self._settings_of(params)
        given = {name: params[name] for name in present}
        if self._recipe[2]:
            given["mode_array"] = self._recipe[2]
        if given.get("tidal_order") is not None:
            given["tidal_order"] = int(given["tidal_order"])  # a config gives a float
        full = pycbc_waveform.props(None, **given)
        # PyCBC enters every non-GR parameter, even at LAL's own default of 0.
        for name in full:
            if name.startswith(("dchi", "dalpha", "dbeta")) and not full[name]:
                full[name] = None
        settings = lal_settings.phenomx_settings(own | {"approximant": self._recipe[0]})
        self._dictionary = lal_settings.lal_dictionary(full, settings)
        end = _END_OF_PHENOMX * lal_settings.integrates_precession(settings)
        self._end = _ENDING_WITH_MASS.get(self._recipe[0], end) / lal.MTSUN_SI

    def __call__(self, params: Params) -> Polarizations:
        if len(params) != self._size or self._settings_of(params) != self._settings:
            self._read_settings(params)
        # LAL writes into the dictionary (quadrupole moments from the tides), so it gets a copy.
        dictionary = lal.DictDuplicate(self._dictionary)
        for name, insert in self._tides:
            insert(dictionary, params[name])
        phase, mass1, mass2, s1x, s1y, s1z, s2x, s2y, s2z, f_ref, distance, inclination = (
            _arguments_of(self._missing | params)
        )
        sequence = self._sequence
        if self._end:
            sequence = self._ending_at(self._end / (mass1 + mass2))
        plus, cross = lalsimulation.SimInspiralChooseFDWaveformSequence(
            phase, mass1 * SOLAR_MASS, mass2 * SOLAR_MASS, s1x, s1y, s1z, s2x, s2y, s2z,
            f_ref or self._usual_f_ref, distance * _MEGAPARSEC, inclination, dictionary,
            self._code, sequence,
        )  # fmt: skip
        if sequence is self._sequence:
            return plus.data.data, cross.data.data
        beyond = (0, self._sequence.length - sequence.length + 1)
        return np.pad(plus.data.data[:-1], beyond), np.pad(cross.data.data[:-1], beyond)

    def _ending_at(self, end: float) -> Any:
        """The sequence, with nothing at or above ``end``."""
        padded, end = self._recipe[1], end * (1 - 1e-12)
        if end > padded[-2]:
            self._sequence.data[-1] = min(end, padded[-1])
            return self._sequence
        if end <= padded[0]:
            raise NoWaveformError("the waveform ends below f_lower")
        below = np.append(padded[padded < end], end)
        sequence = lal.CreateREAL8Vector(len(below))
        sequence.data = below
        return sequence


def taylor_f2_end(params: Params) -> float:
    """Where TaylorF2 stops on a uniform grid, though not on a sequence: the ISCO or contact."""
    mass1, mass2 = params["mass1"], params["mass2"]
    end = _ISCO / (mass1 + mass2)
    if params.get("tidal_order", -1) == 0:
        return end
    # A prior on lambda_tilde reaches below 0, where a star has no radius: take a black hole's.
    lambda1, lambda2 = params.get("lambda1") or 0.0, params.get("lambda2") or 0.0
    if lambda1 < 0 or lambda2 < 0:
        lambda1, lambda2 = max(lambda1, 0.0), max(lambda2, 0.0)
    return min(end, lalsimulation.SimInspiralContactFrequency(mass1, lambda1, mass2, lambda2))
