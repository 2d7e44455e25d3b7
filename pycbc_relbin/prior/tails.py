"""Room in the unit cube for the far tails of a prior, such as a Gaussian one.

Data that disagree with such a prior put the posterior there. In the prior's own quantiles it would
be within 1e-9 of the cube's edge, where nothing can be climbed or fitted.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.prior.quantiles import Quantiles

_BULK, _FAR = 1e-3, 1e-5  # of the prior: what lies beyond each end of its bulk, and in a far tail
_SHARE = 0.1  # of the cube, for a Cauchy distribution of this width and reach:
_WIDTH, _REACH = 3.0, 40.0  # in the prior's standard deviations


@dataclass(frozen=True)
class Tails:
    """``table`` is the prior's, with a wider distribution mixed in.

    ``bulk`` takes the prior's own quantiles to the cube. At the ``levels`` of the table, the log
    of the prior's density is ``depths`` below that at the ends of its bulk.
    """

    table: Quantiles
    bulk: Quantiles
    depths: FloatArray

    @classmethod
    def of(
        cls, distribution: Any, name: str, table: Quantiles, bounds: tuple[float, float]
    ) -> "Tails | None":
        """None unless the prior goes on for a standard deviation beyond its bulk."""
        low, left, centre, right, high = table.value([_BULK, 0.16, 0.5, 0.84, 1 - _BULK])
        scale = (right - left) / 2
        if len(distribution.params) > 1 or max(low - bounds[0], bounds[1] - high) < scale:
            return None
        wide = stats.cauchy(centre, _WIDTH * scale)
        reach = np.clip(centre + _REACH * scale * np.array([-1, 1]), *bounds)
        ends = min(reach[0], table.low), max(reach[1], table.high)
        values = np.linspace(*ends, 2001)
        values = np.union1d(values[1:-1], [*ends, *table.value(np.linspace(0, 1, 201)[1:-1])])
        shares = (wide.cdf(values) - wide.cdf(ends[0])) / np.diff(wide.cdf(ends))
        mixed = Quantiles((1 - _SHARE) * table.level(values) + _SHARE * shares, values)
        with np.errstate(divide="ignore"):
            logs = np.ravel([distribution(**{name: x}) for x in [low, high, *values[1:-1]]])
        depths = np.pad(np.clip(logs[:2].min() - logs[2:], 0, _REACH**2), 1, "edge")
        return cls(mixed, Quantiles(table.levels, mixed.level(table.values)), depths)

    def depth(self, level: Any) -> Any:
        return np.interp(level, self.table.levels, self.depths)

    def is_far(self, level: float) -> bool:
        return not _FAR < self.bulk.level(level) < 1 - _FAR
