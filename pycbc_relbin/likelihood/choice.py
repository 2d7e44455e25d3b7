"""The marginalisation that the options ask for, if the prior allows it."""

import logging
from contextlib import suppress
from dataclasses import replace
from typing import Any

from pycbc_relbin.errors import InputError
from pycbc_relbin.likelihood.marginalization import Marginalization
from pycbc_relbin.likelihood.phase_and_distance import FULL_TURN
from pycbc_relbin.options import VECTOR_PARAMS, Options
from pycbc_relbin.overlaps.reference import Experiment
from pycbc_relbin.prior.azimuths import spin_azimuths
from pycbc_relbin.prior.quantiles import LEVELS, Quantiles, Source
from pycbc_relbin.prior.space import OVERALL_PHASE, Space
from pycbc_relbin.waveforms.probe import domain_of
from pycbc_relbin.waveforms.waveform import Waveform

_LEAST_WIDTHS = {"tc": 1e-3, "ra": 0.02, "dec": 0.02}  # in seconds and radians


def users_marginalization(options: Options, space: Space) -> Marginalization:
    """That of the model, whose variable parameters must be the user's."""
    if options.marginalize_distance and space.ties_masses_to_distance:
        logging.getLogger("pycbc_relbin").warning(
            "relbin: the masses depend on the distance, so it stays among the model's parameters."
            + " [sampler] name = relbin still marginalises it." * space.is_redshifted
        )
        options = replace(options, marginalize_distance=False)
    return _marginalization(options, space)


def widest_marginalization(
    options: Options, space: Space, waveform: Waveform, falls_with_distance: bool
) -> Marginalization:
    """The user's, and all else that can be integrated exactly; but one parameter must be left."""
    distance = options.marginalize_distance and not space.ties_masses_to_distance
    options = replace(options, marginalize_distance=distance, marginalize_distance_param="distance")
    widest, varying = _marginalization(options, space), space.extrinsic(waveform)
    changes: list[dict[str, Any]] = [{"marginalize_distance": True}] * falls_with_distance
    if space.parents("coa_phase") and _sums_phase_cheaply(space, waveform):
        changes.append({"marginalize_phase": True})
    for more in (("tc",), ("ra", "dec"), ("polarization",), ("inclination",)):
        if all(name in varying and space.parents(name) for name in more):
            changes.append({"marginalize_vector_params": more})
    for change in changes:
        wanted = {*options.marginalize_vector_params, *change.get("marginalize_vector_params", ())}
        vector = tuple(name for name in VECTOR_PARAMS if name in wanted)
        change["marginalize_vector_params"] = vector
        trial = replace(options, **change)
        with suppress(InputError):
            wider = _marginalization(trial, space)
            if set(space.names) - {*wider.names, OVERALL_PHASE}:
                options, widest = trial, wider
    return widest


def _sums_phase_cheaply(space: Space, waveform: Waveform) -> bool:
    if waveform.stand_in and waveform.domain == "time" and not waveform.separable:
        return waveform.source != "polarizations"
    return not waveform.precessing or bool(spin_azimuths(space, waveform))


def independent_priors(space: Space, waveform: Waveform, always_tc: bool) -> dict[str, Quantiles]:
    """Of each extrinsic parameter that varies, but the phase, as if it were free of the others.

    The sky needs ``ra``, ``dec`` and ``tc`` together, so a fixed one is given a small width.
    """
    names = set(space.extrinsic(waveform)) - {OVERALL_PHASE, "coa_phase"}
    priors = {name: prior for name in sorted(names) if (prior := space.prior_of(name))}
    needed = _LEAST_WIDTHS if {"ra", "dec"} & set(priors) else ["tc"] * always_tc
    for name in needed:
        low, high = space.range_of(name)
        if high - low < (width := _LEAST_WIDTHS[name]):
            priors[name] = Quantiles.uniform(low - width / 2, high + width / 2)
    return priors


def pilot_marginalization(space: Space, experiment: Experiment) -> tuple[Waveform, Marginalization]:
    """For the pilot sample. Where ``coa_phase`` is slow, a free overall phase stands in for it."""
    waveform = experiment.waveform
    priors = independent_priors(space, waveform, always_tc=False)
    if spin_azimuths(space, waveform):
        waveform, priors["coa_phase"] = waveform.turning_spins(), space.quantiles["coa_phase"]
    elif prior := space.prior_of(OVERALL_PHASE) or space.prior_of("coa_phase"):
        waveform = waveform.marginalizing_phase()
        if waveform.phase == "transform":
            waveform = replace(waveform, phase="overall")
        exact = waveform.separable or waveform.phase == "modes"
        priors["coa_phase"] = prior if exact else FULL_TURN
    return replace(waveform, full_grid=False), Marginalization(priors, {})


def _marginalization(options: Options, space: Space) -> Marginalization:
    vector, priors, sources = set(options.marginalize_vector_params), {}, {}
    _check_combination(vector)
    if vector and domain_of(space.static) == "detector":
        raise InputError(
            f"{space.static['approximant']} has its own detector response, so "
            f"{', '.join(sorted(vector))} cannot be marginalised: remove "
            "marginalize_vector_params."
        )
    names = list(options.marginalize_vector_params)
    if options.marginalize_distance:
        names.append("distance")
    phase_varies = bool(space.parents("coa_phase"))
    if options.marginalize_phase or (options.marginalize_phase is None and not phase_varies):
        if phase_varies and space.prior is not None:
            names.append("coa_phase")
        else:
            priors["coa_phase"] = FULL_TURN
    for name in names:
        if name == "polarization" and space.prior is None and name in space.quantiles:
            priors[name] = FULL_TURN
            continue
        source = _source(name, space)
        priors[name] = space.quantiles.get(name) or Quantiles.through(
            LEVELS, source.waveform_values
        )
        if source.name != name:
            order = slice(
                None, None, 1 if source.waveform_values[-1] > source.waveform_values[0] else -1
            )
            sources[name] = Source(source.name, source.values[order], source.waveform_values[order])
    if "distance" in priors:
        actual = sources["distance"].name if "distance" in sources else "distance"
        if options.marginalize_distance_param not in (actual, "distance"):
            raise InputError(
                f"marginalize_distance_param = {options.marginalize_distance_param}, but distance "
                f"is set by {actual}: name that."
            )
        if priors["distance"].low < 0:
            raise InputError("The prior on distance reaches below 0: give it a lower bound.")
    return Marginalization(priors, sources)


def _check_combination(vector: set[str]) -> None:
    if vector & {"ra", "dec"} and not vector >= {"tc", "ra", "dec"}:
        missing = " and ".join(sorted({"tc", "ra", "dec"} - vector))
        raise InputError(
            f"The sky is marginalised only as a whole and with the time: add {missing} to "
            "marginalize_vector_params."
        )


def _source(name: str, space: Space) -> Source:
    refusal = f"{name} cannot be marginalised"
    if space.prior is None or not (parents := space.parents(name)):
        raise InputError(
            f"{refusal}: it has no prior. Put it in [variable_params], with a [prior-{name}] "
            "section."
        )
    source = space.source(name)
    if source is None:
        raise InputError(
            f"{refusal}: it must rise or fall with one parameter, and depends on "
            f"{', '.join(parents)}. Sample it."
        )
    if source.name in space.approximate:
        raise InputError(
            f"{refusal}: the prior on {source.name} has no density of its own. Sample it, or give "
            "it another prior."
        )
    inputs = {str(each) for transform in space.transforms for each in transform.inputs}
    if others := space.effects[source.name] - inputs - {name, source.name} | ({name} & inputs):
        raise InputError(
            f"{refusal}: a transform derives other parameters from it "
            f"({', '.join(sorted(others))}). Sample it."
        )
    return source
