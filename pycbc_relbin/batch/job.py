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

from pycbc_relbin.batch import layout, prepare, remaining, stages
from pycbc_relbin.batch.graph import MODULE, STAGES
from pycbc_relbin.batch.manifest import read_manifest
from pycbc_relbin.batch.records import Record, read_record, write_record
from pycbc_relbin.batch.summary_page import as_text, summarize
from pycbc_relbin.errors import InputError
from pycbc_relbin.exit_status import BAD_INPUT, CHECKPOINTED, FAILED

logger = logging.getLogger(__name__)

HERE = Path()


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
    analysis = stages.Analysis(manifest, args.name, args.nprocesses, args.checkpoint_seconds)
    analysis.is_one_job = manifest.campaign is not None and tuple(args.stages) == STAGES
    if args.exit_at_checkpoint:
        analysis.after_checkpoint = _exit_after(args.checkpoint_seconds or 0)
    record = replace(record, status="unfinished", error=None)
    write_record(HERE, args.name, record)
    remaining.gather_work(HERE, args.name, with_result=analysis.is_one_job)
    for stage in args.stages:
        had_sampled = analysis.result.exists()
        record, code = _run_stage(analysis, stage, record)
        write_record(HERE, args.name, record)
        if code:
            return code
        if args.exit_at_checkpoint and analysis.is_one_job and not had_sampled:
            return CHECKPOINTED  # or an eviction in a later stage would lose the samples
    remaining.discard_work(HERE, args.name)
    return 0


def _run_stage(analysis: stages.Analysis, stage: str, record: Record) -> tuple[Record, int]:
    logger.info("%s: %s", analysis.manifest.label(analysis.name), stage)
    start, code = _cpu_seconds(), 0
    try:
        record = getattr(stages, stage)(analysis, record)
    except _CheckpointedError:
        code = CHECKPOINTED
    except Exception as error:
        traceback.print_exc()
        cause, code = str(error) or type(error).__name__, FAILED
        if stage == "inference":  # after that, the config is known to work
            if isinstance(error.__cause__, ImportError) or prepare.fails_only_here(analysis):
                cause += f" That was on {socket.gethostname()}; another machine may do better."
            elif isinstance(error, InputError):
                code = BAD_INPUT
        record = replace(record, status="failed", error=f"In {stage}: {cause}")
    seconds = record.cpu_seconds | {
        stage: record.cpu_seconds.get(stage, 0) + _cpu_seconds() - start
    }
    memory = max(record.memory_mb, _peak_memory_mb(analysis.nprocesses))
    return replace(record, cpu_seconds=seconds, memory_mb=memory), code


def _exit_after(seconds: float) -> Callable[[], None]:
    deadline = time.monotonic() + seconds

    def after_checkpoint() -> None:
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
