"""PyCBC's ``fixed_samples`` prior: a table of draws, and a transform that looks a row up.

A user samples the sky as two delays, say. The transform finds ``ra`` and ``dec`` from the first
delay alone, so they jump from row to row, and no search can climb. Tuning therefore works in the
parameters that were drawn, and the fiducial is given its nearest row afterwards.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from pycbc.distributions import FixedSamples
from pycbc.transforms import BaseTransform
from scipy.spatial import KDTree

from pycbc_relbin.arrays import IntArray, Params
from pycbc_relbin.prior.joint import QuickPrior, constrained_params


class NearestRow(BaseTransform):
    """The inverse of PyCBC's look-up: from the parameters that were drawn to the sampled ones.

    Its outputs are only those that are ``read``, or tuning would think they shape the waveform.
    """

    name = "nearest_row"

    def __init__(self, table: FixedSamples, drawn: Sequence[str], read: Collection[str]) -> None:
        self.sampled = list(table.params)
        self._inputs, self._outputs = list(drawn), [n for n in self.sampled if n in read]
        super().__init__()
        self._columns = table.samples
        rows = np.column_stack([table.samples[name] for name in drawn])
        self._scale = rows.std(axis=0)
        self._tree = KDTree(rows / self._scale, balanced_tree=False)

    def row(self, params: Params) -> Params:
        index = self._tree.query([params[name] for name in self._inputs] / self._scale)[1]
        return {name: float(self._columns[name][index]) for name in self._inputs + self.sampled}

    def transform(self, maps: Params) -> Params:
        row = self.row(maps)
        return maps | {name: row[name] for name in self._outputs}


def in_drawn_params(
    prior: QuickPrior, transforms: Sequence[Any]
) -> tuple[QuickPrior, list[Any], list[NearestRow]]:
    """The prior and the transforms with no look-up in them, and the way back to each table."""
    distributions, others, tables = [], list(transforms), []
    for dist in prior.distributions:
        look_up = next((each for each in others if _looks_up(each, dist)), None)
        if look_up is None:
            distributions.append(dist)
            continue
        others.remove(look_up)
        drawn = sorted(look_up.outputs)
        distributions += [FixedSamples([name], dist.samples) for name in drawn]
        tables.append(NearestRow(dist, drawn, {name for each in others for name in each.inputs}))
    if not tables:
        return prior, others, []
    replaced = {name for table in tables for name in table.sampled}
    # Without a constraint, tuning only covers more than it must.
    constraints = [c for c in prior.kwargs["constraints"] if not constrained_params(c) & replaced]
    names = [str(name) for dist in distributions for name in dist.params]
    needed = [table for table in tables if table.outputs]
    return QuickPrior(names, distributions, constraints, 1.0), [*needed, *others], tables


def _looks_up(transform: Any, dist: Any) -> bool:
    """PyCBC makes a new class for each table, known only by this attribute."""
    return isinstance(dist, FixedSamples) and getattr(transform, "p1name", None) == dist.params[0]


def has_tables(cp: Any) -> bool:
    names = (cp.get(f"prior-{tag}", "name", fallback="") for tag in cp.get_subsections("prior"))
    return FixedSamples.name in names


def random_state() -> IntArray:
    """Of numpy's global generator, from which PyCBC draws a table: its key, then its position."""
    state: Any = np.random.get_state()  # noqa: NPY002
    return np.append(state[1], state[2])


@contextmanager
def drawing_from(state: IntArray | None) -> Iterator[None]:
    """Draw a result's tables again, since its samples mean nothing with any others."""
    if state is None:
        yield
        return
    before = np.random.get_state()  # noqa: NPY002
    np.random.set_state(("MT19937", state[:-1].astype(np.uint32), int(state[-1]), 0, 0.0))  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(before)  # noqa: NPY002
