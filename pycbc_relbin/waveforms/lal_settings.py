"""LAL's ``PhenomX...`` settings, which PyCBC does not pass on, and the name that sets two."""

from typing import Any

import lalsimulation
from pycbc.waveform import waveform as pycbc_waveform

from pycbc_relbin.arrays import Params
from pycbc_relbin.errors import InputError, did_you_mean
from pycbc_relbin.plugin import SPIN_TAYLOR

PREFIX = "PhenomX"
_INSERT = "SimInspiralWaveformParamsInsert"
_OF_SPIN_TAYLOR = {"PhenomXPrecVersion": 320, "PhenomXPFinalSpinMod": 2}
_FIRST_NUMERICAL_VERSION = 300  # of PhenomXPrecVersion


def lal_name(approximant: str) -> str:
    return approximant.removesuffix("-SpinTaylor") if approximant == SPIN_TAYLOR else approximant


def lal_code(approximant: str) -> int | None:
    return pycbc_waveform._lalsim_enum.get(lal_name(approximant))  # type: ignore[no-any-return]


def given_settings(params: Params) -> Params:
    return {n: value for n, value in params.items() if n.startswith(PREFIX) and value is not None}


def phenomx_settings(params: Params) -> Params:
    """Those given, and those that the approximant's name stands for."""
    named = _OF_SPIN_TAYLOR if params.get("approximant") == SPIN_TAYLOR else {}
    return named | given_settings(params)


def integrates_precession(params: Params) -> bool:
    """Whether the precession angles come from the SpinTaylor equations, at ten times the cost."""
    return bool(phenomx_settings(params).get("PhenomXPrecVersion", 0) >= _FIRST_NUMERICAL_VERSION)


def lal_dictionary(full: Params, settings: Params) -> Any:
    """PyCBC's for the ``full`` parameters, with the ``settings`` added."""
    dictionary = pycbc_waveform._check_lal_pars(full)
    for name, value in settings.items():
        insert = getattr(lalsimulation, _INSERT + name)
        insert(dictionary, int(value) if float(value).is_integer() else value)
    return dictionary


def check_settings(params: Params, in_frequency: bool) -> None:
    """Refuse any that would not reach LAL."""
    approximant = params["approximant"]
    for name in (name for name in params if name.lower().startswith(PREFIX.lower())):
        if not hasattr(lalsimulation, _INSERT + name):
            known = [n.removeprefix(_INSERT) for n in dir(lalsimulation) if _INSERT + PREFIX in n]
            raise InputError(
                f"LAL has no setting {name}. {did_you_mean(name, known) or 'Remove it.'}"
            )
        if not (in_frequency and approximant.startswith("IMRPhenomX") and lal_code(approximant)):
            raise InputError(
                f"{name} is a setting of LAL's IMRPhenomX models in the frequency domain, and "
                f"{approximant} would ignore it here. Remove it, or choose one of those."
            )
        try:
            lal_dictionary(pycbc_waveform.props(None), {name: params[name]})
        except (TypeError, ValueError):
            raise InputError(
                f"{name} = {params[name]}: LAL takes a number, and for a version a whole one."
            ) from None
