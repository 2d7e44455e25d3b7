"""What a posterior file says of its samples: their parameters, truths, evidence and worth."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from pycbc.inject import InjectionSet

from pycbc_relbin.arrays import Samples
from pycbc_relbin.importance.weights import effective_size
from pycbc_relbin.store.samples import open_result, read_parameters, read_samples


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
