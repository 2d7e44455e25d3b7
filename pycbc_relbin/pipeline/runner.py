"""One analysis in one folder, from a config to the report. It makes whichever files are missing."""

import logging
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from pycbc_relbin.arrays import Params, Samples
from pycbc_relbin.check import accuracy
from pycbc_relbin.check.verdict import Check, read_check, write_check
from pycbc_relbin.errors import NodesError
from pycbc_relbin.exit_status import TOLERANCE_MISSED
from pycbc_relbin.inputs.comments import Comments
from pycbc_relbin.pipeline import refinement
from pycbc_relbin.pipeline.inference import infer
from pycbc_relbin.report import skymap
from pycbc_relbin.report.quoted import quoted
from pycbc_relbin.report.text_tables import as_text, medians_table
from pycbc_relbin.store import export, metadata
from pycbc_relbin.store.claim import claim_folder
from pycbc_relbin.store.models import COMPOSITE, restore_model
from pycbc_relbin.store.posterior_file import make_posterior
from pycbc_relbin.store.samples import read_notes

INFERENCE = "inference.hdf"
POSTERIOR = "posterior.hdf"
SAMPLES = "posterior_samples.h5"
CHECK = "check.json"
SKYMAP = "skymap.fits"
CORNER = "corner.png"
REPORT = "report.html"
# In this order, a kill as they are moved leaves files from which the rest are made again.
RESULTS = (REPORT, CORNER, SKYMAP, SAMPLES, POSTERIOR, CHECK, INFERENCE)
PRODUCTS = (*RESULTS, f"{INFERENCE}.*", refinement.TRIES)

logger = logging.getLogger(__name__)


@dataclass
class Run:
    """``notes`` go into the report. ``inspect`` sees the posterior first, and may raise."""

    folder: Path
    title: str
    nprocesses: int = 1
    seed: int = 0
    stop_after: str | None = None
    report: bool = True
    skymap: bool = True
    notes: Sequence[str] = ()
    inspect: Callable[[Samples], None] = lambda _: None
    _model: Any = None

    def claim(self, cp: Any, comments: Comments | None = None) -> AbstractContextManager[None]:
        return claim_folder(self.folder, cp, {"--seed": self.seed}, PRODUCTS, comments)

    def __call__(self, cp: Any) -> int:
        """The exit status."""
        self._model = None
        # The arrays are too small for threads to help, and they would fight the worker processes.
        with self.claim(cp), threadpool_limits(1):
            check = self._checked_and_refined(cp)
            if check is None:
                return 0
            print(check.verdict, flush=True)
            if self.stop_after != "check":
                self._present(check)
        return 0 if check.passed else TOLERANCE_MISSED

    @property
    def model(self) -> Any:
        self._model = self._model or restore_model(self.folder / INFERENCE)
        return self._model

    def _checked_and_refined(self, cp: Any) -> Check | None:
        folder = self.folder
        while True:
            try:
                check = self._missing_stages(cp)
            except NodesError as error:
                tunable = not cp.has_option("model", "epsilon")
                cause = error.cause
                checkpoints = [f"{INFERENCE}.*"]
                if tunable and refinement.set_aside(folder, error.points, checkpoints, cause, True):
                    continue
                raise
            if check is None:
                return None
            only_nodes = not (check.integral_fails or check.loses_weight)
            points = _curable(check, cp)
            if not refinement.set_aside(folder, points, RESULTS, check.verdict, only_nodes):
                return check

    def _missing_stages(self, cp: Any) -> Check | None:
        """None if it is to stop before the check."""
        folder = self.folder
        inference, posterior = folder / INFERENCE, folder / POSTERIOR
        if inference.exists():
            logger.info("Resuming: %s is finished", inference)
            for warning in read_notes(inference).warnings:
                logger.warning("Warning: %s", warning)
        else:
            self._model = None  # that of an earlier try would double the memory
            failures = refinement.earlier_failures(folder)
            self._model = infer(cp, inference, self.nprocesses, self.seed, failures=failures)
        if self.stop_after == "inference":
            return None

        if not posterior.exists():
            make_posterior(self.model, inference, posterior, self.nprocesses, self.seed)
        samples = metadata.read_posterior(posterior)
        self.inspect(samples)
        if cp.get("model", "name") not in COMPOSITE and not (folder / SAMPLES).exists():
            export.write_samples(self.model, posterior, folder / SAMPLES)
        self._print_posterior(samples)
        if self.stop_after == "posterior":
            return None

        if not (folder / CHECK).exists():
            chosen = accuracy.choose(posterior, accuracy.DEFAULT_SAMPLES, self.seed)
            outcome = accuracy.check_samples(
                posterior, chosen, self.nprocesses, model=self._model, seed=self.seed
            )
            write_check(folder / CHECK, outcome)
        return read_check(folder / CHECK)

    def _table(self) -> Samples:
        """Empty for a model of several sources."""
        return export.read_table(self.folder / SAMPLES) if (self.folder / SAMPLES).exists() else {}

    def _print_posterior(self, samples: Samples) -> None:
        posterior = self.folder / POSTERIOR
        medians = medians_table(samples, metadata.injected_values(posterior, samples))
        print(f"\n{as_text(medians)}\n")
        if rows := [(row.label, row.text, row.frame) for row in quoted(self._table())]:
            print(f"{as_text(rows, '<')}\n")
        if evidence := metadata.log_bayes_factor(posterior):
            print("Log Bayes factor against noise: {:.2f} +- {:.2f}".format(*evidence))
        print(f"Posterior: {posterior}", flush=True)
        if rows:
            print(f"For PESummary and ligo.skymap: {self.folder / SAMPLES}", flush=True)

    def _present(self, check: Check) -> None:
        folder, table = self.folder, self._table()
        if self.report:
            if not ((folder / CORNER).exists() and (folder / REPORT).exists()):
                # Imported here so that runs without a report do not wait for Matplotlib.
                from pycbc_relbin.report.report import write_report

                logger.info("Drawing the report")
                posterior, page = folder / POSTERIOR, folder / REPORT
                write_report(self.model, posterior, table, check, page, self.title, self.notes)
            print(f"Corner plot: {folder / CORNER}\nReport: {folder / REPORT}", flush=True)
        if self.skymap and skymap.can_make_map() and skymap.is_located(table):
            if not (folder / SKYMAP).exists():
                skymap.write_map(table, folder / SKYMAP, self.title, self.seed)
            if (folder / SKYMAP).exists():
                print(f"Sky map: {folder / SKYMAP}")


def _curable(check: Check, cp: Any) -> list[Params]:
    """Only our own sampler can be led to a peak that it lost."""
    only_lost = check.error_99 <= check.tolerance and not check.integral_fails
    return [] if only_lost and cp.get("sampler", "name") != "relbin" else check.failed_points
