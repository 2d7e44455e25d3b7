"""A batch's summary as it is shown: on a terminal, as a page with a P-P plot, and as JSON."""

import html
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.manifest import Manifest
from pycbc_relbin.batch.outcome import Summary, assess
from pycbc_relbin.batch.pp import plot_pp
from pycbc_relbin.batch.records import Estimate, Record, read_record
from pycbc_relbin.report.quoted import table_of
from pycbc_relbin.report.text_tables import as_text as table_as_text
from pycbc_relbin.store import files

PAGE = layout.SUMMARY_PAGE
FACTS = layout.SUMMARY / "summary.json"
PLOT = layout.SUMMARY / "pp.png"


_STYLE = (
    "body{font-family:sans-serif;margin:2em} table{border-collapse:collapse}"
    "td,th{padding:.2em .8em;border-bottom:1px solid #ccc;text-align:left}"
)


def summarize(folder: Path, manifest: Manifest) -> Summary:
    """Write the summary of whatever the folder's analyses have come to."""
    records = {name: read_record(folder, name) for name in manifest.names}
    summary, ranks, test = assess(manifest, records)
    (folder / layout.SUMMARY).mkdir(exist_ok=True)
    if test:
        with files.atomic_path(folder / PLOT) as partial:
            plot_pp(ranks, test, len(records), partial)
    files.write_json(folder / FACTS, asdict(summary))
    files.write_text(folder / PAGE, _page(manifest, summary, records))
    return summary


def as_text(summary: Summary) -> str:
    """The summary for a terminal."""
    lines = [table_as_text(_measurement_rows(summary))] if summary.parameters else []
    lines += [f"{label} failed: {error}" for label, error in summary.failures.items()]
    return "\n".join([*lines, *_headlines(summary)])


def _headlines(summary: Summary) -> list[str]:
    lines = [f"{summary.done} of {summary.total} analyses finished."]
    if summary.combined_p_value is not None:
        lines.append(f"Combined p-value: {summary.combined_p_value:.2g}.")
        if summary.failures:
            lines.append(
                f"It leaves out the {len(summary.failures)} without a result. "
                f"With them it could be as low as {summary.worst_combined_p_value:.2g}."
            )
    return lines + summary.notes


def _measurement_rows(summary: Summary) -> list[list[str]]:
    rows = [["parameter", "p-value", "in 90%", "90% width", "median error", "rms error"]]
    for param, m in summary.parameters.items():
        sizes = (f"{size:.3g}" for size in (m.median_width, m.median_error, m.rms_error))
        rows.append([param, f"{m.p_value:.2g}", f"{m.coverage:.0%}", *sizes])
    return rows


def _table(rows: Sequence[Sequence[str]]) -> str:
    """Cells are HTML; the first row is the heading."""
    tags = ["th"] + ["td"] * (len(rows) - 1)
    lines = (
        "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in row) + "</tr>"
        for tag, row in zip(tags, rows, strict=True)
    )
    return "<table>\n" + "\n".join(lines) + "\n</table>"


def _analysis_row(manifest: Manifest, name: str, record: Record) -> list[str]:
    label = html.escape(manifest.label(name))
    if record.status == "done" and not manifest.campaign:
        label = f'<a href="../{layout.report_file(name)}">{label}</a>'
    remarks = [record.error, *record.warnings] if record.error else record.warnings
    return [
        label,
        record.status,
        "" if record.snr is None else f"{record.snr:.1f}",
        "" if record.likelihood_error is None else f"{record.likelihood_error:.2g}",
        f"{sum(record.cpu_seconds.values()):.0f}",
        f"{record.memory_mb:.0f}",
        "<br>".join(map(html.escape, remarks)),
    ]


def _interval(estimate: Estimate) -> str:
    below, above = estimate.median - estimate.low, estimate.high - estimate.median
    decimals = max(0, 1 - int(np.floor(np.log10(below + above)))) if below + above > 0 else 3
    return f"{estimate.median:.{decimals}f} +{above:.{decimals}f} &minus;{below:.{decimals}f}"


def _page(manifest: Manifest, summary: Summary, records: dict[str, Record]) -> str:
    title = f"Campaign with {manifest.campaign.noise} noise" if manifest.campaign else "Events"
    parts = [f"<h1>{title}</h1>", *(f"<p>{html.escape(line)}</p>" for line in _headlines(summary))]
    if summary.parameters:
        rows = [list(map(html.escape, row)) for row in _measurement_rows(summary)]
        parts += [f'<img src="{PLOT.name}" alt="P-P plot">', "<h2>Errors</h2>", _table(rows)]
    if results := {
        manifest.label(n): record.quoted for n, record in records.items() if record.quoted
    }:
        rows = [list(map(html.escape, row)) for row in table_of(results)]
        parts += ["<h2>Medians and 90% intervals</h2>", _table(rows)]
    heading = ["name", "status", "SNR", "lnL error (99%)", "CPU (s)", "memory (MB)", "remarks"]
    rows = [_analysis_row(manifest, name, record) for name, record in records.items()]
    parts += ["<h2>Analyses</h2>", _table([heading, *rows])]
    for name, record in records.items():
        if record.estimates and not manifest.campaign:
            rows = [[html.escape(param), _interval(e)] for param, e in record.estimates.items()]
            parts.append(f"<h2>{html.escape(manifest.label(name))}</h2>")
            parts.append(_table([["parameter", "median and 90% interval"], *rows]))
    head = f'<meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
    body = "\n".join(parts)
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>\n{body}\n</body></html>\n'
