"""One job of a batch, from its command line to its exit code.

A job leaves a record even when it fails. It exits with BAD_INPUT, and is not tried again, only if
no other machine could do better.
"""

import argparse
import logging
import resource
import socket
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from pycbc_relbin.batch import layout, prepare, publishing, setting_up, work_folder
from pycbc_relbin.batch.graph import MODULE, STAGES
from pycbc_relbin.batch.manifest import Manifest, read_manifest
from pycbc_relbin.batch.records import Record, read_record, write_record
from pycbc_relbin.batch.summary_page import as_text, summarize
from pycbc_relbin.errors import InputError
from pycbc_relbin.exit_status import BAD_INPUT, CHECKPOINTED, FAILED
from pycbc_relbin.pipeline.stages import run_stages

logger = logging.getLogger(__name__)

HERE = Path()
# The pipeline's stages, by the word for them in a job's command and in its record.
_WORDS = {
    "inference": "inference",
    "posterior": "reconstruct",
    "table": "check",
    "check": "check",
    "report": "check",
}
_INJECTION_STAGES = ("inference", "posterior", "check")


class _CheckpointedError(Exception):
    """The sampler's state is on disk, and HTCondor should now save it."""


def main(argv: Sequence[str]) -> int:
    args = _parser().parse_args(argv)
    try:
        with threadpool_limits(1):
            return _summary() if args.job == "summary" else _analyze(args)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(f"python -m {MODULE}", description="Run in a batch's folder.")
    jobs = parser.add_subparsers(dest="job", required=True)
    jobs.add_parser("summary", help="write the summary of what has finished")
    analyze = jobs.add_parser("analyze", help="take one analysis through some stages")
    analyze.add_argument("name")
    analyze.add_argument("stages", nargs="+", choices=STAGES)
    analyze.add_argument("--nprocesses", type=int, default=1)
    analyze.add_argument("--checkpoint-seconds", type=float)
    analyze.add_argument("--exit-at-checkpoint", action="store_true")
    return parser


def _summary() -> int:
    layout.SUMMARY.mkdir(exist_ok=True)
    summary = summarize(HERE, read_manifest(HERE))
    print(as_text(summary))
    return FAILED if summary.failures else 0


def _analyze(args: argparse.Namespace) -> int:
    manifest = read_manifest(HERE)
    if args.name not in manifest.names:
        raise InputError(f"{layout.MANIFEST} has no analysis {args.name}.")
    for folder in (layout.POSTERIORS, layout.RECORDS):
        folder.mkdir(exist_ok=True)
    record = read_record(HERE, args.name)
    if record.status == "done":
        return 0
    return _AnalysisJob(manifest, args, replace(record, status="unfinished", error=None)).run()


class _AnalysisJob:
    """Runs the pipeline in the work folder, and keeps the record of what each stage cost."""

    def __init__(self, manifest: Manifest, args: argparse.Namespace, record: Record) -> None:
        self._manifest, self._args, self._name, self._record = manifest, args, args.name, record
        self._word, self._since = min(args.stages, key=STAGES.index), _cpu_seconds()
        self._received = work_folder.files_in_work(HERE, self._name)

    def run(self) -> int:
        write_record(HERE, self._name, self._record)
        work_folder.gather_work(HERE, self._manifest, self._name)
        code = 0
        try:
            self._run_pipeline()
        except _CheckpointedError:
            code = CHECKPOINTED
        except Exception as error:
            traceback.print_exc()
            code = self._note_failure(error)
        self._save()
        if code == 0:
            work_folder.discard_work(HERE, self._name)
        return code

    def _run_pipeline(self) -> None:
        args, chosen = self._args, self._chosen_stages()
        analysis = setting_up.analysis_of(
            self._manifest, self._name, "inference" in chosen, args.checkpoint_seconds
        )
        analysis.nprocesses = args.nprocesses
        if args.exit_at_checkpoint:
            analysis.after_checkpoint = self._exit_after(args.checkpoint_seconds or 0)
        for stage in run_stages(analysis, chosen):
            has_just_sampled = stage == "posterior" and analysis.model_at_hand is not None
            if args.exit_at_checkpoint and has_just_sampled:
                raise _CheckpointedError  # or an eviction in a later stage would lose the samples
            self._save()
            self._word = _WORDS[stage]
            logger.info("%s: %s", analysis.title, stage)
        is_done = "check" in args.stages
        self._record = publishing.with_findings(self._record, analysis, is_done)
        publishing.publish(analysis, self._name, is_done)
        if is_done:
            self._record = replace(self._record, status="done")

    def _chosen_stages(self) -> list[str]:
        words = set(self._args.stages)
        if "check" in words:  # which needs a posterior, and skips one that is there
            words.add("reconstruct")
        if work_folder.is_settled(HERE, self._name):
            words.discard("inference")
        stages = _INJECTION_STAGES if self._manifest.campaign else _WORDS
        return [stage for stage in stages if _WORDS[stage] in words]

    def _note_failure(self, error: Exception) -> int:
        cause, code = str(error) or type(error).__name__, FAILED
        if self._word == "inference":  # after that, the config is known to work
            lacks_package = isinstance(error.__cause__, ImportError)
            if lacks_package or prepare.fails_only_here(self._manifest, self._name):
                cause += f" That was on {socket.gethostname()}; another machine may do better."
            elif isinstance(error, InputError):
                code = BAD_INPUT
        self._record = replace(self._record, status="failed", error=f"In {self._word}: {cause}")
        return code

    def _save(self) -> None:
        """Write the record, with what has been spent since it was last written."""
        record, now = self._record, _cpu_seconds()
        spent = record.cpu_seconds.get(self._word, 0) + now - self._since
        memory = max(record.memory_mb, _peak_memory_mb(self._args.nprocesses))
        seconds = record.cpu_seconds | {self._word: spent}
        self._record, self._since = replace(record, cpu_seconds=seconds, memory_mb=memory), now
        if self._args.exit_at_checkpoint:  # so its files are transferred
            work_folder.note_removed(HERE, self._name, self._received)
        write_record(HERE, self._name, self._record)

    def _exit_after(self, seconds: float) -> Callable[[], None]:
        deadline = time.monotonic() + seconds

        def after_checkpoint() -> None:
            work_folder.note_removed(HERE, self._name, self._received)
            if time.monotonic() >= deadline:
                raise _CheckpointedError

        return after_checkpoint


def _cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def _peak_memory_mb(nprocesses: int) -> float:
    """An upper bound, since what the workers share is counted for each."""
    own, worker = (
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    unit = 1 if sys.platform == "darwin" else 1024
    return (own + (nprocesses * worker if nprocesses > 1 else 0)) * unit / 2**20
