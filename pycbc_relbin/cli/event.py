"""Analyse real events from their names or GPS times: fetch, find, sample, check and report."""

import argparse
import logging
import shlex
from pathlib import Path
from typing import Any

from pycbc_relbin.cli import flags, run, workflow
from pycbc_relbin.cli.explanations import explain
from pycbc_relbin.event import several
from pycbc_relbin.event.configure import analyse_event
from pycbc_relbin.event.request import Request, requests_for
from pycbc_relbin.exit_status import FAILED
from pycbc_relbin.store.claim import CONFIG
from pycbc_relbin.workers import in_own_process

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "events", nargs="+", metavar="NAME_OR_GPS", help="such as GW150914 or 1126259462.4"
    )
    lists: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}
    parser.add_argument(
        "--strain",
        metavar="FILE",
        help="local strain in place of a download; as DET:FILE if it does not name its detector",
        **lists,
    )
    parser.add_argument(
        "--psd",
        metavar="DET:FILE",
        help="a detector's PSD (default: estimated from the strain)",
        **lists,
    )
    parser.add_argument(
        "--approximant",
        metavar="NAME[,NAME...]",
        help="one waveform, or several to mix (default: IMRPhenomXPHM; tidal for neutron stars)",
    )
    flags.add_calibration(parser)
    parser.add_argument(
        "--mchirp",
        type=float,
        metavar="M",
        help="about the chirp mass, in the detector frame and solar masses (default: searched for)",
    )
    instead = parser.add_mutually_exclusive_group()
    instead.add_argument("--config-only", action="store_true", help="write the config, and stop")
    instead.add_argument(
        "--workflow", action="store_true", help="write the configs and an HTCondor DAG, and stop"
    )
    flags.add_overrides(parser)
    run.add_run_arguments(parser)


def main(args: argparse.Namespace) -> int:
    files = args.strain, args.psd, args.calibration
    requests = requests_for(args.events, *files, args.approximant, args.mchirp)
    if args.workflow:
        several.check_workflow_flags(run.run_flags(args))
    elif len(requests) == 1:
        return _one(args, requests[0], args.output_dir)
    outcomes = {request.event: _apart(args, request) for request in requests}
    failed = [name for name, (_, error) in outcomes.items() if error]
    if args.workflow and (ready := [each for each in requests if each.event not in failed]):
        written, words = several.write_events_workflow(args.output_dir, ready, run.run_flags(args))
        workflow.print_written(written)
        print(f"For a pool's own options, add them to: {shlex.join(words)}")
    if args.workflow or args.config_only:
        for name in failed:
            print(f"{name}: failed: {outcomes[name][1]}")
    else:
        print(f"\n{several.write_table(args.output_dir, outcomes)}")
        print(f"Table: {args.output_dir / several.PAGE}")
    return FAILED if failed else max(status for status, _ in outcomes.values())


def _one(args: argparse.Namespace, request: Request, folder: Path) -> int:
    chosen, config_only = run.run_flags(args), args.config_only or args.workflow
    analyse_event(request, folder, chosen, args.config_overrides, config_only)
    status = 0 if config_only else run.print_result(folder, chosen)
    for own in request.by_model(folder):
        print(f"Config: {own / CONFIG}", flush=True)
    return status


def _apart(args: argparse.Namespace, request: Request) -> several.Outcome:
    """So that an event that crashes, or fills the memory, takes no other with it."""
    logger.info("Event %s", request.event)
    try:
        return in_own_process(lambda: _one(args, request, args.output_dir / request.event)), ""
    except Exception as error:
        status, message = explain(error) or (FAILED, several.unexplained(error))
        logger.error("%s: %s", request.event, message)
        return status, message.removeprefix("error: ")
