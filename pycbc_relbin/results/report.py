"""One HTML page on a run, with its pictures inside it, so that it can be mailed or moved."""

import base64
import platform
from importlib.metadata import version
from pathlib import Path

import jinja2

from pycbc_relbin.results import files, plots, summary
from pycbc_relbin.results.accuracy import Check
from pycbc_relbin.results.corner import corner_figure
from pycbc_relbin.results.samples import count, open_result, read_record

_PACKAGES = ("pycbc-relbin", "pycbc", "lalsuite", "numpy", "scipy", "numba", "dynesty", "emcee")


def write_report(posterior_file: Path, check: Check, corner: Path, report: Path) -> None:
    """Write the page, and the corner plot as a file of its own too."""
    posterior = summary.read_posterior(posterior_file)
    injected = summary.injected_values(posterior_file, posterior)
    corner_png = plots.as_png(corner_figure(posterior, injected))
    with files.atomic_path(corner) as partial:
        partial.write_bytes(corner_png)
    with open_result(posterior_file) as result:
        # As text: parsing it would add this process's environment, secrets and all.
        config = result.read_config_file(return_cp=False).getvalue()
    record = read_record(posterior_file)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template("report.html").render(
        format_version=files.FORMAT_VERSION,
        title=report.resolve().parent.name,
        check=check,
        warnings=record.warnings,
        nsamples=count(posterior),
        evidence=summary.log_bayes_factor(posterior_file),
        medians=summary.medians_table(posterior, injected),
        corner=base64.b64encode(corner_png).decode(),
        errors=base64.b64encode(plots.as_png(plots.error_figure(check))).decode(),
        seconds=record.seconds | {"Accuracy check": check.seconds},
        versions={name: version(name) for name in _PACKAGES}
        | {"Python": platform.python_version()},
        config=config,
    )
    files.write_text(report, page)
