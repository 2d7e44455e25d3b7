"""The rows of a ``fixed_samples`` prior, laid out in the unit cube for the sampler.

Each row has a cell of the same volume, which is its prior. Rows that are alike have cells that
are near, so a peak in the likelihood stays one peak.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from pycbc.distributions import FixedSamples

from pycbc_relbin.arrays import FloatArray, Params


class Rows:
    """In strips by the first of ``keys``, and within a strip by the last.

    A table of one parameter has one side of the cube, and a row in each strip.
    """

    def __init__(self, table: FixedSamples, keys: Sequence[str]) -> None:
        self.names = [str(name) for name in table.params]
        self._keys = keys[0], keys[-1]
        across, along = (table.samples[key] for key in self._keys)
        count = len(across)
        strips = count if len(self.names) == 1 else math.isqrt(count)
        self._strip = np.arange(count) * strips // count
        self._starts = np.searchsorted(self._strip, np.arange(strips + 1))
        order = np.argsort(across)
        self._across = across[order]
        order = order[np.lexsort((along[order], self._strip))]
        self._along = along[order]
        self._columns = {name: table.samples[name][order] for name in self.names}

    def _span(self, level: float) -> tuple[int, int]:
        count = len(self._strip)
        strip = self._strip[min(int(level * count), count - 1)]
        return self._starts[strip], self._starts[strip + 1]

    def at(self, levels: Params) -> Params:
        """The row whose cell holds ``levels``, which are between 0 and 1."""
        start, stop = self._span(levels[self.names[0]])
        row = min(start + int(levels[self.names[-1]] * (stop - start)), stop - 1)
        return {name: float(column[row]) for name, column in self._columns.items()}

    def levels(self, points: Mapping[str, FloatArray]) -> dict[str, FloatArray]:
        """Where in the cube the rows are that resemble ``points``."""
        across = np.searchsorted(self._across, points[self._keys[0]]) / len(self._across)
        along = [
            np.searchsorted(self._along[start:stop], value) / (stop - start)
            for (start, stop), value in zip(
                map(self._span, across), points[self._keys[1]], strict=True
            )
        ]
        return {self.names[-1]: np.array(along)} | {self.names[0]: across}
