"""One page on several waveform models of an event: their posteriors, and how far those differ."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.distance import jensenshannon

from pycbc_relbin.arrays import FloatArray, Samples
from pycbc_relbin.report import plots, topics
from pycbc_relbin.report.corner import corner_figure
from pycbc_relbin.report.pages import template
from pycbc_relbin.report.quoted import table_of, table_row
from pycbc_relbin.store import files

_BINS, _SMOOTHING = 100, 5  # the second is in bins


def divergence(first: FloatArray, second: FloatArray) -> float:
    """Jensen and Shannon's, in nats. Its bins share the samples equally, so no unit matters."""
    edges = np.quantile(np.append(first, second), np.linspace(0, 1, _BINS + 1)[1:-1])
    counts = (np.bincount(edges.searchsorted(x), minlength=_BINS) for x in (first, second))
    return float(jensenshannon(*(gaussian_filter1d(c / 1.0, _SMOOTHING / 2) for c in counts)) ** 2)


def write_comparison(
    page: Path, title: str, models: Sequence[tuple[Any, ...]], tables: list[Samples], mixed: Samples
) -> None:
    """Each of the ``models`` is a name, ln B, its error, the effective samples and the check."""
    names, corners, shown = [model[0] for model in models], {}, list[str]()
    for topic, columns in topics.by_topic(mixed, {}).items():
        first, *others = ({name: table[name] for name in columns} for table in tables)
        corners[topic] = plots.as_png(corner_figure(first, {}, topics.LABELS, others, names))
        shown += columns
    for image in list(corners.values())[:1]:
        with files.atomic_path(page.with_name("corner.png")) as partial:
            partial.write_bytes(image)
    pairs = list(combinations(zip(names, tables, strict=True), 2))
    divergences = [["", *(f"{a[0]}, {b[0]}" for a, b in pairs)]]
    divergences += [
        [topics.LABELS[name], *(f"{divergence(a[1][name], b[1][name]):.3f}" for a, b in pairs)]
        for name in shown
    ]
    each = zip([*names, "Mixture"], [*tables, mixed], strict=True)
    text = template("comparison.html").render(
        title=title,
        models=models,
        reports={name for name in names if (page.parent / name / page.name).exists()},
        page=page.name,
        quoted=table_of({name: table_row(table) for name, table in each}),
        divergences=divergences,
        corners={topic: plots.embedded(image) for topic, image in corners.items()},
    )
    files.write_text(page, text)
