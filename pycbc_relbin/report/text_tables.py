"""The table of medians, and tables as plain text."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pycbc_relbin.arrays import FloatArray, Samples


def medians_table(posterior: Samples, injected: Mapping[str, float]) -> list[list[str]]:
    """A heading, then each parameter's median and 90% interval, to the digits that matter."""
    rows = [["Parameter", "Median", "5%", "95%", *(["Injected"] if injected else [])]]
    for name, values in posterior.items():
        median, low, high = np.quantile(values, [0.5, 0.05, 0.95])
        digits = max(0, 2 - math.floor(math.log10(high - low))) if high > low else 6
        row = [name, *(f"{value:.{digits}f}" for value in (median, low, high))]
        if injected:
            row.append(f"{injected[name]:.{digits}f}" if name in injected else "")
        rows.append(row)
    return rows


def tail_points(quantiles: Mapping[str, FloatArray]) -> dict[str, list[str]]:
    """Each parameter's 1% and 99% points with their errors, from `read_quantiles`."""
    texts = {}
    for name, table in quantiles.items():
        ends = table[:, [0, -1]].T
        digits = max(0, 1 - math.floor(math.log10(ends[:, 1].max() or 1e-5)))
        texts[name] = [f"{value:.{digits}f} ± {error:.{digits}f}" for value, error in ends]
    return texts


def as_text(rows: Iterable[Sequence[str]], align: str = ">") -> str:
    """Rows in columns: the first flush left, and the others by ``align``."""
    table = list(rows)
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join(
            f"{cell:{align if column else '<'}{widths[column]}}" for column, cell in enumerate(row)
        ).rstrip()
        for row in table
    )
