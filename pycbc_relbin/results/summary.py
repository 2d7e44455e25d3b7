"""The table of medians, and tables as plain text."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from pycbc.inject import InjectionSet

from pycbc_relbin.importance.weights import effective_size
from pycbc_relbin.results.samples import Samples, open_result, read_parameters, read_samples


def read_posterior(path: Path) -> Samples:
    """The samples of each parameter in a posterior file."""
    samples = read_samples(path)
    return {name: samples[name] for name in read_parameters(path)}


def injected_values(path: Path, names: Iterable[str]) -> dict[str, float]:
    """The true value of those ``names`` that have one, if the data held a single injection."""
    with open_result(path) as result:
        if result.injections_group not in result:
            return {}
        table = InjectionSet(str(path), hdf_group=result.injections_group).table
    if table.size != 1:
        return {}
    # The table derives chirp mass, mass ratio and the like from what it stores.
    derived = [name for name in names if name in table.fields]
    values = {}
    for name in derived:
        try:
            values[name] = float(table[name][0])
        except (AttributeError, NameError, TypeError, ValueError):
            continue  # What it would be derived from was not stored.
    return values


def log_bayes_factor(path: Path) -> tuple[float, float] | None:
    """The log Bayes factor of signal against noise and its error, if the sampler gives one."""
    with open_result(path) as result:
        lognl = result[result.samples_group].attrs.get("lognl")
        if "log_evidence" not in result.attrs or lognl is None:
            return None
        return result.attrs["log_evidence"] - lognl, result.attrs["dlog_evidence"]


def effective_samples(path: Path) -> float:
    """The number of independent samples that a posterior file's, with their repeats, are worth."""
    with open_result(path) as result:
        info = result.get(result.sampler_group)
        if info is not None and "effective_samples" in info.attrs:
            return float(info.attrs["effective_samples"])
    # Marginalised parameters are drawn afresh for each repeat, and so would hide it.
    return min(
        effective_size(np.unique(column, return_counts=True)[1].astype(float))
        for column in read_posterior(path).values()
    )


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
