"""One HTML page on a run, with its pictures inside it, so that it can be mailed or moved."""

import platform
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pycbc_relbin.arrays import Samples
from pycbc_relbin.check.verdict import Check
from pycbc_relbin.report import plots, signal_plots, topics
from pycbc_relbin.report.corner import corner_figure
from pycbc_relbin.report.pages import template
from pycbc_relbin.report.quoted import quoted
from pycbc_relbin.report.skymap import is_located
from pycbc_relbin.report.text_tables import medians_table, tail_points
from pycbc_relbin.store import export, files, metadata
from pycbc_relbin.store.evidence import effective_samples, log_bayes_factor, pareto_k
from pycbc_relbin.store.quantile_errors import read_quantiles
from pycbc_relbin.store.samples import count, open_result, read_notes, read_samples

_PACKAGES = ("pycbc-relbin", "pycbc", "lalsuite", "numpy", "scipy", "numba", "dynesty", "emcee")


def write_report(
    model: Any,
    posterior_file: Path,
    table: Samples,
    check: Check,
    report: Path,
    title: str,
    notes: Sequence[str] = (),
) -> None:
    """Write the page, and its first corner plot beside it. ``table`` is `export`'s, if any."""
    posterior = metadata.read_posterior(posterior_file)
    injected = metadata.injected_values(posterior_file, posterior)
    truths = injected | (export.injected_columns(model, posterior_file) if table else {})
    corners = {
        topic: plots.as_png(corner_figure(columns, truths, topics.LABELS))
        for topic, columns in topics.by_topic(table, posterior).items()
    }
    with files.atomic_path(report.with_name("corner.png")) as partial:
        partial.write_bytes(next(iter(corners.values())))
    with open_result(posterior_file) as result:
        # As text: parsing it would add this process's environment, secrets and all.
        config = result.read_config_file(return_cp=False).getvalue()
    record = read_notes(posterior_file)
    fits = signal_plots.best_fits(model, read_samples(posterior_file)) if table else []
    page = template("report.html").render(
        format_version=files.FORMAT_VERSION,
        title=title,
        detectors=sorted(model.detectors) if table else [],
        approximant=model.static_params.get("approximant"),
        quoted=quoted(table),
        check=check,
        warnings=[*notes, *record.warnings],
        nsamples=count(posterior),
        effective_samples=effective_samples(posterior_file),
        evidence=log_bayes_factor(posterior_file),
        pareto_k=pareto_k(posterior_file),
        tails=tail_points(read_quantiles(posterior_file)),
        medians=medians_table(posterior, injected),
        sky=is_located(table) and plots.embedded(signal_plots.sky_figure(table, truths)),
        strain=fits and plots.embedded(signal_plots.strain_figure(fits)),
        noise=fits and plots.embedded(signal_plots.noise_figure(fits)),
        corners={topic: plots.embedded(image) for topic, image in corners.items()},
        errors=plots.embedded(plots.error_figure(check)),
        seconds=record.seconds | {"Accuracy check": check.seconds},
        versions={name: version(name) for name in _PACKAGES}
        | {"Python": platform.python_version()},
        config=config,
    )
    files.write_text(report, page)
