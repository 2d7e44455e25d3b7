"""From a posterior file to the columns of the table that PESummary and ligo.skymap read."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from pycbc.conversions import tau0_from_mass1_mass2
from pycbc.detector import get_available_detectors

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.arrays import ComplexArray, FloatArray, Params, Samples
from pycbc_relbin.errors import RelbinWarning
from pycbc_relbin.prior.redshift import DetectorFrame
from pycbc_relbin.prior.space import OVERALL_PHASE
from pycbc_relbin.store import metadata
from pycbc_relbin.store.derived import configs_redshift, derive, heavier_first, redshift
from pycbc_relbin.store.models import of_variable_params
from pycbc_relbin.store.posterior_file import marginalizes
from pycbc_relbin.store.samples import count, point, read_samples, take
from pycbc_relbin.store.table import write_table
from pycbc_relbin.waveforms.generator import Grid, generate, generates_in_time, has_generator
from pycbc_relbin.waveforms.sequence import DEFAULTS
from pycbc_relbin.waveforms.waveform import IN_PLANE_SPINS, turned_spins

_SAME_COSMOLOGY = 1e-3  # in the log of 1 + z


def write_samples(model: Any, posterior_file: Path, path: Path) -> None:
    write_table(table_columns(model, posterior_file), path)


def table_columns(model: Any, posterior_file: Path) -> Samples:
    samples = read_samples(posterior_file)
    if marginalizes(model):  # the sampler's own are of the point before the draw
        samples = {n: values for n, values in samples.items() if not n.endswith("_cplx_loglr")}
    samples |= _missing_statistics(model, samples)
    samples.setdefault("loglr", samples["loglikelihood"] - model.lognl)
    if "logprior" in samples and model.name == "relbin":
        core = core_of(model)
        tables = core.arguments.parameters.space.quantiles | core.problem.space.quantiles
        gone = core.marginalized_params
        drawn = [tables[n].log_density(samples[n]) for n in gone if n in tables and n in samples]
        samples["logprior"] = samples["logprior"] + sum(drawn)
    return _derived(model, samples, _has_overall_phase(model))


def _has_overall_phase(model: Any) -> bool:
    """Whether ``coa_phase`` was marginalised as a factor, on the waveform at the static phase."""
    if model.name == "relbin":
        return OVERALL_PHASE in core_of(model).problem.space.quantiles
    return bool(model.marginalize_phase)


def _missing_statistics(model: Any, samples: Samples) -> Samples:
    """Each detector's, which dynesty does not keep, and only a draw would have added."""
    names = [name for name in model.default_stats if name.endswith(("_cplx_loglr", "_snrsq"))]
    is_known = all(n in samples or n.replace("_cplx", "") in samples for n in names)
    if model.name != "relbin" or marginalizes(model) or is_known:
        return {}
    model, rows = of_variable_params(model), []
    for row in range(count(samples)):
        model.update(**{name: samples[name][row].item() for name in model.variable_params})
        _ = model.loglr
        rows.append(model.get_current_stats(names))
    return dict(zip(names, np.transpose(rows), strict=True))


def injected_columns(model: Any, posterior_file: Path) -> dict[str, float]:
    """The true values of those columns that have one."""
    truth = metadata.injected_values(posterior_file, [*DEFAULTS, "tc", "ra", "dec", "polarization"])
    if not truth:
        return {}
    columns = _derived(model, {name: np.array([value]) for name, value in truth.items()})
    return {name: float(values[0]) for name, values in columns.items()}


def _derived(model: Any, samples: Samples, has_overall_phase: bool = False) -> Samples:
    static: Params = model.static_params
    fixed = {
        name: np.full(count(samples), float(value))
        for name, value in static.items()
        if isinstance(value, int | float)
    }
    params, unknown = fixed | samples, list[str]()
    if has_overall_phase and any(np.any(params.get(name, 0)) for name in IN_PLANE_SPINS):
        params, unknown = _of_one_waveform(model, params)
    inputs = {name for each in model.waveform_transforms or () for name in each.inputs}
    if (own := configs_redshift(params, inputs)) is not None:
        params["redshift"] = own
    elif "distance" in params:
        unknown += _of_another_cosmology(model, params["distance"])
    if np.any(params.get("mass1", 0) < params.get("mass2", 0)):
        params = with_bodies_ordered(params, static, min(model.low_frequency_cutoff.values()))
    on_earth = set(model.detectors) <= set(get_available_detectors())
    frame = static.get("tc_ref_frame", "geocentric")
    columns = derive(params, sorted(model.detectors) if on_earth else [], frame)
    return {name: values for name, values in columns.items() if name not in unknown}


def _of_another_cosmology(model: Any, distances: FloatArray) -> list[str]:
    """The columns that Planck15 would get wrong, if the config redshifts masses otherwise."""
    space = core_of(model).problem.space if model.name == "relbin" else None
    if not (space and space.ties_masses_to_distance):
        return []
    if isinstance(space, DetectorFrame):
        ratios = space.redshift.factor(distances) / (1 + redshift(distances))
        if np.ptp(np.log(ratios)) < _SAME_COSMOLOGY:
            return []
    warnings.warn(
        "The table has no redshift and no source-frame masses: the config ties the masses to the "
        "distance in a way of its own. Derive a parameter named redshift to get them.",
        RelbinWarning,
        stacklevel=2,
    )
    return ["redshift", *(f"{n}_source" for n in ("mass_1", "mass_2", "chirp_mass", "total_mass"))]


def _of_one_waveform(model: Any, params: Samples) -> tuple[Samples, list[str]]:
    """A factor on a precessing quadrupole is an orbital phase only if the spins turn with it.

    Where the model is not known to allow that, they keep the static phase. The list names the
    columns that are then unknown.
    """
    static = np.full(count(params), float(model.static_params.get("coa_phase", 0.0)))
    waveform = core_of(model).problem.experiment.waveform if model.name == "relbin" else None
    if not (waveform and waveform.modes_turn_with_spins):
        warnings.warn(
            "The table has no phase: the one that was marginalised is a mere factor on the "
            "waveform, and does not go with the spins' directions. Sample coa_phase to get it.",
            RelbinWarning,
            stacklevel=2,
        )
        return params | {"coa_phase": static}, ["phase"]
    turns = params["coa_phase"] - static
    spins = [turned_spins(point(params, row), turn) for row, turn in enumerate(turns)]
    return params | {name: np.array([each[name] for each in spins]) for name in IN_PLANE_SPINS}, []


def with_bodies_ordered(params: Samples, static: Params, f_lower: float) -> Samples:
    """Some models turn their axes as they swap the bodies, and some do not; so both are tried."""
    if not has_generator(static["approximant"]):
        return heavier_first(params, turning=True)
    trial, step = take(params, [np.argmax(params["mass2"] / params["mass1"])]), f_lower / 16
    if generates_in_time(static):  # which must fit into one over the step
        masses, start = (trial[name][0] for name in ("mass1", "mass2")), static["f_lower"]
        step = 2.0 ** -np.ceil(np.log2(2 * tau0_from_mass1_mass2(*masses, start) + 2))

    def waveform(row: Samples) -> ComplexArray:
        values = {"f_lower": f_lower} | static | point(row, 0)
        return np.array(generate(values, Grid(step, 1 / (256 * f_lower), 0, 0)))

    given = waveform(trial)
    kept, turned = (np.abs(waveform(heavier_first(trial, t)) - given).sum() for t in (False, True))
    return heavier_first(params, turning=turned <= kept)
