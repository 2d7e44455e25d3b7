"""Take a finished analysis to another waveform, calibration or prior."""

import argparse
from pathlib import Path

from pycbc_relbin.cli import flags, run
from pycbc_relbin.pipeline.reweighting import reweight


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", type=Path, metavar="DIR", help="the finished analysis's folder")
    parser.add_argument("--approximant", metavar="NAME", help="the new waveform")
    flags.add_calibration(parser)
    flags.add_overrides(parser)
    run.add_run_arguments(parser)


def main(args: argparse.Namespace) -> int:
    chosen, changes = run.run_flags(args), (args.calibration, args.config_overrides)
    reweight(args.source, args.output_dir, chosen, args.approximant, *changes)
    return run.print_result(args.output_dir, chosen)
