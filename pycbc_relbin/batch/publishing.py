"""From an analysis's work folder to the batch's own places, and to its record."""

import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np

from pycbc_relbin.adapter import stored
from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.batch import layout
from pycbc_relbin.batch.pp import rank_of
from pycbc_relbin.batch.records import Estimate, Record
from pycbc_relbin.batch.setting_up import result_in
from pycbc_relbin.batch.work_folder import kept_tries
from pycbc_relbin.check.verdict import read_check
from pycbc_relbin.pipeline.analysis import Analysis
from pycbc_relbin.pipeline.products import CHECK, CORNER, INFERENCE, POSTERIOR, REPORT, SAMPLES
from pycbc_relbin.report.quoted import table_row
from pycbc_relbin.store import metadata, samples
from pycbc_relbin.store.files import atomic_path, new_hdf
from pycbc_relbin.store.table import read_table


def publish(analysis: Analysis, name: str, is_done: bool) -> None:
    """The work folder stays whole, so that a kill in here loses nothing."""
    work, report = analysis.folder, layout.report_folder(name)
    if analysis.in_campaign:
        if not is_done:
            _place(work / INFERENCE, layout.inference_file(name))
        if (work / POSTERIOR).exists():
            _place_without_data(work / POSTERIOR, layout.posterior_file(name))
        return
    # The table of a widened prior. A result looks for it in each folder above itself, and these
    # are the ones that a job sends back.
    for table in work.glob(f"{layout.INPUTS}/*/*"):
        for folder in (layout.INFERENCE, layout.POSTERIORS, report):
            if not (target := folder / table.relative_to(work)).exists():
                target.parent.mkdir(parents=True, exist_ok=True)
                # Events share a table, and so could not share the name of a partial copy.
                _place(table, own := target.with_name(f".{name}"))
                own.replace(target)
    _place(work / INFERENCE, layout.inference_file(name))
    _place(work / POSTERIOR, layout.posterior_file(name))
    for path in (path for kept in kept_tries(work) for path in kept.rglob("*")):
        _place(path, report / path.relative_to(work))
    for product in (CHECK, SAMPLES, CORNER, REPORT):
        _place(work / product, report / product)


def with_findings(record: Record, analysis: Analysis, is_done: bool) -> Record:
    work = analysis.folder
    warnings = [*samples.read_notes(result_in(work)).warnings, *analysis.notes]
    record = replace(record, warnings=list(dict.fromkeys(warnings)))
    if not is_done:
        return record
    check = read_check(work / CHECK)
    return replace(
        record,
        snr=core_of(analysis.model).tuning.network_snr,
        likelihood_error=check.error_99,
        tolerance=check.tolerance,
        estimates=_estimates(work / POSTERIOR),
        quoted={} if analysis.in_campaign else table_row(read_table(work / SAMPLES)),
    )


def _place(source: Path, target: Path) -> None:
    """If there is such a file."""
    if source.is_file():
        target.parent.mkdir(parents=True, exist_ok=True)
        with atomic_path(target) as partial:
            try:
                partial.hardlink_to(source)
            except OSError:  # not every file system has links
                shutil.copyfile(source, partial)


def _place_without_data(posterior: Path, target: Path) -> None:
    with new_hdf(target) as slim, h5py.File(posterior, "r") as source:
        slim.attrs.update(source.attrs)
        for group in set(source) - {"data", stored.GROUP}:
            source.copy(group, slim)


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
