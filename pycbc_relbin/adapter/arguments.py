"""The model's arguments, and what PyCBC's base class gets of them: all but the marginalised."""

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pycbc.distributions import FixedSamples

from pycbc_relbin.adapter.f_lower import HeldFLower, hold_f_lower, with_one_f_lower
from pycbc_relbin.adapter.parameters import Parameters
from pycbc_relbin.arrays import Params
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.options import BASE_OPTIONS, Options
from pycbc_relbin.prior.joint import QuickPrior
from pycbc_relbin.prior.quantiles import Quantiles
from pycbc_relbin.prior.redshift import in_detector_frame
from pycbc_relbin.prior.rows import Rows
from pycbc_relbin.prior.space import Space
from pycbc_relbin.prior.transforms import quick_transforms, scalars, with_true_names
from pycbc_relbin.waveforms.probe import domain_of
from pycbc_relbin.waveforms.series import with_defaults_of_pyseobnr

_NOT_OPTIONS = {*BASE_OPTIONS, "det_frame_waveform"}


@dataclass(frozen=True)
class Arguments:
    variable_params: tuple[str, ...]
    given: dict[str, Any]
    options: Options
    parameters: Parameters

    @classmethod
    def of(
        cls,
        variable_params: Sequence[str],
        given: dict[str, Any],
        cutoffs: Mapping[str, float] | None = None,
        submodel: tuple[Any, list[Any]] | None = None,
    ) -> "Arguments":
        """A ``submodel``'s prior and transforms stand for those that PyCBC denies it."""
        variable = (
            (variable_params,) if isinstance(variable_params, str) else tuple(variable_params)
        )
        static = scalars(given.get("static_params") or {})
        options = _options(given, static)
        static = with_defaults_of_pyseobnr(with_one_f_lower(static, cutoffs or {}))
        given = given | {"static_params": static, "waveform_transforms": _transforms(given)}
        prior, derived = submodel or (given.get("prior"), given.get("waveform_transforms"))
        prior = None if prior is None else QuickPrior.wrap(prior)
        parameters = Parameters.of(options, variable, static, prior, derived or [])
        return cls(variable, given, options, parameters)

    def sampling_space(self, searched: Space) -> Space:
        """The one that was ``searched``; but a ``fixed_samples`` prior is sampled by its rows."""
        prior, transforms = self.given.get("prior"), self.given["waveform_transforms"] or []
        tables = [d for d in prior.distributions if isinstance(d, FixedSamples)] if prior else []
        if not tables:
            return searched
        # Ordered by the parameters that were drawn, in which the likelihood is smooth.
        drawn = {frozenset(t.sampled): sorted(t.inputs) for t in self.parameters.tables}
        rows = [Rows(d, drawn.get(frozenset(d.params), d.params)) for d in tables]
        prior = QuickPrior.wrap(prior)
        space = Space.of(prior, searched.static, transforms, quick_transforms(transforms))
        for name in (name for each in rows for name in each.names):
            space = space.with_parameter(name, Quantiles.uniform(0, 1))
        return in_detector_frame(replace(space, rows=rows))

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


def _options(given: dict[str, Any], static: Params) -> Options:
    """With those settled that depend on the static parameters."""
    own = {name: value for name, value in given.items() if name not in _NOT_OPTIONS}
    if given.get("det_frame_waveform") and domain_of(static) != "detector":
        raise InputError(
            f"[model] det-frame-waveform: {static['approximant']} is not among PyCBC's "
            "fd_det_sequence, so it has no detector response of its own here. Remove the option."
        )
    for name in ("polarization_samples", "polarization-samples"):
        if "polarization" in static and own.pop(name, None):
            warnings.warn(
                f"{name} has no effect, because polarization is static. Remove one of the two.",
                RelbinWarning,
                stacklevel=2,
            )
    if isinstance(references := own.get("fiducial_params"), Mapping):
        # Scripts pass the static parameters along, and not all of those are numbers.
        own["fiducial_params"] = {
            name: value
            for name, value in scalars(references).items()
            if not (isinstance(value, str | list | dict) and value == static.get(name))
        }
    return Options.parse(own)


def _transforms(given: dict[str, Any]) -> list[Any] | None:
    transforms = [with_true_names(each) for each in given.get("waveform_transforms") or ()]
    is_held = any(isinstance(each, HeldFLower) for each in transforms)
    if not is_held and given.get("prior") is not None and (held := hold_f_lower(given["prior"])):
        transforms.append(held)
    return transforms or None
