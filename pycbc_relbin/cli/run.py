"""Sample a posterior, check its accuracy and write a report. Run again, it resumes."""

import argparse
import warnings
from pathlib import Path
from typing import Any

from pycbc_relbin.cli import flags
from pycbc_relbin.errors import RelbinWarning
from pycbc_relbin.pipeline import configs
from pycbc_relbin.pipeline.preflight import check_runnable
from pycbc_relbin.pipeline.runner import Run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_configs(parser)
    add_run_arguments(parser)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    """Add those that `run_of` reads."""
    parser.add_argument(
        "--output-dir", type=Path, required=True, metavar="DIR", help="the folder for the results"
    )
    flags.add_nprocesses(parser, default=1)
    flags.add_seed(parser)
    parser.add_argument(
        "--stop-after", choices=("inference", "posterior", "check"), help="the last stage to do"
    )
    parser.add_argument("--no-report", action="store_true", help="make no plots and no page")
    parser.add_argument(
        "--no-skymap", action="store_true", help="make no skymap.fits, even if ligo.skymap is there"
    )


def run_of(args: argparse.Namespace, folder: Path) -> Run:
    return Run(
        folder,
        title=folder.resolve().name,
        nprocesses=args.nprocesses,
        seed=args.seed,
        stop_after=args.stop_after,
        report=not args.no_report,
        skymap=not args.no_skymap,
    )


def check_config(cp: Any, seed: int) -> None:
    check_runnable(cp)
    if seed and cp.get("sampler", "name") == "dynesty":
        message = "PyCBC does not seed dynesty, so --seed fixes only the draws after sampling."
        warnings.warn(message, RelbinWarning, stacklevel=2)


def main(args: argparse.Namespace) -> int:
    cp = configs.load(args.configs, args.config_overrides)
    check_config(cp, args.seed)
    return run_of(args, args.output_dir)(cp)
