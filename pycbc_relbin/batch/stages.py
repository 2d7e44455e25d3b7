"""The stages of one analysis in a batch. Each skips work whose file is already there."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pycbc_relbin.adapter import stored
from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.arrays import Params, Samples
from pycbc_relbin.batch import layout
from pycbc_relbin.batch.injections import read_injections, write_injections
from pycbc_relbin.batch.manifest import Manifest
from pycbc_relbin.batch.pp import rank_of
from pycbc_relbin.batch.records import Estimate, Record
from pycbc_relbin.batch.simulate import simulate
from pycbc_relbin.check import accuracy
from pycbc_relbin.check.verdict import Check, write_check
from pycbc_relbin.inputs.config import input_files, read_config, with_paths
from pycbc_relbin.pipeline.inference import infer
from pycbc_relbin.pipeline.runner import CHECK, SAMPLES
from pycbc_relbin.report.quoted import table_row
from pycbc_relbin.store import export, metadata, samples
from pycbc_relbin.store.files import new_hdf
from pycbc_relbin.store.models import restore_model
from pycbc_relbin.store.posterior_file import make_posterior
from pycbc_relbin.store.table import read_table

# A campaign has many posteriors, and needs of each only a rank, to about 1%.
INJECTION_SAMPLES = 2000
INJECTION_CHECK_SAMPLES = 10
# Samplers that checkpoint by the clock, and only if this option says how often.
_TIMED_SAMPLERS = ("relbin", "dynesty")
_INTERVAL = "checkpoint_time_interval"


@dataclass
class Analysis:
    """One analysis within one process. The working folder is the batch's."""

    manifest: Manifest
    name: str
    nprocesses: int = 1
    checkpoint_seconds: float | None = None
    after_checkpoint: Callable[[], None] | None = None
    is_one_job: bool = False  # an injection, whose stages all run here
    model: Any = None  # kept from one stage to the next

    @property
    def result(self) -> Path:
        """The sampler's file. It stays in the work folder unless another job will want it."""
        return (layout.sampling_file if self.is_one_job else layout.inference_file)(self.name)

    def seed(self, purpose: int) -> int:
        """Depends on the analysis's name, and not on what else the batch holds."""
        entropy = [self.manifest.seed, purpose, *self.name.encode()]
        return int(np.random.SeedSequence(entropy).generate_state(1)[0])


_NOISE, _SAMPLING = range(2)


def inference(analysis: Analysis, record: Record) -> Record:
    output = layout.sampling_file(analysis.name)
    if not (output.exists() or analysis.result.exists()):
        cp, given = config_and_data(analysis)
        timed = cp.get("sampler", "name") in _TIMED_SAMPLERS
        if analysis.checkpoint_seconds and timed and not cp.has_option("sampler", _INTERVAL):
            cp.set("sampler", _INTERVAL, f"{analysis.checkpoint_seconds:g}")
        analysis.model = infer(
            cp,
            output,
            analysis.nprocesses,
            analysis.seed(_SAMPLING),
            given=given,
            after_checkpoint=analysis.after_checkpoint,
        )
    if not analysis.result.exists():
        output.replace(analysis.result)
    return replace(record, warnings=samples.read_notes(analysis.result).warnings)


def reconstruct(analysis: Analysis, record: Record) -> Record:
    source = analysis.result
    target = layout.posterior_file(analysis.name)
    if not target.exists():
        analysis.model = analysis.model or restore_model(source)
        if analysis.manifest.campaign:
            source = _thinned(analysis)
        make_posterior(analysis.model, source, target, 1, analysis.seed(_SAMPLING))
    return record


def check(analysis: Analysis, record: Record) -> Record:
    posterior = layout.posterior_file(analysis.name)
    campaign = analysis.manifest.campaign
    # An injection's posterior may already have lost its data, if this stage was cut short.
    source = analysis.result if campaign else posterior
    model = analysis.model or restore_model(source)
    number = INJECTION_CHECK_SAMPLES if campaign else accuracy.DEFAULT_SAMPLES
    chosen = accuracy.choose(posterior, number, analysis.seed(_SAMPLING))
    # A campaign's own P-P test shows lost weight.
    seed = None if campaign else analysis.seed(_SAMPLING)
    outcome = accuracy.check_samples(posterior, chosen, 1, model=model, seed=seed)
    if outcome.integral_fails or outcome.loses_weight:
        record = replace(record, warnings=[*record.warnings, outcome.verdict])
    if campaign:
        _drop_data(posterior)
    else:
        report, label = layout.report_file(analysis.name), analysis.manifest.label(analysis.name)
        table = _write_report(model, posterior, outcome, report, label)
        record = replace(record, quoted=table_row(table))
    return replace(
        record,
        status="done",
        snr=core_of(model).tuning.network_snr,
        likelihood_error=outcome.error_99,
        tolerance=outcome.tolerance,
        estimates=_estimates(posterior),
    )


def config_and_data(analysis: Analysis) -> tuple[Any, Params]:
    """The config to run, and for an injection its ``data`` and ``psds``."""
    cp = read_config([analysis.manifest.setup(analysis.name).config])
    # The result keeps the config, and outlasts the folder that this job runs in.
    inputs, here = input_files(cp), Path.cwd()
    cp = with_paths(cp, {path: os.path.relpath(path, here) for path in inputs})
    if analysis.manifest.campaign is None:
        return cp, {}
    cp.remove_option("model", "no-save-data")  # the later stages could not simulate them alike
    index, path = int(analysis.name), layout.injection_file(analysis.name)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_injections(path, read_injections(layout.INJECTIONS)[index : index + 1])
    return simulate(cp, path, analysis.manifest.campaign.noise, analysis.seed(_NOISE))


def _thinned(analysis: Analysis) -> Path:
    source, thinned = analysis.result, layout.work_folder(analysis.name) / "thinned.hdf"
    chosen = accuracy.choose(source, INJECTION_SAMPLES, analysis.seed(_SAMPLING))
    samples.write_posterior(source, thinned, chosen, samples.read_notes(source), {})
    return thinned


def _estimates(posterior: Path) -> dict[str, Estimate]:
    columns = metadata.read_posterior(posterior)
    truths = metadata.injected_values(posterior, columns)
    estimates = {}
    for param, values in columns.items():
        low, median, high = map(float, np.quantile(values, [0.05, 0.5, 0.95]))
        truth = truths.get(param)
        rank = None if truth is None else rank_of(truth, values)
        estimates[param] = Estimate(low, median, high, truth, rank)
    return estimates


def _drop_data(posterior: Path) -> None:
    # HDF5 does not give back the space of what is deleted, so the rest is copied.
    with new_hdf(posterior) as slim, h5py.File(posterior, "r") as source:
        slim.attrs.update(source.attrs)
        for group in set(source) - {"data", stored.GROUP}:
            source.copy(group, slim)


def _write_report(model: Any, posterior: Path, outcome: Check, report: Path, title: str) -> Samples:
    """With the table for PESummary beside it, which is returned too."""
    # Imported here so that injections do not wait for the plotting libraries.
    from pycbc_relbin.report.report import write_report

    report.parent.mkdir(parents=True, exist_ok=True)
    write_check(report.with_name(CHECK), outcome)
    export.write_samples(model, posterior, report.with_name(SAMPLES))
    table = read_table(report.with_name(SAMPLES))
    write_report(model, posterior, table, outcome, report, title)
    return table
