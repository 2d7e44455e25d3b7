"""The model's arguments, and what PyCBC's base class gets of them: all but the marginalised."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pycbc_relbin.assembly.parameters import Parameters
from pycbc_relbin.errors import InputError
from pycbc_relbin.options import BASE_OPTIONS, Options
from pycbc_relbin.sampling.prior import QuickPrior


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

    def with_options(self, changes: dict[str, Any]) -> dict[str, Any]:
        """The keywords of a model that differs only in these options."""
        base = {name: value for name, value in self.given.items() if name in BASE_OPTIONS}
        # Given, even at their defaults, these two would select the paper's bins.
        unset = {"chi": None, "gammas": None} if self.options.epsilon is None else {}
        return base | vars(self.options) | unset | changes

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
            if replaced := sorted(gone & set(self.variable_params) - set(sampling.sampling_params)):
                raise InputError(
                    f"{replaced[0]} cannot be marginalised: [sampling_params] replaces it. "
                    "Remove one of the two."
                )
            arguments["sampling_transforms"] = sampling = copy.copy(sampling)
            sampling.sampling_params = [
                name for name in sampling.sampling_params if name not in gone
            ]
        return arguments
