"""Analyse simulated signals on this machine's cores, and make a P-P plot. Run again, it resumes."""

import argparse
from pathlib import Path

from pycbc_relbin.batch import summary_page
from pycbc_relbin.batch.folder import Batch
from pycbc_relbin.batch.injections import MAX_INJECTIONS
from pycbc_relbin.batch.local import run_campaign
from pycbc_relbin.batch.prepare import campaign_batch
from pycbc_relbin.cli import flags
from pycbc_relbin.exit_status import FAILED
from pycbc_relbin.pipeline import configs

DEFAULT_INJECTIONS = 100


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
    folder, words = args.output_dir, ["pycbc_relbin", *args.words]
    outcome = run_campaign(folder, load_campaign(args), words, args.nprocesses)
    print(f"\n{summary_page.as_text(outcome)}\nSummary: {folder / summary_page.PAGE}")
    return FAILED if outcome.failures else 0
