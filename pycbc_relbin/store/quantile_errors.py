"""How far each parameter's quantiles would move with another seed of the relbin sampler."""

from pathlib import Path
from typing import Any

import numpy as np

from pycbc_relbin.arrays import FloatArray, Samples
from pycbc_relbin.importance.weights import effective_size
from pycbc_relbin.store.evidence import reading

GROUP = "sampler_info/quantiles"
LEVELS = np.array([0.01, 0.05, 0.5, 0.95, 0.99])


def quantiles_with_errors(samples: Samples) -> Samples:
    """For each column, its quantiles at `LEVELS` and their standard errors, as (2, level).

    Rows that repeat one draw count as one, with their joint weight. So a tail that rests on a few
    heavy draws gets a large error. A tail of light ones gets that of the effective samples, since
    its heavy ones may be still to come.
    """
    each = (np.unique(values, return_inverse=True)[1] for values in samples.values())
    draws = min((numbers for numbers in each if numbers.any()), key=np.max, default=None)
    if draws is None:
        return {}
    least = LEVELS * (1 - LEVELS) / effective_size(np.bincount(draws).astype(float))
    found = {}
    for name, values in samples.items():
        quantiles = np.quantile(values, LEVELS)
        excess = (values <= quantiles[:, None]) - LEVELS[:, None]
        variances = [np.sum(np.bincount(draws, own) ** 2) / len(own) ** 2 for own in excess]
        reach = 2 * np.sqrt(np.maximum(variances, least))
        levels = np.clip([LEVELS - reach, LEVELS + reach], 0, 1)
        slopes = np.ptp(np.quantile(values, levels), axis=0) / np.ptp(levels, axis=0)
        found[name] = np.array([quantiles, slopes * reach / 2])
    return found


def write_quantiles(file: Any, samples: Samples) -> None:
    file.pop(GROUP, None)
    group = file.create_group(GROUP)
    group.update(quantiles_with_errors(samples))
    group.attrs["levels"] = LEVELS


def read_quantiles(path: Path) -> dict[str, FloatArray]:
    """Empty for another sampler, or an earlier release."""
    with reading(path) as file:
        return {name: values[()] for name, values in file.get(GROUP, {}).items()}
