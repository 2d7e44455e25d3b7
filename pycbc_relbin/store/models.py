"""Setting up a model from a config, and setting it up again from a result file."""

import configparser
import copy
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pycbc.inference import models
from pycbc.waveform import fd_det_sequence

from pycbc_relbin.adapter.stored import GROUP, saved_arguments
from pycbc_relbin.errors import InputError, did_you_mean
from pycbc_relbin.inputs.spelling import folded
from pycbc_relbin.options import Options
from pycbc_relbin.seeding import seeded
from pycbc_relbin.store.kept_inputs import config_of
from pycbc_relbin.store.samples import open_result

PYCBC_RELATIVE = ("relative", "relative_time", "relative_time_dom")
COMPOSITE = ("hierarchical", "multi_signal")
ENVIRONMENT = "environment"


def chosen_name(cp: Any, section: str, known: Collection[str]) -> str:
    """The ``name`` in ``section``. Raises InputError unless it is one of ``known``."""
    if not cp.has_option(section, "name"):
        raise InputError(f"The config has no [{section}] name. Add one, such as `name = relbin`.")
    name = str(cp.get(section, "name"))
    if name not in known:
        cure = f"{did_you_mean(name, known)} It takes {', '.join(known)}.".lstrip()
        raise InputError(f"This command cannot use [{section}] name = {name}. {cure}")
    return name


def checkable_name(cp: Any) -> str:
    """The model's name. Raises InputError unless the accuracy check knows its exact likelihood."""
    name = chosen_name(cp, "model", ("relbin", *PYCBC_RELATIVE, *COMPOSITE))
    parts = [section for section in cp.sections() if section.endswith("__model")]
    for section in parts:
        if name in COMPOSITE:
            chosen_name(cp, section, ("relbin",))
        option = Options.parse(_response_options(cp, section)).varying_response
        if name == "multi_signal" and option:
            raise InputError(
                f"A multi_signal model with {option} cannot be checked: gaussian_noise, which "
                "gives the exact overlap of its signals, lacks that. Run it with pycbc_inference."
            )
    own_response = cp.get("static_params", "approximant", fallback="") in fd_det_sequence
    # For PyCBC's models the option is on whatever its value.
    if name in PYCBC_RELATIVE and (_response_options(cp, "model") or own_response):
        raise InputError(
            f"[model] name = {name} cannot be checked with earth_rotation, finite_arms or a "
            "waveform's own detector response: gaussian_noise has none. Use [model] name = relbin."
        )
    return name


def _response_options(cp: Any, section: str) -> dict[str, str]:
    names = ("earth-rotation", "finite-arms")
    return {name: text for name, text in cp.items(section) if folded(name) in names}


@contextmanager
def reading_config(what: str) -> Iterator[None]:
    """Turn the errors with which PyCBC meets a faulty config into an InputError."""
    try:
        yield
    except InputError:
        raise
    except ImportError as error:
        raise InputError(
            f"The {what} needs a package that is missing ({error}). Install it, or choose another."
        ) from error
    except (configparser.Error, ValueError, KeyError, AssertionError) as error:
        is_name = isinstance(error, KeyError) and " " not in str(error)
        cause = f"{error} is unknown or missing" if is_name else str(error).strip("'")
        raise InputError(
            f"PyCBC could not set up the {what}: {cause.rstrip('.')}. Mend the config; --verbose "
            "shows where it stopped."
        ) from error


def copy_config(cp: Any) -> Any:
    """PyCBC puts the process's environment, secrets and all, in every config that it copies."""
    copied = copy.deepcopy(cp)
    copied.remove_section(ENVIRONMENT)
    return copied


def build_model(cp: Any, **given: Any) -> Any:
    """The model of a config. ``given`` may hold its ``data`` and ``psds``."""
    with reading_config("model"):
        return models.read_from_config(copy_config(cp), **given)


def restore_model(path: Path) -> Any:
    """The model that made a result, from the data and the tuning that the file holds."""
    cp = config_of(path)
    name = checkable_name(cp)
    if name in PYCBC_RELATIVE:
        return restore_relative(cp, path)
    if not (given := saved_keywords(cp, path)):
        raise InputError(f"{path} has no group {GROUP}: use the file that pycbc_inference wrote.")
    # With the data at hand, the injection's file need not be.
    for prefix in [name.removesuffix("psds") for name in given if name.endswith("psds")]:
        given[f"{prefix}injection_file"] = None
    return build_model(cp, **given)


def saved_keywords(cp: Any, path: Path) -> dict[str, Any]:
    """Those with which `build_model` takes the plans and the data of a result or a checkpoint."""
    with open_result(path) as result:
        if cp.get("model", "name") not in COMPOSITE:
            return saved_arguments(result, "/", path)
        return {
            f"{label}__{keyword}": value
            for label in cp.get("model", "submodels").split()
            for keyword, value in saved_arguments(result, label, path).items()
        }


def restore_relative(cp: Any, path: Path) -> Any:
    """One of PyCBC's models, on a result's data; on the config's if it had ``no-save-data``."""
    with open_result(path) as result:
        saved = result.data_group in result
        given = {"data": result.read_data(), "psds": result.read_psds()} if saved else {}
    with seeded(0):
        return build_model(cp, **given)


def of_variable_params(model: Any) -> Any:
    """The model as a function of what samples hold, and not of the sampler's own coordinates."""
    plain = copy.copy(model)
    plain.sampling_transforms = None
    return plain
