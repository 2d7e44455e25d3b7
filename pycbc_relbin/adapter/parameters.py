"""The parameters as the user gave them, checked before any data are needed."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pycbc_relbin.adapter.f_lower import HeldFLower
from pycbc_relbin.adapter.fixed_samples import NearestRow, in_drawn_params
from pycbc_relbin.arrays import Params
from pycbc_relbin.errors import InputError, RelbinWarning, did_you_mean
from pycbc_relbin.likelihood.choice import users_marginalization
from pycbc_relbin.likelihood.marginalization import Marginalization
from pycbc_relbin.likelihood.phase_and_distance import FULL_TURN
from pycbc_relbin.options import Options
from pycbc_relbin.prior.guess import space_around
from pycbc_relbin.prior.joint import constrained_params
from pycbc_relbin.prior.redshift import in_detector_frame
from pycbc_relbin.prior.space import Space
from pycbc_relbin.prior.transforms import quick_transforms
from pycbc_relbin.waveforms import lal_settings
from pycbc_relbin.waveforms.calibration import PREFIX
from pycbc_relbin.waveforms.network import LOCATION
from pycbc_relbin.waveforms.probe import domain_of, takes_own_parameters
from pycbc_relbin.waveforms.sequence import DEFAULTS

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
# Static only so that the result file has them, for PyCBC's plotting programs.
_LABELS = {"trigger_time"}


# The largest size that is not a mistake in the unit.
_UNITS = {
    "dec": (1.001 * np.pi / 2, "radians"),
    **dict.fromkeys(("ra", "inclination", "polarization", "coa_phase"), (4.001 * np.pi, "radians")),
    **dict.fromkeys(("mass1", "mass2"), (1e12, "solar masses")),
    "distance": (1e9, "Mpc"),
}


@dataclass(frozen=True)
class Parameters:
    """Their space, and which of them are integrated out.

    ``tables`` lead from the space back to the parameters of any ``fixed_samples`` prior.
    """

    space: Space
    marginalization: Marginalization
    tables: Sequence[NearestRow] = ()

    @classmethod
    def of(
        cls,
        options: Options,
        variable: Sequence[str],
        static: Params,
        prior: Any,
        transforms: Sequence[Any],
    ) -> "Parameters":
        variable = [*variable, *(name for name, value in static.items() if is_placeholder(value))]
        static = {name: value for name, value in static.items() if not is_placeholder(value)}
        location = ("tc",) if domain_of(static) == "detector" else LOCATION
        _check_numbers(static, transforms)
        for each in transforms:
            if isinstance(each, HeldFLower):
                static["f_lower"] = each.value
        tables: list[NearestRow] = []
        if prior is not None and prior.variable_args:
            _check_densities(prior)
            prior, transforms, tables = in_drawn_params(prior, transforms)
            space = Space.of(prior, static, transforms, quick_transforms(transforms))
        else:
            transform = quick_transforms(transforms)
            space = space_around(options.fiducial_params, variable, static, transforms, transform)
        available = _all_params(space)
        if "polarization" in set(options.marginalize_vector_params) - available:
            space = space.with_parameter("polarization", FULL_TURN)
            available.add("polarization")
        for name in location:
            if name not in available:
                raise InputError(
                    f"{name} is neither sampled nor static: add it to [variable_params] or "
                    "[static_params]."
                )
        _check_references(options.fiducial_params, available | set(variable))
        _warn_of_references_to_tables(options.fiducial_params, tables, available)
        _check_that_each_is_read(space, available)
        _check_units(space, options.fiducial_params)
        _warn_of_defaults(space, available, options)
        space = in_detector_frame(space)
        return cls(space, users_marginalization(options, space), tables)


def is_placeholder(value: Any) -> bool:
    return isinstance(value, str) and value == PLACEHOLDER


def _check_numbers(static: Params, transforms: Sequence[Any]) -> None:
    numeric = {*LOCATION, "mass1", "mass2", "lambda1", "lambda2", "f_lower"}
    numeric |= {name for name, value in DEFAULTS.items() if isinstance(value, float | int)}
    numeric |= {name for transform in transforms for name in transform.inputs}
    for name, value in static.items():
        is_bad = isinstance(value, str) or (isinstance(value, float) and np.isnan(value))
        if is_bad and name in numeric:
            raise InputError(f"[static_params] {name} = {value}: give a number, such as 1.5.")


def _check_densities(prior: Any) -> None:
    for dist in prior.distributions:
        if not callable(dist):
            raise InputError(
                f"[prior-{'+'.join(dist.params)}] name = {dist.name}: PyCBC can draw from it but "
                "gives it no density, so no model can sample it. Use uniform_sky, with bounds or "
                "a constraint."
            )


def _all_params(space: Space) -> set[str]:
    """Sampled, static and derived. Each transform is tried alone, to tell which one fails."""
    params = space.static | dict(zip(space.names, space.values(space.centre).tolist(), strict=True))
    for transform in space.transforms:
        section = f"[waveform_transforms-{'+'.join(sorted(transform.outputs))}]"
        if missing := sorted(set(transform.inputs) - set(params)):
            cure = did_you_mean(missing[0], params) or "Add it."
            raise InputError(
                f"{section} needs {missing[0]}, which is neither sampled nor static. {cure}"
            )
        try:
            params = quick_transforms([transform])(params)
        except (AttributeError, LookupError, NameError, SyntaxError, TypeError) as error:
            raise InputError(
                f"{section} cannot be computed ({error}). Write it as in Python, of its inputs "
                "and PyCBC's functions."
            ) from error
        except (OSError, ValueError) as error:
            raise InputError(
                f"{section} fails in the middle of the prior ({error}). Check the range of its "
                "inputs, and any file that it reads."
            ) from error
    return set(params)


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


def _warn_of_references_to_tables(
    references: Params, tables: Sequence[NearestRow], available: set[str]
) -> None:
    for table in tables:
        for name in sorted(set(table.sampled) & set(references) - available):
            warnings.warn(
                f"{name}_ref is not used, because {name} has a fixed_samples prior. Give "
                f"{' and '.join(f'{each}_ref' for each in sorted(table.inputs))} instead.",
                RelbinWarning,
                stacklevel=2,
            )


def _check_that_each_is_read(space: Space, available: set[str]) -> None:
    """PyCBC drops a name that it does not know, and the parameter meant keeps its default."""
    if takes_own_parameters(space.static["approximant"]):
        return
    read = _KNOWN | {str(name) for transform in space.transforms for name in transform.inputs}
    read |= _LABELS & set(space.static)
    for constraint in space.constraints:
        read |= constrained_params(constraint)
    for name in sorted({*space.static, *space.quantiles} - read):
        if name.startswith(PREFIX) or name.lower().startswith(lal_settings.PREFIX.lower()):
            continue
        problem = f"No waveform or transform reads the parameter {name}"
        if question := did_you_mean(name, _KNOWN - available, 0.8):
            raise InputError(f"{problem}. {question} If not, rename or remove it.")
        if "lambda" in name.lower():
            raise InputError(
                f"{problem}, so there would be no tides. Add a [waveform_transforms] section that "
                "makes lambda1 and lambda2 of it, with a tidal approximant; or remove it."
            )
        warnings.warn(
            f"{problem}, so it has no effect. Add a [waveform_transforms] section that uses it, "
            "or remove it.",
            RelbinWarning,
            stacklevel=2,
        )


def _check_units(space: Space, references: Params) -> None:
    if domain_of(space.static) == "detector":
        return
    examples = list(space.points(space.draws(50, np.random.default_rng(0))))
    for name, (most, unit) in _UNITS.items():
        values = {name: [params.get(name) or 0 for params in examples]}
        values[f"{name}_ref"] = [references.get(name, 0)]
        for label, each in values.items():
            if abs(extreme := max(each, key=abs)) > most:
                raise InputError(f"{label} reaches {extreme:.4g}: give it in {unit}.")


def _warn_of_defaults(space: Space, available: set[str], options: Options) -> None:
    """Of values that PyCBC would assume, or pass over, without a word."""
    if takes_own_parameters(space.static["approximant"]):
        return
    needed = ["distance", "inclination"]
    if options.marginalize_phase is False:
        needed.append("coa_phase")
    for name in needed:
        if name not in available:
            warnings.warn(
                f"{name} is neither sampled nor static, so it is fixed at {DEFAULTS[name]:g}. "
                "Add it to [variable_params] or [static_params].",
                RelbinWarning,
                stacklevel=2,
            )
    if space.static.get("coa_phase") and options.marginalize_phase is None:
        logging.getLogger("pycbc_relbin").warning(
            "relbin: coa_phase is marginalised, although it is static. To fix it, set "
            "marginalize_phase = false."
        )
