"""Analyse real events from their names or GPS times: fetch, find, sample, check and report."""

import argparse
import logging
import re
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from pycbc_relbin.batch.layout import EVENTS_WORKFLOW
from pycbc_relbin.cli import flags, run, workflow
from pycbc_relbin.cli.console import explain
from pycbc_relbin.errors import InputError
from pycbc_relbin.event import several
from pycbc_relbin.event.configure import analyse, configure
from pycbc_relbin.event.planning import Request
from pycbc_relbin.event.sources import detector_and_path
from pycbc_relbin.exit_status import FAILED
from pycbc_relbin.store.claim import CONFIG
from pycbc_relbin.waveforms.probe import domain_of

_CHIRP_MASSES = (0.5, 300.0)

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
        metavar="NAME",
        help="the waveform (default: IMRPhenomXPHM, or a tidal one for neutron stars)",
    )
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
    request = _request(args)
    if len(args.events) == 1 and not args.workflow:
        return _one(args, request, args.output_dir)
    outcomes: dict[str, several.Outcome] = {}
    for name in args.events:
        logger.info("Event %s", name)
        outcomes[name] = _outcome(args, request, name)
    failed = [name for name, (_, error) in outcomes.items() if error]
    if args.workflow and (ready := [name for name in outcomes if name not in failed]):
        _write_workflow(args, ready)
    if args.workflow or args.config_only:
        for name in failed:
            print(f"{name}: failed: {outcomes[name][1]}")
    else:
        print(f"\n{several.write_table(args.output_dir, outcomes)}")
        print(f"Table: {args.output_dir / several.PAGE}")
    return FAILED if failed else max(status for status, _ in outcomes.values())


def _request(args: argparse.Namespace) -> Request:
    """For the first event, once the arguments have been checked."""
    for name in args.events:
        if not re.fullmatch(r"\w[\w.-]*", name) or name == EVENTS_WORKFLOW:
            raise InputError(f"{name!r} is neither an event's name nor a GPS time. Correct it.")
        if args.events.count(name) > 1:
            raise InputError(f"{name} is named twice. Keep one.")
    if len(args.events) > 1 and (args.mchirp is not None or args.psd):
        raise InputError("--mchirp and --psd are for one event. Give each event a command.")
    if args.workflow and (args.stop_after or args.no_report or args.no_skymap):
        raise InputError("--stop-after, --no-report and --no-skymap do not apply to --workflow.")
    if args.mchirp is not None and not _CHIRP_MASSES[0] <= args.mchirp <= _CHIRP_MASSES[1]:
        limits = "{:g} to {:g}".format(*_CHIRP_MASSES)
        raise InputError(f"--mchirp is {args.mchirp:g}. Give one from {limits} solar masses.")
    if args.approximant:
        domain_of({"approximant": args.approximant})
    psds = [detector_and_path(word, "--psd") for word in args.psd]
    if len({det for det, _ in psds if det}) < len(psds):
        raise InputError("--psd: give each detector one file, as in H1:FILE L1:FILE.")
    strain = [detector_and_path(word, "--strain") for word in args.strain]
    return Request(args.events[0], strain, dict(psds), args.approximant, args.mchirp)


def _one(args: argparse.Namespace, request: Request, folder: Path) -> int:
    analysis = replace(run.run_of(args, folder), title=request.event)
    cp = configure(request, analysis, args.config_overrides)
    print(f"Config: {folder / CONFIG}", flush=True)
    if args.config_only or args.workflow:
        return 0
    run.check_config(cp, args.seed)
    return analyse(cp, analysis)


def _outcome(args: argparse.Namespace, request: Request, name: str) -> several.Outcome:
    def work(event: str) -> int:
        return _one(args, replace(request, event=event), args.output_dir / event)

    try:
        return several.in_own_process(work, name), ""
    except Exception as error:
        status, message = explain(error) or (FAILED, several.unexplained(error))
        logger.error("%s: %s", name, message)
        return status, message.removeprefix("error: ")


def _write_workflow(args: argparse.Namespace, names: list[str]) -> None:
    words = ["--output-dir", str(args.output_dir / EVENTS_WORKFLOW), "--seed", str(args.seed)]
    words += ["--request-cpus", str(args.nprocesses)]
    for name in names:
        words += ["--event", name, str(args.output_dir / name / CONFIG)]
    parser = argparse.ArgumentParser()
    workflow.add_arguments(parser)
    workflow.main(parser.parse_args(words, argparse.Namespace(words=["workflow", *words])))
    print(f"For a pool's own options, add them to: pycbc_relbin workflow {shlex.join(words)}")
