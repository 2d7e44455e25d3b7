"""The parameters as the user gave them, checked before any data are needed."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pycbc_relbin.arrays import Params
from pycbc_relbin.errors import InputError, RelbinWarning, did_you_mean
from pycbc_relbin.marginal.marginalization import Marginalization
from pycbc_relbin.options import Options
from pycbc_relbin.sampling.prior import constrained_params
from pycbc_relbin.sampling.transforms import quick_transforms
from pycbc_relbin.signals.calibration import PREFIX
from pycbc_relbin.signals.network import LOCATION
from pycbc_relbin.signals.probe import domain_of, takes_own_parameters
from pycbc_relbin.signals.sequence import DEFAULTS
from pycbc_relbin.tuning.choice import choose_marginalization
from pycbc_relbin.tuning.guess import space_around
from pycbc_relbin.tuning.space import Space

PLACEHOLDER = "REPLACE"  # what PyCBC's hierarchical model writes for a submodel's variables
_KNOWN = {
    *DEFAULTS,
    *LOCATION,
    "tc_ref_frame",
    "preferred_domain",
    "taper",
    "taper_method",
    "taper_window",
}


@dataclass(frozen=True)
class Parameters:
    """Their space, and which of them are integrated out."""

    space: Space
    marginalization: Marginalization

    @classmethod
    def of(
        cls,
        options: Options,
        variable: Sequence[str],
        static: Params,
        prior: Any,
        transforms: Sequence[Any],
    ) -> "Parameters":
        variable = [*variable, *(name for name, value in static.items() if _is_placeholder(value))]
        static = {name: value for name, value in static.items() if not _is_placeholder(value)}
        location = ("tc",) if domain_of(static) == "detector" else LOCATION
        for name, value in static.items():
            if isinstance(value, str) and (
                name in (*LOCATION, "mass1", "mass2", "lambda1", "lambda2", "f_lower")
                or isinstance(DEFAULTS.get(name), float | int)
            ):
                raise InputError(f"[static_params] {name} = {value}: give a number.")
        transform = quick_transforms(transforms)
        if prior is not None and prior.variable_args:
            space = Space.of(prior, static, transforms, transform)
        else:
            space = space_around(options.fiducial_params, variable, static, transforms, transform)
        try:
            available = set(space.params(space.centre))
        except (KeyError, NameError) as error:
            raise InputError(
                f"A waveform transform needs {error}, which is neither sampled nor static: add it."
            ) from None
        for name in location:
            if name not in available:
                raise InputError(
                    f"{name} is neither sampled nor static: add it to [variable_params] or "
                    "[static_params]."
                )
        _check_references(options.fiducial_params, available | set(variable))
        _check_that_each_is_read(space, available)
        return cls(space, choose_marginalization(options, space))


def _is_placeholder(value: Any) -> bool:
    return isinstance(value, str) and value == PLACEHOLDER


def _check_references(references: Params, available: set[str]) -> None:
    for name in set(references) - available:
        if name not in _KNOWN:
            cure = did_you_mean(f"{name}_ref", (f"{n}_ref" for n in available), 0.7) or "Remove it."
            raise InputError(f"[model] {name}_ref: there is no parameter {name}. {cure}")
        if name not in ("coa_phase", "distance") and references[name] != (DEFAULTS.get(name) or 0):
            warnings.warn(
                f"{name}_ref is not used, because {name} is neither sampled nor static.",
                RelbinWarning,
                stacklevel=2,
            )


def _check_that_each_is_read(space: Space, available: set[str]) -> None:
    """PyCBC drops a name that it does not know, and the parameter meant keeps its default."""
    if takes_own_parameters(space.static["approximant"]):
        return
    read = _KNOWN | {str(name) for transform in space.transforms for name in transform.inputs}
    for constraint in space.prior.kwargs.get("constraints", ()) if space.prior else ():
        read |= constrained_params(constraint)
    for name in sorted({*space.static, *space.tables} - read):
        if name.startswith(PREFIX):
            continue
        problem = f"No waveform or transform reads the parameter {name}"
        if question := did_you_mean(name.lower(), _KNOWN - available, 0.8):
            raise InputError(f"{problem}. {question} If not, rename or remove it.")
        warnings.warn(
            f"{problem}, so it has no effect. Add a [waveform_transforms] section that uses it, "
            "or remove it.",
            RelbinWarning,
            stacklevel=2,
        )
