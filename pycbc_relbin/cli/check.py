"""Compare a result's likelihood with the exact one, and look for a peak that it lacks."""

import argparse
import math
from pathlib import Path

from threadpoolctl import threadpool_limits

from pycbc_relbin.check import accuracy
from pycbc_relbin.check.verdict import write_check
from pycbc_relbin.cli import flags
from pycbc_relbin.errors import InputError
from pycbc_relbin.exit_status import TOLERANCE_MISSED
from pycbc_relbin.report import plots
from pycbc_relbin.report.text_tables import as_text
from pycbc_relbin.store import files, samples


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "result", type=Path, metavar="RESULT", help="a result of pycbc_inference, or a posterior"
    )
    parser.add_argument(
        "--samples",
        type=flags.whole_number(2, samples.MAX_SAMPLES),
        metavar="N",
        help=f"samples to check (default: {accuracy.DEFAULT_SAMPLES}, or all with --reweight)",
    )
    parser.add_argument(
        "--tolerance", type=float, help="error allowed at 99%% of them (default: the model's)"
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="the figure (default: RESULT's name, here)"
    )
    parser.add_argument("--json", type=Path, metavar="FILE", help="save the measurements")
    parser.add_argument(
        "--reweight", type=Path, metavar="FILE", help="write the posterior of the exact likelihood"
    )
    flags.add_nprocesses(parser, default=flags.usable_cores())
    flags.add_seed(parser)


def main(args: argparse.Namespace) -> int:
    plot = args.plot or Path(f"{args.result.stem}_check.png")
    _refuse_mistakes(args, plot)
    number = args.samples or (None if args.reweight else accuracy.DEFAULT_SAMPLES)
    chosen = accuracy.choose(args.result, number, args.seed)
    with threadpool_limits(1):
        check = accuracy.check_samples(
            args.result,
            chosen,
            args.nprocesses,
            args.tolerance,
            seed=args.seed,
            may_add=not (args.samples or args.reweight),
        )

    shifts = [(name, f"{shift:+.4f}") for name, shift in check.median_shifts.items()]
    print(as_text(check.figures.items(), "<"), end="\n\n")
    print(as_text([("Parameter", "Shift of median / sigma"), *shifts]), end="\n\n")
    print(check.verdict)
    if args.reweight:
        accuracy.write_reweighted(args.result, args.reweight, chosen, check, args.seed)
        print(f"Reweighted posterior: {args.reweight}")
    if args.json:
        write_check(args.json, check)
    plots.save(plots.error_figure(check), plot)
    print(f"Plot: {plot}")
    return 0 if check.passed else TOLERANCE_MISSED


def _refuse_mistakes(args: argparse.Namespace, plot: Path) -> None:
    if args.tolerance is not None and not 0 < args.tolerance < math.inf:
        raise InputError(f"--tolerance is {args.tolerance}. Give a positive error in lnL.")
    plots.require_plot_path(plot)
    outputs = [path for path in (args.json, args.reweight) if path is not None]
    for path in outputs:
        files.require_writable(path)
    named = [args.result, plot, *outputs]
    if len({path.resolve() for path in named}) < len(named):
        raise InputError("RESULT, --plot, --json and --reweight must all be different files.")
    if args.json and args.json.exists() and b'"error_99"' not in args.json.read_bytes()[:1000]:
        raise InputError(f"--json {args.json} exists, and is not a check. Choose another name.")
    if args.reweight is None:
        return
    if args.reweight.exists():
        raise InputError(f"--reweight {args.reweight} exists. Delete it, or choose another name.")
    if args.reweight.suffix not in (".hdf", ".h5"):
        raise InputError(f"End --reweight {args.reweight} in .hdf, or PyCBC will not open it.")
    if samples.read_notes(args.result).reweighted:
        raise InputError(f"{args.result} is reweighted already. Reweight the original instead.")
