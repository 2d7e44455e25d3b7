"""From a posterior file to the columns of the table that PESummary and ligo.skymap read."""

from pathlib import Path
from typing import Any

import numpy as np
from pycbc.detector import get_available_detectors

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.arrays import ComplexArray, Params, Samples
from pycbc_relbin.store import metadata
from pycbc_relbin.store.derived import derive, heavier_first
from pycbc_relbin.store.models import of_variable_params
from pycbc_relbin.store.posterior_file import marginalizes
from pycbc_relbin.store.samples import count, point, read_samples, take
from pycbc_relbin.store.table import write_table
from pycbc_relbin.waveforms.generator import Grid, generate, has_generator
from pycbc_relbin.waveforms.sequence import DEFAULTS


def write_samples(model: Any, posterior_file: Path, path: Path) -> None:
    write_table(table_columns(model, posterior_file), path)


def table_columns(model: Any, posterior_file: Path) -> Samples:
    samples = read_samples(posterior_file)
    if marginalizes(model):  # the sampler's own are of the point before the draw
        samples = {n: values for n, values in samples.items() if not n.endswith("_cplx_loglr")}
    samples |= _missing_statistics(model, samples)
    samples.setdefault("loglr", samples["loglikelihood"] - model.lognl)
    if "logprior" in samples and model.name == "relbin":
        tables, gone = core_of(model).problem.space.quantiles, core_of(model).marginalized_params
        drawn = [tables[n].log_density(samples[n]) for n in gone if n in tables and n in samples]
        samples["logprior"] = samples["logprior"] + sum(drawn)
    return _derived(model, samples)


def _missing_statistics(model: Any, samples: Samples) -> Samples:
    """Each detector's, which dynesty does not keep, and only a draw would have added."""
    names = [name for name in model.default_stats if name.endswith(("_cplx_loglr", "_snrsq"))]
    if model.name != "relbin" or marginalizes(model) or samples.keys() >= {*names}:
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


def _derived(model: Any, samples: Samples) -> Samples:
    static: Params = model.static_params
    fixed = {
        name: np.full(count(samples), float(value))
        for name, value in static.items()
        if isinstance(value, int | float)
    }
    params = fixed | samples
    if np.any(params.get("mass1", 0) < params.get("mass2", 0)):
        params = with_bodies_ordered(params, static, min(model.low_frequency_cutoff.values()))
    on_earth = set(model.detectors) <= set(get_available_detectors())
    frame = static.get("tc_ref_frame", "geocentric")
    return derive(params, sorted(model.detectors) if on_earth else [], frame)


def with_bodies_ordered(params: Samples, static: Params, f_lower: float) -> Samples:
    """Some models turn their axes as they swap the bodies, and some do not; so both are tried."""
    if not has_generator(static["approximant"]):
        return heavier_first(params, turning=True)
    trial = take(params, [np.argmax(params["mass2"] / params["mass1"])])

    def waveform(row: Samples) -> ComplexArray:
        values = {"f_lower": f_lower} | static | point(row, 0)
        return np.array(generate(values, Grid(f_lower / 16, 1 / (256 * f_lower), 0, 0)))

    given = waveform(trial)
    kept, turned = (np.abs(waveform(heavier_first(trial, t)) - given).sum() for t in (False, True))
    return heavier_first(params, turning=turned <= kept)
