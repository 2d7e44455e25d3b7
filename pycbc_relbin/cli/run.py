"""Sample a posterior, check its accuracy and write a report. Run again, it resumes."""

import argparse
from pathlib import Path

from pycbc_relbin.cli import flags
from pycbc_relbin.exit_status import TOLERANCE_MISSED
from pycbc_relbin.pipeline import configs, products
from pycbc_relbin.pipeline.result import result_in
from pycbc_relbin.pipeline.runner import LAST_STAGES, RunFlags, run_in_folder
from pycbc_relbin.report.text_tables import as_text, medians_table
from pycbc_relbin.store import metadata

_FILES = {
    "Posterior": products.POSTERIOR,
    "For PESummary and ligo.skymap": products.SAMPLES,
    "Corner plot": products.CORNER,
    "Report": products.REPORT,
    "Sky map": products.SKYMAP,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_configs(parser)
    add_run_arguments(parser)


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``output_dir``, and those that `run_flags` reads."""
    parser.add_argument(
        "--output-dir", type=Path, required=True, metavar="DIR", help="the folder for the results"
    )
    flags.add_nprocesses(parser, default=1)
    flags.add_seed(parser)
    parser.add_argument("--stop-after", choices=LAST_STAGES, help="the last stage to do")
    parser.add_argument("--no-report", action="store_true", help="make no plots and no page")
    parser.add_argument(
        "--no-skymap", action="store_true", help="make no skymap.fits, even if ligo.skymap is there"
    )


def run_flags(args: argparse.Namespace) -> RunFlags:
    return RunFlags(args.nprocesses, args.seed, args.stop_after, args.no_report, args.no_skymap)


def main(args: argparse.Namespace) -> int:
    cp = configs.load(args.configs, args.config_overrides)
    run_in_folder(cp, args.output_dir, run_flags(args))
    return print_result(args.output_dir, run_flags(args))


def print_result(folder: Path, chosen: RunFlags) -> int:
    """And give the exit status."""
    if "posterior" not in chosen.stages:
        return 0
    result, posterior = result_in(folder), folder / products.POSTERIOR
    if posterior.exists():  # a mixture of models has none of its own
        samples = metadata.read_posterior(posterior)
        print(f"\n{as_text(medians_table(samples, metadata.injected_values(posterior, samples)))}")
    print(f"\n{result}\n")
    for label, name in _FILES.items():
        if (folder / name).exists():
            print(f"{label}: {folder / name}", flush=True)
    has_failed = "check" in chosen.stages and result.check and not result.check.passed
    return TOLERANCE_MISSED if has_failed else 0
