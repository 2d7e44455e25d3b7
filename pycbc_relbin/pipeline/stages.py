"""The stages of an analysis, and the one loop that runs them for every command and job.

A stage makes its file if that is missing, and says what it found.
"""

import logging
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import Path

from pycbc_relbin.adapter.preparation import Preparation
from pycbc_relbin.arrays import Samples
from pycbc_relbin.check import accuracy
from pycbc_relbin.check.verdict import read_check, write_check
from pycbc_relbin.errors import NodesError, RelbinWarning
from pycbc_relbin.pipeline.amendments import amend, count_amendments, earlier_failures, widen_prior
from pycbc_relbin.pipeline.analysis import Analysis
from pycbc_relbin.pipeline.diagnosis import Findings, diagnose
from pycbc_relbin.pipeline.inference import infer
from pycbc_relbin.pipeline.products import (
    CHECK,
    CORNER,
    INFERENCE,
    POSTERIOR,
    REPORT,
    SAMPLES,
    SKYMAP,
)
from pycbc_relbin.report import skymap
from pycbc_relbin.store import evidence, export, metadata, samples
from pycbc_relbin.store.models import COMPOSITE
from pycbc_relbin.store.posterior_file import make_posterior
from pycbc_relbin.store.table import read_table

# A campaign has many posteriors, and needs of each only a rank, to about 1%.
INJECTION_SAMPLES, INJECTION_CHECK_SAMPLES = 2000, 10

logger = logging.getLogger(__name__)


def _sample(analysis: Analysis) -> Findings:
    path = analysis.folder / INFERENCE
    if path.exists():
        logger.info("Resuming: %s is finished", path)
        for warning in samples.read_notes(path).warnings:
            logger.warning("Warning: %s", warning)
        return Findings(effective_samples=evidence.stated_effective_samples(path))
    try:
        analysis.model_at_hand = infer(
            analysis.config,
            path,
            analysis.nprocesses,
            analysis.seed,
            analysis.given,
            analysis.after_checkpoint,
            Preparation(failures=earlier_failures(analysis.folder), earlier=analysis.earlier),
        )
    except NodesError as refusal:
        return Findings(refusal=refusal.with_traceback(None))  # whose frames hold the model
    return Findings()


def _draw_back(analysis: Analysis) -> Findings:
    source, path = analysis.folder / INFERENCE, analysis.folder / POSTERIOR
    if not path.exists():
        with tempfile.TemporaryDirectory(prefix="pycbc_relbin-") as scratch:
            if analysis.in_campaign:
                source = _thinned(source, Path(scratch, INFERENCE), analysis.seed)
            make_posterior(analysis.model, source, path, analysis.nprocesses, analysis.seed)
    posterior, log_bayes_factor = metadata.read_posterior(path), evidence.log_bayes_factor(path)
    return Findings(posterior=posterior, log_bayes_factor=log_bayes_factor and log_bayes_factor[0])


def _thinned(source: Path, target: Path, seed: int) -> Path:
    chosen = accuracy.choose(source, INJECTION_SAMPLES, seed)
    samples.write_posterior(source, target, chosen, samples.read_notes(source), {})
    return target


def _tabulate(analysis: Analysis) -> Findings:
    path = analysis.folder / SAMPLES
    if not path.exists() and analysis.config.get("model", "name") not in COMPOSITE:
        export.write_samples(analysis.model, analysis.folder / POSTERIOR, path)
    return Findings()


def _check(analysis: Analysis) -> Findings:
    posterior, path = analysis.folder / POSTERIOR, analysis.folder / CHECK
    if not path.exists():
        number = INJECTION_CHECK_SAMPLES if analysis.in_campaign else accuracy.DEFAULT_SAMPLES
        chosen = accuracy.choose(posterior, number, analysis.seed)
        # A campaign's own P-P test shows lost weight.
        seed = None if analysis.in_campaign else analysis.seed
        check = accuracy.check_samples(
            posterior,
            chosen,
            analysis.nprocesses,
            model=analysis.model,
            seed=seed,
            may_add=not analysis.in_campaign,
        )
        if seed is None and not check.passed:  # only the whole check says where to refine
            return _check(replace(analysis, in_campaign=False))
        write_check(path, check)
    return Findings(check=read_check(path))


def _report(analysis: Analysis) -> Findings:
    folder = analysis.folder
    if not ((folder / CORNER).exists() and (folder / REPORT).exists()):
        # Imported here so that runs without a report do not wait for Matplotlib.
        from pycbc_relbin.report.report import write_report

        logger.info("Drawing the report")
        check, table = read_check(folder / CHECK), _table(folder)
        notes = [note for note in analysis.notes if note != check.verdict]
        posterior, page = folder / POSTERIOR, folder / REPORT
        write_report(analysis.model, posterior, table, check, page, analysis.title, notes)
    return Findings()


def _map_the_sky(analysis: Analysis) -> Findings:
    path = analysis.folder / SKYMAP
    if skymap.can_make_map() and not path.exists():
        table = _table(analysis.folder)
        if skymap.is_located(table):
            skymap.write_map(table, path, analysis.title, analysis.seed)
    return Findings()


def _table(folder: Path) -> Samples:
    """Empty for a model of several sources."""
    return read_table(folder / SAMPLES) if (folder / SAMPLES).exists() else {}


STAGES: dict[str, Callable[[Analysis], Findings]] = {
    "inference": _sample,
    "posterior": _draw_back,
    "table": _tabulate,
    "check": _check,
    "report": _report,
    "skymap": _map_the_sky,
}


def run_stages(analysis: Analysis, chosen: Collection[str] = STAGES) -> Iterator[str]:
    """Run the ``chosen`` stages, from the first again after each amendment.

    It yields the name of each stage before running it. What no other try could cure becomes a
    warning and one of the analysis's notes.
    """
    widen_prior(analysis)
    names = [name for name in STAGES if name in chosen]
    left, caveats = list(names), list[str]()
    while left:
        yield (name := left.pop(0))
        findings = STAGES[name](analysis)
        counts = count_amendments(analysis.folder)
        diagnosis = diagnose(findings, analysis.config, analysis.chosen_bounds, *counts)
        if diagnosis is None:
            continue
        if diagnosis.amendment is not None and "inference" in names:
            analysis.notes = [note for note in analysis.notes if note not in caveats]
            amend(analysis, diagnosis)
            left = list(names)
        elif findings.refusal:
            raise findings.refusal
        else:
            warnings.warn(diagnosis.cause, RelbinWarning, stacklevel=2)
            caveats.append(diagnosis.cause)
            analysis.notes.append(diagnosis.cause)
