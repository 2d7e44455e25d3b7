"""The marginalisation that the options ask for, if the prior allows it."""

from pycbc_relbin.errors import InputError
from pycbc_relbin.marginal.marginalization import Marginalization, Source
from pycbc_relbin.marginal.quantiles import LEVELS, Quantiles
from pycbc_relbin.marginal.scale import FULL_TURN
from pycbc_relbin.options import Options
from pycbc_relbin.signals.probe import domain_of
from pycbc_relbin.tuning.space import Space


def choose_marginalization(options: Options, space: Space) -> Marginalization:
    vector, priors, sources = set(options.marginalize_vector_params), {}, {}
    _check_combination(vector, options)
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
        if name == "polarization" and space.prior is None and name in space.tables:
            priors[name] = FULL_TURN
            continue
        source = _source(name, space)
        priors[name] = space.tables.get(name) or Quantiles.through(LEVELS, source.waveform_values)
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


def _check_combination(vector: set[str], options: Options) -> None:
    if vector & {"ra", "dec"} and not vector >= {"tc", "ra", "dec"}:
        missing = " and ".join(sorted({"tc", "ra", "dec"} - vector))
        raise InputError(
            f"The sky is marginalised only as a whole and with the time: add {missing} to "
            "marginalize_vector_params."
        )
    if "ra" in vector and options.earth_rotation:
        raise InputError(
            "With earth_rotation the sky changes the waveform's shape: take ra and dec out of "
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
    if source.name in space.rough:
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
