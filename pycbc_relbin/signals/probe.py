"""Find out what kind of waveform a model makes by calling it, so that plugins need no table."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from lalsimulation import SimInspiralImplementedFDApproximants
from pycbc.waveform import waveform as pycbc_waveform

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.errors import InputError, RelbinWarning, did_you_mean
from pycbc_relbin.signals.sequence import DEFAULTS, Modes, is_lal
from pycbc_relbin.signals.timedomain import PHENOMXPY
from pycbc_relbin.signals.waveform import IN_PLANE_SPINS, WAVEFORM_FAILURES, Waveform

# LAL's uniform generator reads these, and its generator for sequences does not.
_NOT_ON_A_SEQUENCE = ("eccentricity", "long_asc_nodes", "mean_per_ano", "f_final_func")
_KNOWN_MODES = [(2, 2), (2, 1), (3, 3), (3, 2), (4, 4), (4, 3), (5, 5)]
_MODES_OF = {
    "IMRPhenomHM": _KNOWN_MODES[:6],
    "IMRPhenomPv3HM": _KNOWN_MODES[:6],
    "SEOBNRv4HM_ROM": [(2, 2), (2, 1), (3, 3), (4, 4), (5, 5)],
    "SEOBNRv5HM_ROM": _KNOWN_MODES,
}
_PHASES = 16


def domain_of(static: Params) -> Literal["frequency", "time", "detector"]:
    name = static.get("approximant")
    if name is None:
        raise InputError("[static_params] has no approximant: name the waveform model there.")
    in_time = [*pycbc_waveform.cpu_td, PHENOMXPY]
    if name in pycbc_waveform.fd_det_sequence:
        return "detector"
    on_sequence = name in pycbc_waveform.fd_sequence and (
        not is_lal(name) or SimInspiralImplementedFDApproximants(pycbc_waveform._lalsim_enum[name])
    )
    if name in in_time and (not on_sequence or static.get("preferred_domain") == "td"):
        return "time"
    if on_sequence:
        return "frequency"
    known = [*pycbc_waveform.fd_sequence, *pycbc_waveform.fd_det_sequence, *in_time]
    cure = did_you_mean(str(name), known, 0.5) or "Choose another, or install its plugin."
    raise InputError(
        f"approximant = {name}: PyCBC can compute it neither on a sequence of frequencies nor in "
        f"time. {cure}"
    )


def takes_own_parameters(approximant: str) -> bool:
    """Whether it is a plugin, which may read parameters that PyCBC does not know."""
    lal_in_time = pycbc_waveform.cpu_td.get(approximant) is pycbc_waveform._lalsim_td_waveform
    return not (is_lal(approximant) or lal_in_time or approximant == PHENOMXPY)


def examine(
    static: Params, examples: Sequence[Params], band: tuple[float, float], detectors: Sequence[str]
) -> Waveform:
    """The structure of the model in ``static``, judged at ``examples`` drawn from the prior."""
    waveform = Waveform(static["approximant"], static, domain_of(static))
    if waveform.domain == "detector":
        waveform = replace(waveform, detectors=tuple(detectors), orders=(2,) * len(detectors))
    for name in ("mass1", "mass2", "f_lower"):
        if waveform.domain == "time" and not examples[0].get(name):
            raise InputError(f"A time-domain model needs {name}, to know when to start: give it.")
    _refuse_ignored_settings(waveform, examples)
    frequencies = np.geomspace(band[0], min(band[1], 8 * band[0]), 12)
    example = _working_example(waveform, examples, frequencies)
    _refuse_ignored_tides(waveform, example, np.geomspace(*band, 12))
    precessing = any(params.get(name) for params in examples for name in IN_PLANE_SPINS)
    tilted = example | {"inclination": 1.0}
    aligned = tilted | {name: 0.0 for name in IN_PLANE_SPINS if name in example}
    # Even with aligned spins, IMRPhenomXP leaks 4e-5 of its quadrupole into other harmonics.
    least = max(_precision(waveform), 3e-4 if precessing else 0)
    harmonics = _harmonics(waveform, aligned, frequencies, least)
    if harmonics in ((2,), (-2,), (0,)):
        if higher := [f"{ell}{m}" for ell, m in _asked_modes(static) or () if abs(m) != 2]:
            warnings.warn(
                f"mode_array asks for {', '.join(higher)}, but {waveform.approximant} gives only "
                "m = 2. Remove it, or choose a model such as IMRPhenomXHM.",
                RelbinWarning,
                stacklevel=2,
            )
        separable = not precessing and harmonics != (0,) and waveform.domain != "detector"
        separable = separable and _inclination_is_a_factor(waveform, aligned, frequencies)
        return replace(waveform, harmonics=harmonics, precessing=precessing, separable=separable)
    waveform = replace(waveform, higher_modes=True, precessing=precessing, separable=False)
    waveform = _split(waveform, tilted, frequencies) if waveform.domain == "frequency" else waveform
    highest = max(*np.abs(harmonics), *waveform.orders)
    if precessing:
        harmonics = tuple(range(-highest, highest + 1))
    elif len(waveform.mode_groups) > 1 and min(harmonics) > 0:
        harmonics = tuple(sorted(waveform.orders))
    else:  # equal masses hide the odd harmonics
        harmonics = tuple(range(1 if min(harmonics) > 0 else -highest, highest + 1))
    return replace(waveform, harmonics=harmonics)


def _whole(waveform: Waveform, params: Params, frequencies: FloatArray) -> ComplexArray:
    return waveform.unpad(waveform.at(frequencies)(params)).sum(axis=0)


def _precision(waveform: Waveform) -> float:
    """A transformed waveform has a little of its merger at negative frequencies."""
    return 3e-3 if waveform.domain == "time" else 1e-7


def _agree(first: ComplexArray, second: ComplexArray, precision: float = 1e-7) -> bool:
    return bool(np.abs(first - second).max() <= precision * np.abs(first).max())


def falls_with_distance(
    waveform: Waveform, examples: Sequence[Params], band: tuple[float, float]
) -> bool:
    """Whether distance only divides the waveform, as marginalising it assumes."""
    frequencies = np.geomspace(*band, 12)
    near = _working_example(waveform, examples, frequencies)
    far = near | {"distance": 2 * near["distance"]}
    return _agree(_whole(waveform, near, frequencies), 2 * _whole(waveform, far, frequencies))


def _working_example(
    waveform: Waveform, examples: Sequence[Params], frequencies: FloatArray
) -> Params:
    cause = "it is zero or NaN"
    for example in examples:
        try:
            strain = _whole(waveform, example, frequencies)
        except InputError:
            raise
        except (*WAVEFORM_FAILURES, TypeError, ValueError) as error:
            cause = str(error)
            continue
        if np.all(np.isfinite(strain)) and np.any(strain):
            return example
    example, hint = examples[0], "Check the prior and [static_params] against the model's range."
    if is_lal(waveform.approximant):
        if example.get("mass1") is None or example.get("mass2") is None:
            hint = "It needs mass1 and mass2: sample them, or add a [waveform_transforms] section."
        elif any(example.get(name) for name in IN_PLANE_SPINS):
            hint += " Spins in the orbital plane need a precessing model."
        elif example.get("lambda1") or example.get("lambda2"):
            hint += " lambda1 and lambda2 need a model with tides."
    if re.search("ROM|Sur", waveform.approximant):
        hint = f"Its data files must be in a folder on LAL_DATA_PATH. {hint}"
    raise InputError(
        f"approximant = {waveform.approximant} failed at each of "
        f"{len(examples)} points of the prior ({cause}). {hint}"
    )


def _refuse_ignored_settings(waveform: Waveform, examples: Sequence[Params]) -> None:
    on_sequence = waveform.domain == "frequency" and is_lal(waveform.approximant)
    for name in _NOT_ON_A_SEQUENCE:
        if on_sequence and any(
            params.get(name, DEFAULTS[name]) != DEFAULTS[name] for params in examples
        ):
            raise InputError(
                f"{name} is set, but LAL ignores it on a sequence of frequencies. "
                "Remove it, or use PyCBC's gaussian_noise model."
            )
    for name in ("f_lower", "f_final"):
        if len({params.get(name) for params in examples}) > 1:
            raise InputError(f"{name} varies over the prior: fix it in [static_params].")


def _refuse_ignored_tides(waveform: Waveform, example: Params, frequencies: FloatArray) -> None:
    tides = [name for name in ("lambda1", "lambda2") if example.get(name)]
    if not tides or example.get("tidal_order") == 0:
        return
    softer = example | {name: example[name] / 2 for name in tides}
    if np.array_equal(
        _whole(waveform, example, frequencies), _whole(waveform, softer, frequencies)
    ):
        raise InputError(
            f"{' and '.join(tides)} cannot be used: approximant = {waveform.approximant} has no "
            "tides. Remove them, or choose a tidal model such as IMRPhenomXAS_NRTidalv3."
        )


def _harmonics(
    waveform: Waveform, params: Params, frequencies: FloatArray, least: float
) -> tuple[int, ...]:
    """Those of ``coa_phase`` that are above ``least`` of the largest."""
    angles = 2 * np.pi * np.arange(_PHASES) / _PHASES
    turned = [_whole(waveform, params | {"coa_phase": angle}, frequencies) for angle in angles]
    size = np.abs(np.fft.fft(turned, axis=0)).max(axis=(1, 2))
    numbers = np.fft.fftfreq(_PHASES, 1 / _PHASES).astype(int)
    return tuple(sorted(numbers[size > least * size.max()].tolist()))


def _inclination_is_a_factor(waveform: Waveform, params: Params, frequencies: FloatArray) -> bool:
    face_on = _whole(waveform, params | {"inclination": 0.0}, frequencies)[0]
    cosine = np.cos(params["inclination"])
    expected = np.array([(1 + cosine**2) / 2 * face_on, -1j * cosine * face_on])
    return _agree(_whole(waveform, params, frequencies), expected, _precision(waveform))


def _asked_modes(params: Params) -> Modes | None:
    return pycbc_waveform.props(None, mode_array=params.get("mode_array"))["mode_array"]


def _split(waveform: Waveform, params: Params, frequencies: FloatArray) -> Waveform:
    """One carrier for each ``m``, if asking for the modes apart adds up to the whole."""
    asked = _asked_modes(params)
    usual: Modes = _MODES_OF.get(waveform.approximant, _KNOWN_MODES[:5])
    if waveform.approximant.startswith("SEOBNR"):
        usual = [(ell, -m) for ell, m in usual]
    both_signs = usual + [(ell, -m) for ell, m in usual]
    whole = _whole(waveform, params, frequencies)
    guesses = [usual] if waveform.approximant in _MODES_OF else [both_signs, usual, _KNOWN_MODES]
    for modes in [asked] if asked else guesses:
        orders = tuple(sorted({abs(m) for _, m in modes}, key=lambda m: (m != 2, m)))
        groups = tuple([(ell, own) for ell, own in modes if abs(own) == m] for m in orders)
        split = replace(waveform, orders=orders, mode_groups=groups)
        try:
            if 0 not in orders and _agree(whole, _whole(split, params, frequencies)):
                return split
        except (*WAVEFORM_FAILURES, ValueError):
            continue
    return waveform
