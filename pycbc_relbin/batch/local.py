"""Running a batch's jobs on this machine's cores.

Each analysis gets a process of its own, so that one that crashes or runs out of memory takes no
other with it. The processes are forked: they inherit PyCBC and the compiled kernels, whose loading
would cost as much as a short analysis does.
"""

import logging
import multiprocessing
import os
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from multiprocessing.connection import wait
from multiprocessing.process import BaseProcess
from pathlib import Path

from threadpoolctl import threadpool_limits

from pycbc_relbin.batch import job, layout
from pycbc_relbin.batch.folder import Batch, prepared_folder
from pycbc_relbin.batch.graph import Job, job_of
from pycbc_relbin.batch.manifest import Manifest
from pycbc_relbin.batch.outcome import Summary
from pycbc_relbin.batch.prepare import analyses_to_do, rehearse
from pycbc_relbin.batch.records import Record, read_record, write_record
from pycbc_relbin.batch.summary_page import summarize
from pycbc_relbin.workers import follow_parent

logger = logging.getLogger(__name__)


def run_campaign(folder: Path, batch: Batch, words: Sequence[str], nprocesses: int) -> Summary:
    """Analyse the injections that are left. ``words`` are the command to keep for resuming."""
    with prepared_folder(folder, batch, words), threadpool_limits(1):
        manifest, left = batch.manifest, analyses_to_do(folder, batch)
        logger.info("%d of %d injections to analyse", len(left), len(manifest.names))
        if left:
            rehearse(folder, manifest, left)
            _log_progress(folder, _run_analyses(folder, manifest, left, nprocesses), len(left))
        return summarize(folder, manifest)


def _log_progress(folder: Path, ended: Iterator[tuple[str, Record]], total: int) -> None:
    start = time.monotonic()
    for count, (name, record) in enumerate(ended, start=1):
        if record.status == "done":
            outcome = f"SNR {record.snr:.1f}, {sum(record.cpu_seconds.values()):.0f} s of CPU"
        else:
            outcome = f"failed, see {folder / layout.log_file(name)}. {record.error}"
        left = timedelta(seconds=round((time.monotonic() - start) * (total / count - 1)))
        logger.info("[%d/%d, %s left] %s: %s", count, total, left, name, outcome)


def _run_analyses(
    folder: Path, manifest: Manifest, names: Sequence[str], nprocesses: int
) -> Iterator[tuple[str, Record]]:
    """Run the job of each analysis, and yield its record as it ends, done or failed."""
    context = multiprocessing.get_context("fork")
    waiting = list(reversed(names))
    running: dict[str, BaseProcess] = {}
    try:
        while waiting or running:
            while waiting and len(running) < nprocesses:
                name = waiting.pop()
                worker = context.Process(target=_work, args=(folder, name, job_of(manifest, name)))
                worker.start()
                running[name] = worker
            wait([process.sentinel for process in running.values()])
            for name in [name for name, process in running.items() if not process.is_alive()]:
                yield name, _final_record(folder, name, running.pop(name).exitcode or 0)
    finally:
        for process in running.values():
            process.kill()
            process.join()


def _work(folder: Path, name: str, own: Job) -> None:
    follow_parent()  # or it would write over the files of the next campaign
    os.chdir(folder)
    with layout.log_file(name).open("a", encoding="utf-8", buffering=1) as log:
        for descriptor in (1, 2):  # LAL writes to these itself
            os.dup2(log.fileno(), descriptor)
        sys.stdout = sys.stderr = log
        code = job.main(own.arguments)
    os._exit(code)


def _final_record(folder: Path, name: str, exit_code: int) -> Record:
    record = read_record(folder, name)
    if record.status == "unfinished":
        cause = f"by signal {-exit_code}" if exit_code < 0 else f"with code {exit_code}"
        record = replace(record, status="failed", error=f"Its process ended {cause}.")
        write_record(folder, name, record)
    return record
