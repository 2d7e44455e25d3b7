"""What a posterior file says of its samples: their parameters, and the true values."""

from collections.abc import Iterable
from pathlib import Path

from pycbc.inject import InjectionSet

from pycbc_relbin.arrays import Samples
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
