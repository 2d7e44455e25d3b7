"""Write an HTCondor DAG that analyses events, or runs a campaign, and ends with a summary page."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from pycbc_relbin.batch import condor
from pycbc_relbin.batch.folder import Batch
from pycbc_relbin.batch.pool import Pool, as_jobs_find_them
from pycbc_relbin.batch.prepare import events_batch
from pycbc_relbin.batch.standing import submit_command
from pycbc_relbin.batch.submission import WrittenWorkflow, write_workflow
from pycbc_relbin.cli import flags
from pycbc_relbin.cli.campaign import add_injection_arguments, load_campaign
from pycbc_relbin.errors import InputError
from pycbc_relbin.exit_status import FAILED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_configs(parser, "*")
    parser.add_argument(
        "--output-dir", type=Path, required=True, metavar="DIR", help="for the DAG and the results"
    )
    parser.add_argument(
        "--event",
        nargs="+",
        action="append",
        default=[],
        metavar=("NAME", "CONFIG"),
        help="an event, and the configs that it adds to the common ones; repeat for more",
    )
    add_injection_arguments(parser, "run a campaign of N draws from the prior")
    flags.add_seed(parser)
    parser.add_argument("--submit", action="store_true", help="hand the DAG to condor_submit_dag")
    _add_pool_arguments(parser.add_argument_group("the pool"))


def _add_pool_arguments(pool: Any) -> None:
    def number(flag: str, lowest: int, default: int | None, unit: str, purpose: str) -> None:
        kind = flags.whole_number(lowest, 10**7)
        shown = "from the size of the data" if default is None else default
        text = f"{purpose} (default: {shown})"
        pool.add_argument(flag, type=kind, default=default, metavar=unit, help=text)

    number("--request-cpus", 1, 1, "N", "cores for each analysis")
    number("--request-memory", 1, None, "MB", "memory that each analysis asks for at first")
    number("--request-disk", 1, None, "MB", "disk that each analysis asks for at first")
    number("--retries", 0, 2, "N", "further tries of a job that fails")
    number("--checkpoint-seconds", 1, 3600, "S", "time between saved checkpoints")
    pool.add_argument("--accounting-group", metavar="GROUP")
    pool.add_argument("--container-image", metavar="IMAGE", help="one with this package installed")
    pool.add_argument(
        "--python",
        metavar="PATH",
        help="the interpreter, as a job finds it (default: this one; python3 in a container)",
    )
    pool.add_argument(
        "--shared-filesystem", action="store_true", help="jobs see DIR, so transfer no files"
    )
    pool.add_argument(
        "--submit-line",
        action="append",
        default=[],
        metavar="'COMMAND = VALUE'",
        help="add to every submit file; repeat for more",
    )


def main(args: argparse.Namespace) -> int:
    if args.submit:
        condor.check_can_submit()
    requests = args.request_cpus, args.request_memory, args.request_disk
    words = ["pycbc_relbin", *args.words]
    written = write_workflow(args.output_dir, _load(args), _pool(args), words, *requests)
    print_written(written, submitting=args.submit)
    return FAILED if args.submit and condor.submit(args.output_dir) else 0


def print_written(written: WrittenWorkflow, submitting: bool = False) -> None:
    folder = written.dag.parent
    print(f"Wrote {written.dag}, with {written.left} of {written.total} analyses to do.")
    print(written.pool.needs)
    if written.variables:
        print(f"It is given these variables, as they are now: {', '.join(written.variables)}.")
    print(f"To follow it: pycbc_relbin status {shlex.quote(str(folder))}", flush=True)
    if not submitting:
        print(f"To submit it: {submit_command(folder)}")


def _pool(args: argparse.Namespace) -> Pool:
    python, image = as_jobs_find_them(args.python, args.container_image)
    return Pool(
        python=python,
        shared_filesystem=args.shared_filesystem,
        container_image=image,
        accounting_group=args.accounting_group,
        retries=args.retries,
        checkpoint_seconds=args.checkpoint_seconds,
        submit_lines=args.submit_line,
    )


def _load(args: argparse.Namespace) -> Batch:
    if not args.configs and not all(own for _, *own in args.event or [[""]]):
        raise InputError("Name a CONFIG that all analyses share, or one after each --event NAME.")
    if args.injections or args.injection_file:
        if args.event:
            raise InputError("--event cannot be part of a campaign. Write two workflows.")
        return load_campaign(args)
    if args.noise:
        raise InputError("--noise is for a campaign. Add --injections or --injection-file.")
    events = {}
    for label, *own in args.event or [["event"]]:
        if label in events or not label.strip() or not label.isprintable():
            raise InputError(f"--event {label!r}: give each event a printable name of its own.")
        events[label] = [*args.configs, *own]
    return events_batch(events, args.config_overrides, args.seed)
