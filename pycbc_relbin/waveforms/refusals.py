"""Waveform models and settings that cannot be used, each with its true reason."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import lal
import numpy as np
from pycbc.waveform import FailedWaveformError, get_fd_waveform
from pycbc.waveform import waveform as registry

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.waveforms.generator import Grid, has_generator
from pycbc_relbin.waveforms.lal_errors import lal_reason
from pycbc_relbin.waveforms.sequence import DEFAULTS, is_lal
from pycbc_relbin.waveforms.waveform import IN_PLANE_SPINS, WAVEFORM_FAILURES, Waveform

# With LALSuite 8.0 these end the process, under gaussian_noise too. The tests' sweep finds them.
CRASHING = ("SpinTaylorT4Fourier", "SpinTaylorT5Fourier", "PhenSpinTaylor", "PhenSpinTaylorRD")
# This one fails, or gives NaN, at points where it worked earlier in the same process.
ERRATIC = ("TaylorT3",)
_FETCH = "Fetch its data files from lalsuite-waveform-data, into a folder on LAL_DATA_PATH."
_CHIRP_TIMES = "SEOBNRv2ChirpTimeSS.dat"
_ORBIT = ("eccentricity", "mean_per_ano")
_EXTRA_PHYSICS = ("dchi", "dalpha", "dbeta", "dquad_mon", "lambda_octu", "quadfmode", "octufmode")


def refuse_unusable(waveform: Waveform, examples: Sequence[Params]) -> None:
    """What can be told before the model is called as the likelihood would call it."""
    if waveform.approximant in CRASHING:
        raise InputError(
            f"approximant = {waveform.approximant} crashes inside LAL, with any of PyCBC's models. "
            "Choose another, such as IMRPhenomXP."
        )
    if waveform.approximant in ERRATIC:
        raise InputError(
            f"approximant = {waveform.approximant} fails erratically inside LAL, even at points "
            "where it has worked before. Choose another, such as TaylorT4."
        )
    if _reads_chirp_times(waveform) and not lal.FileResolvePath(_CHIRP_TIMES):
        raise InputError(
            f"approximant = {waveform.approximant} needs {_CHIRP_TIMES}, and LAL crashes without "
            f"it. {_FETCH}"
        )
    for name in ("mass1", "mass2", "f_lower"):
        if waveform.domain == "time" and not examples[0].get(name):
            raise InputError(f"A time-domain model needs {name}, to know when to start: give it.")
    for name in ("f_lower", "f_final"):
        if len({params.get(name) for params in examples}) > 1:
            raise InputError(f"{name} varies over the prior: fix it in [static_params].")
    if waveform.domain == "time" and (cause := _missing_data(waveform.approximant, examples)):
        raise InputError(f"approximant = {waveform.approximant} cannot run ({cause}). {_FETCH}")


def _missing_data(approximant: str, examples: Sequence[Params]) -> str:
    """LAL crashes as it transforms a model to time without its data. In frequency it says so."""
    if (
        registry.cpu_td.get(approximant) is not registry._lalsim_td_waveform
        or registry.cpu_fd.get(approximant) is not registry._lalsim_fd_waveform
    ):
        return ""
    for params in examples:
        with lal_reason() as reason:
            with suppress(*WAVEFORM_FAILURES, TypeError, ValueError):
                get_fd_waveform(**params | {"delta_f": params["f_lower"] / 4})
                break
            if "LAL_DATA_PATH" in reason():
                return reason()
    return ""


def _reads_chirp_times(waveform: Waveform) -> bool:
    """PyCBC asks LAL for the duration of a model that it interpolates, or transforms to time."""
    duration = registry._filter_time_lengths.get(waveform.approximant)
    derived = waveform.domain == "time" or waveform.approximant.endswith("_INTERP")
    return derived and duration is registry.seobnrv2_length_in_time


def working_example(
    waveform: Waveform, examples: Sequence[Params], frequencies: FloatArray
) -> Params:
    """The first of ``examples`` at which the model works; or an InputError that says why not."""
    cause = "it is zero or NaN"
    with lal_reason() as reason:
        for example in examples:
            try:
                strain = waveform.whole(example, frequencies)
            except InputError:
                raise
            except (*WAVEFORM_FAILURES, TypeError, ValueError) as error:
                cause = reason() or str(error)
                continue
            if np.all(np.isfinite(strain)) and np.any(strain):
                return example
    raise InputError(
        f"approximant = {waveform.approximant} failed at each of {len(examples)} points of the "
        f"prior ({cause}). {_cure(waveform, examples[0], cause)}"
    )


@contextmanager
def refusing_failures(waveform: Waveform) -> Iterator[None]:
    """Set-up passes over points where the model fails, but for those at which it has worked."""
    try:
        yield
    except InputError:
        raise
    except FailedWaveformError as error:
        raise InputError(
            f"approximant = {waveform.approximant} fails erratically ({error}), at or beside "
            "points where it has worked before. Choose another, or other options for it."
        ) from error


def _cure(waveform: Waveform, example: Params, cause: str) -> str:
    cure = "Check the prior and [static_params] against the model's range."
    if "LAL_DATA_PATH" in cause:
        return _FETCH
    if "needs the parameter" in cause:
        return "Add it to [static_params]."
    if not is_lal(waveform.approximant):
        return cure
    if example.get("mass1") is None or example.get("mass2") is None:
        return "It needs mass1 and mass2: sample them, or add a [waveform_transforms] section."
    if any(example.get(name) for name in IN_PLANE_SPINS):
        return f"{cure} Spins in the orbital plane need a precessing model."
    if example.get("lambda1") or example.get("lambda2"):
        return f"{cure} lambda1 and lambda2 need a model with tides."
    return cure


def refuse_ignored_settings(waveform: Waveform, example: Params, frequencies: FloatArray) -> None:
    """Tides and eccentricity that have no effect are refused; LAL's other options get a warning."""
    model = waveform.approximant
    tides = [name for name in ("lambda1", "lambda2") if example.get(name)]
    softer = example | {name: example[name] / 2 for name in tides}
    if tides and example.get("tidal_order") != 0 and _same(waveform, example, softer, frequencies):
        raise InputError(
            f"{' and '.join(tides)} cannot be used: approximant = {model} has no tides. Remove "
            "them, or choose a tidal model such as IMRPhenomXAS_NRTidalv3."
        )
    for name in DEFAULTS:
        if not (name.startswith((*_ORBIT, *_EXTRA_PHYSICS)) and example.get(name)):
            continue
        halved = example | {name: example[name] / 2}
        if name != "eccentricity_order" and _same(waveform, example, halved, frequencies):
            message = f"{name} is set, but {model} ignores it. Remove it, or choose another model."
            if name in _ORBIT and waveform.domain == "frequency" and is_lal(model):
                raise InputError(message)
            warnings.warn(message, RelbinWarning, stacklevel=2)


def _same(waveform: Waveform, first: Params, second: Params, frequencies: FloatArray) -> bool:
    """Whether neither the call at chosen frequencies nor PyCBC's generator tells them apart."""
    with lal_reason(), suppress(*WAVEFORM_FAILURES):
        one, other = (waveform.whole(each, frequencies) for each in (first, second))
        if not np.array_equal(one, other):
            return False
        if waveform.domain != "frequency" or not has_generator(waveform.approximant):
            return True
        grid = Grid(waveform.grid_step or frequencies[0] / 32, 0.5 / frequencies[-1], 0, 0)
        one, other = (waveform.generated(each, grid)[0] for each in (first, second))
        return np.array_equal(one, other)
    return False
