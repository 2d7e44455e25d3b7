"""Analyse simulated signals on this machine's cores, and make a P-P plot. Run again, it resumes."""

import argparse
import logging
import time
from datetime import timedelta
from pathlib import Path

from threadpoolctl import threadpool_limits

from pycbc_relbin.batch import layout, offline, summary_page
from pycbc_relbin.batch.folder import Batch, prepared_folder
from pycbc_relbin.batch.injections import MAX_INJECTIONS
from pycbc_relbin.batch.local import run_analyses
from pycbc_relbin.batch.manifest import Manifest
from pycbc_relbin.batch.prepare import campaign_batch, jobs_to_do, rehearse
from pycbc_relbin.cli import flags
from pycbc_relbin.exit_status import FAILED
from pycbc_relbin.pipeline import configs

DEFAULT_INJECTIONS = 100

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_configs(parser)
    parser.add_argument(
        "--output-dir", type=Path, required=True, metavar="DIR", help="the folder for the results"
    )
    add_injection_arguments(parser, f"draw N from the prior (default: {DEFAULT_INJECTIONS})")
    flags.add_nprocesses(parser, default=flags.usable_cores())
    flags.add_seed(parser)


def add_injection_arguments(parser: argparse.ArgumentParser, count_help: str) -> None:
    """Add what `load_campaign` reads, beyond the configs and the seed."""
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--injections", type=flags.whole_number(1, MAX_INJECTIONS), metavar="N", help=count_help
    )
    source.add_argument(
        "--injection-file", type=Path, metavar="FILE", help="take them from a PyCBC HDF file"
    )
    parser.add_argument(
        "--noise",
        choices=("summary", "full"),
        help="draw noise in the summary data (the default), or at every frequency",
    )


def load_campaign(args: argparse.Namespace) -> Batch:
    cp = configs.load(args.configs, args.config_overrides)
    injections = args.injection_file or args.injections or DEFAULT_INJECTIONS
    return campaign_batch(cp, injections, args.noise or "summary", args.seed)


def main(args: argparse.Namespace) -> int:
    offline.use_bundled_earth_tables()
    batch, folder = load_campaign(args), args.output_dir
    with prepared_folder(folder, batch, flags.command_line(args)), threadpool_limits(1):
        names = batch.manifest.names
        left = [name for name, jobs in jobs_to_do(folder, batch.manifest).items() if jobs]
        logger.info("%d of %d injections to analyse", len(left), len(names))
        if left:
            rehearse(folder, batch.manifest, left)
            _run(folder, batch.manifest, left, args.nprocesses)
        outcome = summary_page.summarize(folder, batch.manifest)
    print(f"\n{summary_page.as_text(outcome)}\nSummary: {folder / summary_page.PAGE}")
    return FAILED if outcome.failures else 0


def _run(folder: Path, manifest: Manifest, names: list[str], nprocesses: int) -> None:
    start = time.monotonic()
    for count, (name, record) in enumerate(
        run_analyses(folder, manifest, names, nprocesses), start=1
    ):
        if record.status == "done":
            outcome = f"SNR {record.snr:.1f}, {sum(record.cpu_seconds.values()):.0f} s of CPU"
        else:
            outcome = f"failed, see {folder / layout.log_file(name)}. {record.error}"
        left = timedelta(seconds=round((time.monotonic() - start) * (len(names) / count - 1)))
        logger.info("[%d/%d, %s left] %s: %s", count, len(names), left, name, outcome)
