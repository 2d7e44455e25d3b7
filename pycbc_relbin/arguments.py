"""The model's arguments: from a config, and on to PyCBC's base class less what is marginalised."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pycbc import distributions, transforms
from pycbc.inference.models.base import BaseModel

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.data import read_data
from pycbc_relbin.inputs.section import injection_file, without_files
from pycbc_relbin.options import BASE_OPTIONS, Options
from pycbc_relbin.problem import PLACEHOLDER, Parameters
from pycbc_relbin.sampling.prior import QuickPrior
from pycbc_relbin.tuning.space import private_random_state


@dataclass(frozen=True)
class Arguments:
    variable_params: tuple[str, ...]
    given: dict[str, Any]
    options: Options
    parameters: Parameters

    @classmethod
    def of(cls, variable_params: Sequence[str], given: dict[str, Any]) -> "Arguments":
        variable = (
            (variable_params,) if isinstance(variable_params, str) else tuple(variable_params)
        )
        own = {
            name: value for name, value in given.items() if name not in {*BASE_OPTIONS, "_submodel"}
        }
        options = Options.parse(own)
        prior, derived = given.get("_submodel") or (
            given.get("prior"),
            given.get("waveform_transforms"),
        )
        prior = None if prior is None else QuickPrior.wrap(prior)
        parameters = Parameters.of(
            options, variable, given.get("static_params") or {}, prior, derived or []
        )
        return cls(variable, given, options, parameters)

    def for_base_class(self) -> dict[str, Any]:
        arguments = {name: value for name, value in self.given.items() if name in BASE_OPTIONS}
        marginalization = self.parameters.marginalization
        prior = arguments.get("prior")
        gone = set(marginalization.names)
        arguments["variable_params"] = [name for name in self.variable_params if name not in gone]
        arguments["static_params"] = dict(arguments.get("static_params") or {})
        if prior is not None:
            arguments["prior"] = QuickPrior.wrap(prior, without=gone)
        if derived := arguments.get("waveform_transforms"):
            unused = {
                name for parent in gone for name in self.parameters.space.effects.get(parent, ())
            }
            arguments["waveform_transforms"] = [
                t for t in derived if not unused & set(t.inputs)
            ] or None
        if sampling := arguments.get("sampling_transforms"):
            for name in gone & set(self.variable_params) - set(sampling.sampling_params):
                raise InputError(
                    f"{name} cannot be marginalised: [sampling_params] replaces it. Remove one of "
                    "the two."
                )
            arguments["sampling_transforms"] = sampling = copy.copy(sampling)
            sampling.sampling_params = [
                name for name in sampling.sampling_params if name not in gone
            ]
        return arguments


def arguments_from_config(
    cp: Any, section: str, data: Any, psds: Any, given: dict[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """A config that PyCBC's ``from_config`` can read, and the keywords to go with it."""
    clean = without_files(cp, section)
    own = {
        n: v
        for n, v in clean.items("model")
        if n.replace("-", "_") not in {*BASE_OPTIONS, *_FOR_PYCBC}
    }
    Options.parse(
        {n: v for n, v in own.items() if n not in given}, quietly=True
    )  # before the slow reading
    if not clean.has_option("model", "low-frequency-cutoff"):
        raise InputError("[model] has no low-frequency-cutoff: add one, in Hz.")
    arguments = dict(given)
    if data is None or psds is None:
        data, psds = read_data(cp, section)
    if "injection_file" not in arguments:
        arguments["injection_file"] = injection_file(cp, section)
    if (
        clean.has_section("static_params")
        and PLACEHOLDER in dict(clean.items("static_params")).values()
    ):
        arguments["_submodel"] = _take_submodel_prior(clean)
    return clean, arguments | {"data": data, "psds": psds}


_FOR_PYCBC = (
    "name",
    "check_for_valid_times",
    "shift_psd_times_to_valid",
    "err_on_missing_detectors",
    "det_frame_waveform",
)


def _take_submodel_prior(cp: Any) -> tuple[Any, list[Any]]:
    """Sections that tell a submodel where to search. PyCBC allows it no prior of its own."""
    derived = (
        transforms.read_transforms_from_config(cp, "waveform_transforms")
        if cp.get_subsections("waveform_transforms")
        else []
    )
    prior = None
    if cp.get_subsections("prior"):
        names = [
            name
            for each in distributions.read_distributions_from_config(cp, "prior")
            for name in each.params
        ]
        covered = {*names, *(name for transform in derived for name in transform.outputs)}
        if missing := [
            n for n, value in cp.items("static_params") if value == PLACEHOLDER and n not in covered
        ]:
            raise InputError(
                f"A submodel's prior sections leave out {', '.join(missing)}: add them, or remove "
                "the others."
            )
        with private_random_state():
            prior = BaseModel.prior_from_config(cp, names, {}, "prior", "constraint")
    for name in cp.sections():
        if name.split("-")[0] in ("prior", "constraint", "waveform_transforms"):
            cp.remove_section(name)
    return prior, list(derived)
