"""A result's evidence, and what its samples are worth. Reading them needs no PyCBC."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from pycbc_relbin.importance.weights import effective_size
from pycbc_relbin.store.files import damaged


@contextmanager
def reading(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError) as error:
        raise damaged(path) from error


def log_bayes_factor(path: Path) -> tuple[float, float] | None:
    """The log Bayes factor of signal against noise and its error, if the sampler gives one."""
    with reading(path) as file:
        lognl = file["samples"].attrs.get("lognl")
        if "log_evidence" not in file.attrs or lognl is None:
            return None
        return float(file.attrs["log_evidence"] - lognl), float(file.attrs["dlog_evidence"])


def stated_effective_samples(path: Path) -> float | None:
    """Only our own sampler states them."""
    return _stated(path, "effective_samples")


def pareto_k(path: Path) -> float | None:
    """Of our own sampler's weights."""
    return _stated(path, "pareto_k")


def _stated(path: Path, name: str) -> float | None:
    with reading(path) as file:
        stated = file["sampler_info"].attrs if "sampler_info" in file else {}
        return float(stated[name]) if name in stated else None


def effective_samples(path: Path) -> float:
    """The number of independent samples that a posterior file's, with their repeats, are worth."""
    if (stated := stated_effective_samples(path)) is not None:
        return stated
    with reading(path) as file:
        names = [name for name in file.attrs["variable_params"] if name in file["samples"]]
        repeats = [np.unique(file["samples"][name][()], return_counts=True)[1] for name in names]
    # Marginalised parameters are drawn afresh for each repeat, and so would hide it.
    return min(effective_size(each.astype(float)) for each in repeats)
