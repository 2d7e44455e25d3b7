"""From the model's arguments to what tuning works on. Every mistake among them is caught here."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any

import numpy as np
from pycbc.inject import InjectionSet
from pycbc.waveform.utils import ceilpow2

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.marginal.marginalization import Marginalization
from pycbc_relbin.marginal.scale import FULL_TURN
from pycbc_relbin.options import Options
from pycbc_relbin.overlaps.gate import Gate
from pycbc_relbin.overlaps.observation import Observation
from pycbc_relbin.overlaps.reference import Instrument
from pycbc_relbin.sampling.transforms import quick_transforms
from pycbc_relbin.signals.calibration import PREFIX, check_calibration
from pycbc_relbin.signals.network import Network
from pycbc_relbin.signals.probe import domain_of, examine, falls_with_distance
from pycbc_relbin.signals.sequence import DEFAULTS, is_lal
from pycbc_relbin.signals.waveform import WAVEFORM_FAILURES, Waveform
from pycbc_relbin.tuning.choice import choose_marginalization
from pycbc_relbin.tuning.guess import space_around
from pycbc_relbin.tuning.problem import Problem, Start
from pycbc_relbin.tuning.space import OVERALL_PHASE, Space

PLACEHOLDER = "REPLACE"  # what PyCBC's hierarchical model writes for a submodel's variables
_LOCATION = ("tc", "ra", "dec", "polarization")
_KNOWN = {*DEFAULTS, *_LOCATION, "tc_ref_frame", "taper", "preferred_domain"}


@dataclass(frozen=True)
class Parameters:
    """The parameters as the user gave them, and which of them are integrated out."""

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
        location = ("tc",) if domain_of(static) == "detector" else _LOCATION
        for name, value in static.items():
            if isinstance(value, str) and (
                name in (*_LOCATION, "mass1", "mass2", "lambda1", "lambda2", "f_lower")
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
        _warn_of_unread(space, available)
        return cls(space, choose_marginalization(options, space))


def _is_placeholder(value: Any) -> bool:
    return isinstance(value, str) and value == PLACEHOLDER


def _check_references(references: Params, available: set[str]) -> None:
    for name in set(references) - available:
        if name not in _KNOWN:
            near = get_close_matches(name, available, 1)
            cure = f"Did you mean {near[0]}_ref?" if near else "Remove it."
            raise InputError(f"[model] {name}_ref: there is no parameter {name}. {cure}")
        if name not in ("coa_phase", "distance") and references[name] != (DEFAULTS.get(name) or 0):
            warnings.warn(
                f"{name}_ref is not used, because {name} is neither sampled nor static.",
                RelbinWarning,
                stacklevel=2,
            )


def _warn_of_unread(space: Space, available: set[str]) -> None:
    if not is_lal(space.static["approximant"]):
        return
    read = _KNOWN | {str(name) for transform in space.transforms for name in transform.inputs}
    constraints = (
        " ".join(str(c.constraint_arg) for c in space.prior.kwargs.get("constraints", ()))
        if space.prior
        else ""
    )
    for name in available - read:
        near = get_close_matches(name.lower(), sorted(_KNOWN - available), 1, 0.8)
        given = name in space.static or name in space.tables
        if near and given and not name.startswith(PREFIX) and name not in constraints:
            warnings.warn(
                f"No waveform or transform reads the parameter {name}. Did you mean {near[0]}?",
                RelbinWarning,
                stacklevel=2,
            )


def pose_problem(
    parameters: Parameters, options: Options, observation: Observation, calibration: Any, gates: Any
) -> Problem:
    space, marginalization = parameters.space, parameters.marginalization
    examples = list(space.points(space.draws(24, np.random.default_rng(0))))
    earliest, latest = space.range_of("tc")
    _check_time(observation, earliest, latest)
    waveform = examine(space.static, examples, observation.band, observation.names)
    if "inclination" in marginalization.priors and not waveform.separable:
        raise InputError(
            "inclination cannot be marginalised: with precession or higher modes it changes the "
            f"shape of {waveform.approximant}. Take it out of marginalize_vector_params."
        )
    if "distance" in marginalization.priors and not falls_with_distance(
        waveform, examples, observation.band
    ):
        raise InputError(
            f"distance cannot be marginalised: it changes the shape of {waveform.approximant}. "
            "Sample it."
        )
    if gates:
        if options.noise_seed is not None:
            raise InputError(
                "Noise in the summary data cannot be gated: remove noise-seed, or gate from [data]."
            )
        observation = _gating_templates(observation, gates, waveform, examples)
    if waveform.domain == "frequency":
        observation = _where_there_is_signal(observation, waveform, examples)
    if "coa_phase" in marginalization.priors:
        waveform = waveform.marginalizing_phase()
        space = _with_phase(space, waveform)
    if waveform.domain != "detector":
        network = Network.of(observation.names, space.static, (earliest + latest) / 2)
    elif options.earth_rotation:
        raise InputError(
            f"{waveform.approximant} has its own detector response: remove earth_rotation."
        )
    else:
        network = Network.of_own_response(len(observation.names), (earliest + latest) / 2)
        observation = replace(observation, own_carriers=True)
    models = check_calibration(calibration, observation.names, examples[0])
    instrument = Instrument(
        observation, waveform, network, models, options.earth_rotation, options.noise_seed
    )
    return Problem(instrument, space, marginalization, options)


def starting_point(problem: Problem, injection_file: str | None) -> Start:
    """Where the search begins: at the ``_ref`` values, or at an injection without noise."""
    space, options = problem.space, problem.options
    available = set(space.params(space.centre))
    given = {name: value for name, value in options.fiducial_params.items() if name in available}
    masses = {parent for name in ("mass1", "mass2") for parent in space.parents(name)}
    if (
        options.noise_seed is not None
        and options.optimize_fiducial
        and injection_file
        and not given
    ):
        table = InjectionSet(injection_file).table
        injected = {
            n: float(table[n][0])
            for n in sorted(available & set(table.fieldnames))
            if space.parents(n)
        }
        if len(table) == 1 and all(
            space.effects[name] & set(injected) for name in {*masses, *space.parents("tc")}
        ):
            return Start({}, _cube(space, injected), trusted=True)
    if masses and not any(space.effects[parent] & set(given) for parent in masses):
        if not options.optimize_fiducial:
            raise InputError(
                "optimize-fiducial = false needs the masses: give mass1_ref and mass2_ref, or "
                "remove the option."
            )
        return Start(given, None)
    return Start(given, _cube(space, given))


def _cube(space: Space, given: Params) -> FloatArray:
    """What is not given is 0 if that is LAL's default and the prior allows it, else mid-prior."""
    usual = {
        name: 0.0
        for name in space.tables
        if name.startswith(("spin", "lambda", "dchi")) and name in DEFAULTS
    }
    return space.nearest(given, space.nearest(usual, space.centre))


def _gating_templates(
    observation: Observation, gates: Any, waveform: Waveform, examples: list[Params]
) -> Observation:
    channels = []
    for channel in observation.channels:
        end = channel.epoch + 1 / channel.delta_f
        if inside := [
            g
            for g in gates.get(channel.name, ())
            if channel.epoch - sum(g[1:]) < g[0] < end + sum(g[1:])
        ]:
            length = _template_rate(waveform, examples) / channel.delta_f or 2 * (
                len(channel.weight) - 1
            )
            gate = Gate.of(
                inside, channel.epoch, channel.delta_f, round(length), len(channel.weight)
            )
            channel = channel.gating_templates(gate, leak=4 / max(min(g[2] for g in inside), 0.01))
        channels.append(channel)
    return replace(observation, channels=tuple(channels))


def _template_rate(waveform: Waveform, examples: list[Params]) -> int:
    """The highest sample rate at which ``gaussian_noise`` would gate a template; 0 if unknown."""
    rates = [0]
    for params in examples if waveform.has_uniform_generator else ():
        with suppress(*WAVEFORM_FAILURES):
            rates.append(2 * ceilpow2(len(waveform.uniform(params, 1.0, 1)[0]) - 1))
    return max(rates)


def _with_phase(space: Space, waveform: Waveform) -> Space:
    if waveform.phase == "overall" and not waveform.separable:
        if "coa_phase" in space.tables:  # as in marginalized_phase, the waveform is computed at 0
            tables = {name: table for name, table in space.tables.items() if name != "coa_phase"}
            space = replace(space, tables=tables, static=space.static | {"coa_phase": 0.0})
        return space.with_parameter(OVERALL_PHASE, FULL_TURN)
    return space if space.parents("coa_phase") else space.with_parameter("coa_phase", FULL_TURN)


def _check_time(observation: Observation, earliest: float, latest: float) -> None:
    for channel in observation.channels:
        start, stop = channel.epoch, channel.epoch + 1 / channel.delta_f
        if not start <= earliest <= latest <= stop:
            what = (
                f"tc = {earliest:.3f}"
                if earliest == latest
                else f"The prior on tc, {earliest:.3f} to {latest:.3f},"
            )
            raise InputError(
                f"{what} is not within the data of {channel.name}, {start:.3f} to {stop:.3f}. "
                "Mend tc, or trigger-time and the analysis times."
            )


def _where_there_is_signal(
    observation: Observation, waveform: Waveform, examples: list[Params]
) -> Observation:
    """Each model rounds ``f_lower`` and ``f_final`` to the grid in its own way, so ask it."""
    f_lower = waveform.static.get("f_lower") or 0
    f_final = waveform.static.get("f_final") or 0
    limits = {}
    for channel in observation.channels:
        first, stop = channel.first, channel.stop
        starts_late = f_lower > first * channel.delta_f
        ends_early = bool(f_final) and f_final < (stop + 1) * channel.delta_f
        low = max(first, int(f_lower / channel.delta_f))
        high = min(stop, int(f_final / channel.delta_f) + 1) if f_final else stop
        for params in (
            examples
            if (starts_late or ends_early) and low < high and waveform.has_uniform_generator
            else ()
        ):
            try:
                alive = low + np.flatnonzero(
                    waveform.uniform(params, channel.delta_f, low)[0].numpy()[low:high]
                )
            except WAVEFORM_FAILURES:
                continue
            if len(alive):
                low = min(alive[0], low + 1)
                high = max(alive[-1] + 1, high - 2) if ends_early else high
            break
        limits[channel.name] = (int(low), int(high))
    return observation.within(limits)
