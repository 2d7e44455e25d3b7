"""The steps of ``pycbc_inference``, taken in this process.

That program cannot be imported. Taking its steps here keeps the tuned model for the stages that
follow, and lets the result get its name only when it is complete. The files are the same, so
either can resume the other's checkpoint.
"""

import logging
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from multiprocessing.pool import Pool
from pathlib import Path
from typing import Any

import numpy as np
from pycbc.inference import sampler
from pycbc.inference.io import loadfile

from pycbc_relbin.adapter.preparation import Preparation
from pycbc_relbin.errors import RelbinWarning
from pycbc_relbin.progress import ProgressLog, on_terminal
from pycbc_relbin.seeding import seeded
from pycbc_relbin.store.checkpoints import Checkpoints
from pycbc_relbin.store.models import build_model, reading_config, saved_keywords
from pycbc_relbin.store.samples import RunNotes, read_notes, write_notes
from pycbc_relbin.store.stored_config import add_config
from pycbc_relbin.workers import ending_if_a_worker_dies

logger = logging.getLogger(__name__)


def infer(
    cp: Any,
    output: Path,
    nprocesses: int,
    seed: int,
    given: Mapping[str, Any] | None = None,
    after_checkpoint: Callable[[], None] | None = None,
    preparation: Preparation | None = None,
) -> Any:
    """Sample the posterior into ``output``, from its checkpoint if there is one; give the model.

    ``given`` may hold the model's ``data`` and ``psds``. ``after_checkpoint`` is called after each
    checkpoint but the final one, and may raise to end the run there. Set-up is given the
    ``preparation``. It is not repeated if the checkpoint holds its outcome.
    """
    with seeded(seed), np.errstate(divide="ignore", invalid="ignore"), _noting_warnings() as noted:
        start = time.perf_counter()
        checkpoints = Checkpoints(output)
        checkpoints.discard_damaged()
        cp = checkpoints.with_their_likelihood(cp)
        model, earlier = _model(cp, checkpoints, given or {}, preparation)
        for message in [each for each in earlier.warnings if each not in noted]:
            warnings.warn(message, RelbinWarning, stacklevel=2)
        ready = time.perf_counter()
        notes = _extended(earlier, noted, "Data and model", ready - start)
        logger.info("Sampling with %s", cp.get("sampler", "name"))
        checkpoints.restore(model)
        with checkpoints.writing():
            chosen = _sampler(cp, model, output, nprocesses, notes)
        try:
            _sample(chosen, checkpoints, after_checkpoint)
        finally:
            if isinstance(getattr(chosen, "pool", None), Pool):
                chosen.pool.terminate()
    notes = _extended(notes, noted, "Sampling", time.perf_counter() - ready)
    with checkpoints.writing(), loadfile(chosen.checkpoint_file, "a") as result:
        result.write_run_end_time()
        write_notes(result, notes)
    checkpoints.finish()
    return model


def _model(
    cp: Any, checkpoints: Checkpoints, given: Mapping[str, Any], preparation: Preparation | None
) -> tuple[Any, RunNotes]:
    """And the notes of the earlier run whose set-up it takes, if there was one."""
    path = checkpoints.with_set_up(cp.get("sampler", "name"))
    if path is not None and (saved := saved_keywords(cp, path)):
        logger.info("Taking the model from the checkpoint")
        return build_model(cp, **{**given, **saved}), read_notes(path)
    logger.info("Reading the data and setting up the model")
    if preparation is not None and cp.get("model", "name") == "relbin":
        given = {**given, "preparation": preparation}
    return build_model(cp, **given), RunNotes()


def _extended(notes: RunNotes, noted: list[str], stage: str, seconds: float) -> RunNotes:
    spent = notes.seconds | {stage: notes.seconds.get(stage, 0.0) + seconds}
    return RunNotes(list(dict.fromkeys([*notes.warnings, *noted])), spent)


def _sampler(cp: Any, model: Any, output: Path, nprocesses: int, notes: RunNotes) -> Any:
    with reading_config("sampler"):
        chosen = sampler.load_from_config(
            cp, model, output_file=str(output), nprocesses=nprocesses, use_mpi=False
        )
    for name in (chosen.checkpoint_file, chosen.backup_file):
        with loadfile(name, "a") as file:
            add_config(file, cp)
            write_notes(file, notes)
    if chosen.name == "dynesty" and not on_terminal():
        chosen.run_kwds["print_func"] = _dynesty_log()
    return chosen


def _dynesty_log() -> Callable[..., None]:
    """In place of dynesty's bar, which a file would keep ten times a second."""
    log = ProgressLog()

    def report(
        state: Any, iteration: int, calls: int, dlogz: float | None = None, **_: Any
    ) -> None:
        if log.is_due():
            left = "" if dlogz is None else f", dlogz {state.delta_logz:.3g} (stops at {dlogz:.3g})"
            log.print(f"dynesty: iteration {iteration}, {calls} calls, ln Z {state.logz:.2f}{left}")

    return report


def _sample(
    chosen: Any, checkpoints: Checkpoints, after_checkpoint: Callable[[], None] | None
) -> None:
    save = chosen.checkpoint

    def checkpoint() -> None:
        with checkpoints.writing():
            save()
        checkpoints.keep()
        if after_checkpoint is not None:
            after_checkpoint()

    checkpoints.keep()
    chosen.checkpoint = checkpoint
    try:
        with ending_if_a_worker_dies(getattr(chosen, "pool", None)):
            chosen.run()
    finally:
        del chosen.checkpoint
    with checkpoints.writing():
        chosen.finalize()


@contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    """Show the package's warnings as they come, and keep them for the report."""
    noted: list[str] = []
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if issubclass(category, RelbinWarning):
            noted.append(str(message))
        show(message, category, *where)

    with warnings.catch_warnings():
        warnings.simplefilter("default", RelbinWarning)
        warnings.showwarning = note  # type: ignore[assignment]
        yield noted
