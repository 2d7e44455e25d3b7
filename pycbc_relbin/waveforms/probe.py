"""Find out what kind of waveform a model makes by calling it, so that plugins need no table."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np
from lalsimulation import SimInspiralImplementedFDApproximants
from pycbc.waveform import waveform as pycbc_waveform
from pycbc.waveform.ringdown import ringdown_fd_approximants, ringdown_td_approximants
from pycbc.waveform.supernovae import supernovae_td_approximants

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.errors import InputError, RelbinWarning, did_you_mean
from pycbc_relbin.waveforms.generator import Grid, has_generator
from pycbc_relbin.waveforms.lal_errors import lal_reason
from pycbc_relbin.waveforms.lal_settings import check_settings, lal_code, lal_name
from pycbc_relbin.waveforms.refusals import (
    refuse_ignored_settings,
    refuse_unusable,
    working_example,
)
from pycbc_relbin.waveforms.sequence import Modes, is_lal
from pycbc_relbin.waveforms.time_modes import PYSEOBNR
from pycbc_relbin.waveforms.timedomain import PHENOMXPY
from pycbc_relbin.waveforms.waveform import (
    IN_PLANE_SPINS,
    WAVEFORM_FAILURES,
    Waveform,
    turned_spins,
)

_KNOWN_MODES = [(2, 2), (2, 1), (3, 3), (3, 2), (4, 4), (4, 3), (5, 5)]
_MODES_OF = {
    "IMRPhenomHM": _KNOWN_MODES[:6],
    "IMRPhenomPv3HM": _KNOWN_MODES[:6],
    "SEOBNRv4HM_ROM": [(2, 2), (2, 1), (3, 3), (4, 4), (5, 5)],
    "SEOBNRv5HM_ROM": _KNOWN_MODES,
}
_PHASES, _SPIN_TRIALS = 16, 8
_GOLDEN_ANGLE = 2.4  # no two harmonics turn alike by it: their factors differ by over a third
_NEAR_ENOUGH = 0.1  # a relative difference, which loses 1% of the squared SNR


def domain_of(static: Params) -> Literal["frequency", "time", "detector"]:
    name = static.get("approximant")
    if name is None:
        raise InputError("[static_params] has no approximant: name the waveform model there.")
    if name in pycbc_waveform.fd_det_sequence:
        return "detector"
    in_time = [*pycbc_waveform.cpu_td, PHENOMXPY]
    transformed = pycbc_waveform.cpu_fd.get(name) in (None, pycbc_waveform.get_fd_waveform_from_td)
    in_frequency = _is_on_a_sequence(name) or not transformed
    if name in in_time and (not in_frequency or static.get("preferred_domain") == "td"):
        return "time"
    if in_frequency:
        return "frequency"
    if name in PYSEOBNR:
        raise InputError(
            f"approximant = {name} needs pyseobnr. Install this package with its extra, as in pip "
            'install ".[eob]"; docs/waveforms.md says what the build needs.'
        )
    if name in (*ringdown_fd_approximants, *ringdown_td_approximants, *supernovae_td_approximants):
        raise InputError(
            f"approximant = {name} is not a compact binary's chirp, which relative binning needs. "
            "Use PyCBC's gaussian_noise model."
        )
    known = [*pycbc_waveform.fd_sequence, *pycbc_waveform.cpu_fd, *in_time]
    known += pycbc_waveform.fd_det_sequence
    cure = did_you_mean(str(name), known, 0.5) or "Choose another, or install its plugin."
    raise InputError(
        f"approximant = {name}: PyCBC can compute it neither in frequency nor in time. {cure}"
    )


def _is_on_a_sequence(name: str) -> bool:
    """By PyCBC's list, which has more of LAL's models than LAL can compute so."""
    return lal_name(name) in pycbc_waveform.fd_sequence and (
        not is_lal(name) or SimInspiralImplementedFDApproximants(lal_code(name))
    )


def takes_own_parameters(approximant: str) -> bool:
    """Whether it is a plugin, which may read parameters that PyCBC does not know."""
    lal_in_time = pycbc_waveform.cpu_td.get(approximant) is pycbc_waveform._lalsim_td_waveform
    return not (is_lal(approximant) or lal_in_time or approximant == PHENOMXPY)


def examine(
    static: Params,
    examples: Sequence[Params],
    band: tuple[float, float],
    detectors: Sequence[str],
    delta_f: float,
) -> Waveform:
    """The structure of the model in ``static``, judged at ``examples`` drawn from the prior."""
    waveform = Waveform(static["approximant"], static, domain_of(static))
    check_settings(examples[0], waveform.domain == "frequency")
    start = min(band[0], static.get("f_ref") or 0)
    is_given = static.get("f_lower") or ("f_lower" in static and "Sur" in waveform.approximant)
    # An earlier start would show nothing more, and costs as its power -8/3. A surrogate takes 0.
    if waveform.domain == "time" and is_given and static["f_lower"] < start:
        late = {"f_lower": start}
        found = examine(static | late, [each | late for each in examples], band, detectors, delta_f)
        return replace(found, static=static)
    refuse_unusable(waveform, examples)
    if waveform.domain == "detector":
        waveform = replace(waveform, detectors=tuple(detectors), orders=(2,) * len(detectors))
    elif waveform.domain == "frequency":
        waveform = replace(waveform, static=static | {"f_lower": static.get("f_lower") or band[0]})
        if _needs_the_generator(waveform, examples, band, delta_f):
            waveform = replace(waveform, grid_step=2.0 ** np.floor(np.log2(band[0] / 16)))
    frequencies = _test_frequencies(waveform, band[0], min(band[1], 8 * band[0]))
    example = working_example(waveform, examples, frequencies)
    refuse_ignored_settings(waveform, example, _test_frequencies(waveform, *band))
    precessing = any(params.get(name) for params in examples for name in IN_PLANE_SPINS)
    tilted = example | {"inclination": 1.0}
    aligned = tilted | {name: 0.0 for name in IN_PLANE_SPINS if name in example}
    if precessing:  # SpinTaylorF2 is zero without a spin in the plane
        aligned = working_example(waveform, [aligned, tilted, example], frequencies)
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
        waveform = replace(
            waveform, harmonics=harmonics, precessing=precessing, separable=separable
        )
        return _with_spins_tried(waveform, examples, band)
    waveform = replace(waveform, higher_modes=True, precessing=precessing, separable=False)
    if waveform.domain == "frequency":
        with lal_reason():  # LAL complains of each guess at its modes that is wrong
            waveform = _split(waveform, tilted, frequencies)
    highest = max(*np.abs(harmonics), *waveform.orders)
    if precessing:
        harmonics = tuple(range(-highest, highest + 1))
    elif len(waveform.mode_groups) > 1 and min(harmonics) > 0:
        harmonics = tuple(sorted(waveform.orders))
    else:  # equal masses hide the odd harmonics
        harmonics = tuple(range(1 if min(harmonics) > 0 else -highest, highest + 1))
    return _with_spins_tried(replace(waveform, harmonics=harmonics), examples, band)


def _with_spins_tried(
    waveform: Waveform, examples: Sequence[Params], band: tuple[float, float]
) -> Waveform:
    if not waveform.precessing or waveform.domain != "frequency":
        return waveform
    return replace(waveform, modes_turn_with_spins=spins_turn_with_phase(waveform, examples, band))


def spins_turn_with_phase(
    waveform: Waveform,
    examples: Sequence[Params],
    band: tuple[float, float],
    precision: float = 1e-7,
) -> bool:
    """Whether each mode only changes its phase when the spins turn with ``coa_phase``."""
    frequencies = _test_frequencies(waveform, band[0], min(band[1], 8 * band[0]))
    turning, verdicts = waveform.turning_spins(), []
    call, turns = turning.at(frequencies), np.exp(1j * _GOLDEN_ANGLE * turning.phase_harmonics)
    with lal_reason():
        for params in examples[:_SPIN_TRIALS]:
            later = params | turned_spins(params, _GOLDEN_ANGLE) | {"coa_phase": _GOLDEN_ANGLE}
            with suppress(*WAVEFORM_FAILURES):
                modes = turning.unpad(call(params | {"coa_phase": 0.0}))
                expected = np.tensordot(turns, modes, 1)
                verdicts.append(_agree(waveform.whole(later, frequencies), expected, precision))
    # At a few points in a hundred, LAL's precession angles lose ten digits to rounding.
    return sum(verdicts) > len(verdicts) / 2


def _needs_the_generator(
    waveform: Waveform, examples: Sequence[Params], band: tuple[float, float], delta_f: float
) -> bool:
    """Whether the call on a sequence is missing, or too far off even to find the posterior with."""
    if not has_generator(waveform.approximant):
        return False
    if not _is_on_a_sequence(waveform.approximant) or waveform.static.get("f_final_func"):
        return True
    step = delta_f * (int(band[0] / delta_f / 32) + 1)
    first = int(max(band[0], waveform.static["f_lower"]) / step) + 1
    top = min(band[1], waveform.static.get("f_final") or np.inf)
    grid = Grid(step, 0.5 / band[1], first, max(int(top / step), first + 2))
    differences: list[float] = []
    with lal_reason():
        for params in examples:
            with suppress(*WAVEFORM_FAILURES):
                differences.append(waveform.difference(params, grid, np.ones_like))
            if len(differences) == 3:
                break
    # Where the generator fails too, it is the one to give the true reason.
    if not differences:
        with lal_reason(), suppress(*WAVEFORM_FAILURES, TypeError, ValueError):
            waveform.whole(examples[0], np.geomspace(*band, 12))
            return False
    return not differences or bool(np.median(differences) > _NEAR_ENOUGH)


def _test_frequencies(waveform: Waveform, low: float, high: float) -> FloatArray:
    frequencies, step = np.geomspace(low, high, 12), waveform.grid_step
    return np.unique(np.ceil(frequencies / step)) * step if step else frequencies


def _precision(waveform: Waveform) -> float:
    """A transformed waveform has a little of its merger at negative frequencies, and some of
    PyCBC's generators work in single precision."""
    return 3e-3 if waveform.domain == "time" else 1e-4 if waveform.grid_step else 1e-7


def _agree(first: ComplexArray, second: ComplexArray, precision: float = 1e-7) -> bool:
    return bool(np.abs(first - second).max() <= precision * np.abs(first).max())


def falls_with_distance(
    waveform: Waveform, examples: Sequence[Params], band: tuple[float, float]
) -> bool:
    """Whether distance only divides the waveform, as marginalising it assumes."""
    frequencies = _test_frequencies(waveform, *band)
    near = working_example(waveform, examples, frequencies)
    far = near | {"distance": 2 * near["distance"]}
    return _agree(
        waveform.whole(near, frequencies),
        2 * waveform.whole(far, frequencies),
        _precision(waveform),
    )


def _harmonics(
    waveform: Waveform, params: Params, frequencies: FloatArray, least: float
) -> tuple[int, ...]:
    """Those of ``coa_phase`` that are above ``least`` of the largest."""

    def at(angle: float) -> ComplexArray:
        return waveform.whole(params | {"coa_phase": angle}, frequencies)

    # Two calls settle the usual case, which matters if each takes a second.
    first, second = at(0.0), at(_GOLDEN_ANGLE)
    for m in (2, -2, 0):
        if _agree(first * np.exp(1j * m * _GOLDEN_ANGLE), second, least / 3):
            return (m,)
    turned = [first, *(at(2 * np.pi * n / _PHASES) for n in range(1, _PHASES))]
    size = np.abs(np.fft.fft(turned, axis=0)).max(axis=(1, 2))
    numbers = np.fft.fftfreq(_PHASES, 1 / _PHASES).astype(int)
    return tuple(sorted(numbers[size > least * size.max()].tolist()))


def _inclination_is_a_factor(waveform: Waveform, params: Params, frequencies: FloatArray) -> bool:
    face_on = waveform.whole(params | {"inclination": 0.0}, frequencies)[0]
    cosine = np.cos(params["inclination"])
    expected = np.array([(1 + cosine**2) / 2 * face_on, -1j * cosine * face_on])
    return _agree(waveform.whole(params, frequencies), expected, _precision(waveform))


def _asked_modes(params: Params) -> Modes | None:
    return pycbc_waveform.props(None, mode_array=params.get("mode_array"))["mode_array"]


def _split(waveform: Waveform, params: Params, frequencies: FloatArray) -> Waveform:
    """One carrier for each ``m``, if asking for the modes apart adds up to the whole."""
    asked = _asked_modes(params)
    usual: Modes = _MODES_OF.get(waveform.approximant, _KNOWN_MODES[:5])
    if waveform.approximant.startswith("SEOBNR"):
        usual = [(ell, -m) for ell, m in usual]
    both_signs = usual + [(ell, -m) for ell, m in usual]
    whole = waveform.whole(params, frequencies)
    guesses = [usual] if waveform.approximant in _MODES_OF else [both_signs, usual, _KNOWN_MODES]
    for modes in [asked] if asked else guesses:
        orders = tuple(sorted({abs(m) for _, m in modes}, key=lambda m: (m != 2, m)))
        groups = tuple([(ell, own) for ell, own in modes if abs(own) == m] for m in orders)
        split = replace(waveform, orders=orders, mode_groups=groups)
        try:
            if 0 not in orders and _agree(
                whole, split.whole(params, frequencies), _precision(waveform)
            ):
                return split
        except (*WAVEFORM_FAILURES, ValueError):
            continue
    return waveform
