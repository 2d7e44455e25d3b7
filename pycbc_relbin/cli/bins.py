"""Show the fiducial, SNR, nodes and expected error of an analysis, without sampling."""

import argparse
import logging
import math
import textwrap
import timeit
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.cli import flags
from pycbc_relbin.pipeline import configs
from pycbc_relbin.report import plots
from pycbc_relbin.report.text_tables import as_text
from pycbc_relbin.store import models

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    flags.add_configs(parser)
    parser.add_argument(
        "--plot",
        type=Path,
        default=Path("bins.png"),
        metavar="FILE",
        help="the figure (default: %(default)s)",
    )


def main(args: argparse.Namespace) -> int:
    plots.require_plot_path(args.plot)
    cp = configs.load(args.configs, args.config_overrides)
    models.chosen_name(cp, "model", ["relbin"])
    logger.info("Reading the data and setting up the model")
    with threadpool_limits(1):
        model = models.build_model(cp)
        findings = _findings(model)
    fiducial = [
        (f"{name}_ref", f"= {value}")
        for name, value in model.fiducial_params.items()
        if name in (*model.variable_params, *core_of(model).marginalized_params)
    ]
    print(f"\n{as_text(findings.items(), '<')}\n")
    print(f"Fiducial, as options of [model]:\n{as_text(fiducial, '<')}\n")
    print(textwrap.fill("Nodes (Hz): " + " ".join(f"{node:.5g}" for node in model.nodes), 100))
    plots.save(plots.nodes_figure(model), args.plot)
    print(f"Plot: {args.plot}")
    return 0


def _findings(model: Any) -> dict[str, str]:
    model, core = models.of_variable_params(model), core_of(model)
    params = {name: model.fiducial_params[name] for name in model.variable_params}

    def call() -> float:
        model.update(**params)
        return float(model.loglr)

    loglr = call()  # Before the timing, since the first call may compile.
    calls, seconds = timeit.Timer(call).autorange()
    tuning, options = core.tuning, core.options
    by_detector = ", ".join(f"{name} {snr:.1f}" for name, snr in tuning.snr.items())
    error = f"{tuning.expected_error:.2g} at 99% of the posterior"
    if math.isnan(tuning.expected_error):
        error = "not measured"
    return {
        "Optimal SNR": f"{tuning.network_snr:.1f} ({by_detector})",
        "loglr at the fiducial": f"{loglr:.2f} ({tuning.loglr:.2f} before marginalising)",
        "Nodes": f"{len(model.nodes)} ({options.basis} of degree {tuning.degree})",
        "Expected error in lnL": f"{error} (tolerance {options.tolerance:g})",
        "Marginalised": ", ".join(core.marginalized_params) or "nothing",
        "Time a call": f"{seconds / calls * 1e6:,.0f} microseconds",
        "Set-up, CPU time": ", ".join(f"{k} {v:.1f} s" for k, v in tuning.seconds.items()),
    }
