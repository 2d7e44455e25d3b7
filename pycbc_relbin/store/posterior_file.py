"""From a sampler's file to a posterior file with every parameter in it."""

import time
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.arrays import Params, Samples
from pycbc_relbin.likelihood.draws import detector_statistics
from pycbc_relbin.prior.transforms import quick_transforms
from pycbc_relbin.sampling.target import DRAWN
from pycbc_relbin.seeding import seeded
from pycbc_relbin.store.models import COMPOSITE, of_variable_params
from pycbc_relbin.store.samples import count, point, read_notes, read_samples, write_posterior
from pycbc_relbin.workers import map_with_progress

_STATISTICS = ("loglr", "loglikelihood", "logw_partial")


def make_posterior(model: Any, source: Path, target: Path, nprocesses: int, seed: int) -> None:
    """Write the posterior of ``source``, with the marginalised parameters drawn back."""
    start = time.perf_counter()
    samples = read_samples(source, seed)
    drawn = _drawn_by_the_sampler(model, samples) or draw_marginalized(
        model, samples, nprocesses, seed
    )
    statistics = (*_STATISTICS, *detector_statistics(getattr(model, "detectors", ())))
    parameters = [*model.variable_params, *(name for name in drawn if name not in statistics)]
    samples |= drawn
    samples = _derived(model, samples) | samples
    record = read_notes(source)
    seconds = record.seconds | {"Posterior file": time.perf_counter() - start}
    attrs = {"variable_params": list(dict.fromkeys(parameters))}
    write_posterior(source, target, samples, replace(record, seconds=seconds), attrs)


def with_draws(model: Any, samples: Samples, seed: int) -> Samples:
    """Rows of a relbin model's result with every parameter, and with ``loglr`` at those."""
    samples = dict(samples)
    if not {*core_of(model).marginalized_params} <= samples.keys():
        samples |= _drawn_by_the_sampler(model, samples) or draw_marginalized(
            model, samples, 1, seed
        )
    if "loglr" not in samples:  # dynesty keeps no statistics
        samples["loglr"] = samples["loglikelihood"] - model.lognl
    return samples


def _drawn_by_the_sampler(model: Any, samples: Samples) -> Samples:
    """Those columns are taken out of ``samples``."""
    drawn = {n.removeprefix(DRAWN): samples.pop(n) for n in list(samples) if n.startswith(DRAWN)}
    return drawn | {"loglikelihood": drawn["loglr"] + model.lognl} if drawn else {}


def draw_marginalized(model: Any, samples: Samples, nprocesses: int, seed: int) -> Samples:
    """A draw of the marginalised parameters for each sample, and the likelihood there."""
    if not marginalizes(model):
        return {}
    model = of_variable_params(model)
    sampled = {name: samples[name] for name in model.variable_params}
    # From 1, because PyCBC takes a seed of 0 for none.
    seeds = np.random.default_rng(seed).integers(1, 2**31, count(samples))

    groups = [[row] for row in range(len(seeds))]
    if model.name == "relbin":  # a repeated point needs only one integral
        table = np.column_stack([*sampled.values(), np.zeros(len(seeds))])
        numbers = np.unique(table, axis=0, return_inverse=True)[1].ravel()
        order = np.argsort(numbers, kind="stable")
        groups = [
            rows.tolist() for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
        ]

    def draw(rows: list[int]) -> list[Params]:
        model.update(**point(sampled, rows[0]))
        if model.name != "relbin":
            return [_reconstruct(model, int(seeds[rows[0]]))]
        core, rng, lognl = core_of(model), np.random.default_rng(seeds[rows[0]]), model.lognl
        params = core.transform(model.current_params)
        drawn = core.draws(params, rng, len(rows), model.ignore_failed_waveforms)
        return [each | {"loglikelihood": each["loglr"] + lognl} for each in drawn]

    with seeded(seed):
        parts = map_with_progress(draw, groups, nprocesses, "Marginalised parameters")
    by_row = dict(zip(chain(*groups), chain(*parts), strict=True))
    draws = [by_row[row] for row in range(len(seeds))]
    names = [name for name in draws[0] if name != "logw_partial"]
    return {name: np.array([values[name] for values in draws], dtype=float) for name in names}


def marginalizes(model: Any) -> bool:
    if model.name in COMPOSITE:
        return any(map(marginalizes, model.submodels.values()))
    if model.name == "relbin":
        return bool(core_of(model).marginalized_params)
    return bool(
        model.marginalize_phase or model.marginalize_distance or model.marginalize_vector_params
    )


def _reconstruct(model: Any, seed: int) -> Params:
    if model.name not in COMPOSITE:
        return dict(model.reconstruct(seed=seed))
    _ = model.loglikelihood  # Hands each submodel its parameters.
    return {
        f"{label}__{name}": value
        for index, (label, submodel) in enumerate(model.submodels.items())
        for name, value in submodel.reconstruct(seed=seed + index).items()
        if name not in _STATISTICS
    }


def _derived(model: Any, samples: Samples) -> Samples:
    """What the waveform transforms make of the samples: component masses, for example."""
    transforms = model.waveform_transforms or []
    outputs = sorted({name for transform in transforms for name in transform.outputs})
    transform = quick_transforms(transforms)
    rows = [
        transform(model.static_params | point(samples, row))
        for row in range(count(samples) if outputs else 0)
    ]
    return {name: np.array([row[name] for row in rows], dtype=float) for name in outputs}
