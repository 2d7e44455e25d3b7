"""Write an HTCondor DAG that analyses events, or runs a campaign, and ends with a summary page."""

import argparse
import shlex
import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from pycbc_relbin.batch import condor, offline
from pycbc_relbin.batch.folder import Batch, prepared_folder
from pycbc_relbin.batch.graph import SUMMARY_JOB, jobs_of
from pycbc_relbin.batch.pool import Pool, check_pool, warn_of_temporary_folders
from pycbc_relbin.batch.prepare import events_batch, jobs_to_do, rehearse
from pycbc_relbin.batch.resources import Resources, analysis_resources, summary_resources
from pycbc_relbin.batch.standing import submit_command
from pycbc_relbin.batch.tries import bindings
from pycbc_relbin.cli import flags
from pycbc_relbin.cli.campaign import add_injection_arguments, load_campaign
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.exit_status import FAILED
from pycbc_relbin.pipeline import configs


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

    number("--request-cpus", 1, 1, "N", "cores for each job that samples")
    number(
        "--request-memory", 1, None, "MB", "memory that each job of an analysis asks for at first"
    )
    number("--request-disk", 1, None, "MB", "disk that each job of an analysis asks for at first")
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
    folder, pool = args.output_dir, _pool(args)
    bindings()
    check_pool(pool, folder)
    if args.submit:
        condor.check_can_submit()
    batch = _load(args)
    for staged in batch.configs:
        _check_portable(staged.config, pool)
    warn_of_temporary_folders(pool, folder, (p for s in batch.configs for p in s.links.values()))
    workflow = condor.Workflow(folder, batch, pool, _requests(args, batch, pool))
    # A container is shown the folder that the job works in, but not where its links lead.
    copy_inputs = bool(pool.container_image) and pool.shared_filesystem
    with prepared_folder(folder, batch, flags.command_line(args), copy_inputs):
        names, left = batch.manifest.names, jobs_to_do(folder, batch.manifest)
        # An event's data may be too large to read here.
        if batch.manifest.campaign and all(left.values()):
            offline.use_bundled_earth_tables()
            rehearse(folder, batch.manifest, names)
        dag = workflow.write(left)
    print(f"Wrote {dag}, with {sum(map(bool, left.values()))} of {len(names)} analyses to do.")
    print(pool.needs)
    if workflow.variables:
        print(f"It is given these variables, as they are now: {', '.join(workflow.variables)}.")
    print(f"To follow it: pycbc_relbin status {shlex.quote(str(folder))}", flush=True)
    if args.submit:
        return FAILED if condor.submit(folder) else 0
    print(f"To submit it: {submit_command(folder)}")
    return 0


def _pool(args: argparse.Namespace) -> Pool:
    image = args.container_image
    if image and Path(image).exists():
        image = str(Path(image).absolute())  # the DAG is submitted from another folder
    python = args.python or ("python3" if image else sys.executable)
    if "/" in python and not image:
        python = str(Path(python).absolute())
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
        events[label] = configs.load([*args.configs, *own], args.config_overrides)
    return events_batch(events, args.seed)


def _check_portable(cp: Any, pool: Pool) -> None:
    if cp.has_option("data", "frame-cache") and not pool.shared_filesystem:
        raise InputError(
            "[data] frame-cache lists files that would not be transferred. Name them in "
            "frame-files, or use --shared-filesystem."
        )
    if cp.has_option("data", "frame-type"):
        message = "[data] frame-type makes each job ask a server for frames, so it needs a network."
        warnings.warn(message, RelbinWarning, stacklevel=2)
    is_chain = cp.has_option("sampler", "nwalkers") or cp.has_option("sampler", "nchains")
    if is_chain and not cp.has_option("sampler", "checkpoint-interval"):
        message = "[sampler] has no checkpoint-interval, so an evicted job will start afresh."
        warnings.warn(message, RelbinWarning, stacklevel=2)


def _requests(args: argparse.Namespace, batch: Batch, pool: Pool) -> dict[str, Resources]:
    requests = {SUMMARY_JOB.step: summary_resources(len(batch.manifest.names), pool.image_mb)}
    for job in jobs_of(batch.manifest, batch.manifest.names[0]):
        cpus = args.request_cpus if job.samples else 1
        measured = analysis_resources(batch.configs, cpus, pool.image_mb)
        requests[job.step] = replace(
            measured,
            memory_mb=args.request_memory or measured.memory_mb,
            disk_mb=args.request_disk or measured.disk_mb,
        )
    return requests
