"""Sample a posterior, check its accuracy and write a report. Run again, it resumes."""

import argparse
import logging
import warnings
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from pycbc_relbin.arrays import Params
from pycbc_relbin.cli import arguments, configs
from pycbc_relbin.errors import NodesError, RelbinWarning
from pycbc_relbin.exit_status import TOLERANCE_MISSED
from pycbc_relbin.results import accuracy, refinement, summary
from pycbc_relbin.results.claim import claim_folder
from pycbc_relbin.results.inference import infer
from pycbc_relbin.results.models import restore_model
from pycbc_relbin.results.posterior import make_posterior
from pycbc_relbin.results.preflight import check_runnable
from pycbc_relbin.results.samples import read_record

INFERENCE = "inference.hdf"
POSTERIOR = "posterior.hdf"
CHECK = "check.json"
CORNER = "corner.png"
REPORT = "report.html"
_PRODUCTS = (INFERENCE, f"{INFERENCE}.*", POSTERIOR, CHECK, CORNER, REPORT, refinement.TRIES)

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_configs(parser)
    parser.add_argument(
        "--output-dir", type=Path, required=True, metavar="DIR", help="the folder for the results"
    )
    arguments.add_nprocesses(parser, default=1)
    arguments.add_seed(parser)
    parser.add_argument(
        "--stop-after", choices=("inference", "posterior", "check"), help="the last stage to do"
    )
    parser.add_argument("--no-report", action="store_true", help="make no plots and no page")


def main(args: argparse.Namespace) -> int:
    cp = configs.load(args.configs, args.config_overrides)
    check_runnable(cp)
    if args.seed and cp.get("sampler", "name") == "dynesty":
        message = "PyCBC does not seed dynesty, so --seed fixes only the draws after sampling."
        warnings.warn(message, RelbinWarning, stacklevel=2)
    claim = claim_folder(args.output_dir, cp, {"--seed": args.seed}, _PRODUCTS)
    # The arrays are too small for threads to help, and they would fight the worker processes.
    with claim, threadpool_limits(1):
        return _run_and_refine(cp, args)


def _run_and_refine(cp: Any, args: argparse.Namespace) -> int:
    folder = args.output_dir
    while True:
        try:
            check = _run_missing_stages(cp, args)
        except NodesError as error:
            tunable = not cp.has_option("model", "epsilon")
            cause = str(error).partition(" Remove")[0]
            checkpoints = [f"{INFERENCE}.*"]
            if tunable and refinement.set_aside(folder, error.points, checkpoints, cause, True):
                continue
            raise
        if check is None:
            return 0
        # In this order, a kill in between leaves files from which the rest are made again.
        names = (REPORT, CORNER, POSTERIOR, CHECK, INFERENCE)
        only_nodes = not (check.integral_fails or check.loses_weight)
        if not refinement.set_aside(folder, _curable(check, cp), names, check.verdict, only_nodes):
            break
    print(check.verdict, flush=True)
    if args.stop_after != "check" and not args.no_report:
        _report(folder, check)
    return 0 if check.passed else TOLERANCE_MISSED


def _curable(check: accuracy.Check, cp: Any) -> list[Params]:
    """Only our own sampler can be led to a peak that it lost."""
    only_lost = check.error_99 <= check.tolerance and not check.integral_fails
    return [] if only_lost and cp.get("sampler", "name") != "relbin" else check.failed_points


def _run_missing_stages(cp: Any, args: argparse.Namespace) -> accuracy.Check | None:
    """None if it is to stop before the check."""
    folder = args.output_dir
    inference, posterior = folder / INFERENCE, folder / POSTERIOR
    model = None
    if inference.exists():
        logger.info("Resuming: %s is finished", inference)
        for warning in read_record(inference).warnings:
            logger.warning("Warning: %s", warning)
    else:
        model = infer(
            cp, inference, args.nprocesses, args.seed, refinement.earlier_failures(folder)
        )
    if args.stop_after == "inference":
        return None

    if not posterior.exists():
        model = model or restore_model(inference)
        make_posterior(model, inference, posterior, args.nprocesses, args.seed)
    samples = summary.read_posterior(posterior)
    medians = summary.medians_table(samples, summary.injected_values(posterior, samples))
    print(f"\n{summary.as_text(medians)}\n")
    if evidence := summary.log_bayes_factor(posterior):
        print("Log Bayes factor against noise: {:.2f} +- {:.2f}".format(*evidence))
    print(f"Posterior: {posterior}", flush=True)
    if args.stop_after == "posterior":
        return None

    if not (folder / CHECK).exists():
        chosen = accuracy.choose(posterior, accuracy.DEFAULT_SAMPLES, args.seed)
        outcome = accuracy.check_samples(
            posterior, chosen, args.nprocesses, model=model, seed=args.seed
        )
        accuracy.write_check(folder / CHECK, outcome)
    return accuracy.read_check(folder / CHECK)


def _report(folder: Path, check: accuracy.Check) -> None:
    if not ((folder / CORNER).exists() and (folder / REPORT).exists()):
        # Imported here so that runs without a report do not wait for the plotting libraries.
        from pycbc_relbin.results.report import write_report

        logger.info("Drawing the report")
        write_report(folder / POSTERIOR, check, folder / CORNER, folder / REPORT)
    print(f"Corner plot: {folder / CORNER}\nReport: {folder / REPORT}")
