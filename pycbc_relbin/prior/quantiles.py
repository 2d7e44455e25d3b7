"""Any prior of one parameter, as a table of its quantiles."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pycbc.distributions import DistributionFunctionFromFile, External
from pycbc.distributions.bounded import BoundedDist
from scipy.integrate import cumulative_trapezoid
from scipy.special import expit

from pycbc_relbin.arrays import FloatArray

# Dense in the middle and geometric in the tails, where a loud signal can put its posterior.
LEVELS = np.unique(
    np.concatenate([[0, 1], expit(np.arange(-30, 20, 0.04)), np.linspace(0.2, 0.8, 301)]).round(15)
)


@dataclass(frozen=True)
class Source:
    """The parameter that has the prior, tabulated against the waveform parameter it sets."""

    name: str
    values: FloatArray
    waveform_values: FloatArray


@dataclass(frozen=True, eq=False)
class Quantiles:
    """``values`` rise with ``levels``, and the density is constant between them."""

    levels: FloatArray
    values: FloatArray

    @classmethod
    def through(cls, levels: FloatArray, values: FloatArray) -> "Quantiles":
        usable = np.isfinite(values)
        levels, values = levels[usable], values[usable]
        if values[-1] < values[0]:
            levels, values = 1 - levels[::-1], values[::-1]
        levels = (levels - levels[0]) / (levels[-1] - levels[0])
        rounding = 4 * np.spacing(np.abs(values))
        if np.all(np.abs(values - np.interp(levels, [0, 1], values[[0, -1]])) <= rounding.max()):
            return cls(levels[[0, -1]], values[[0, -1]])
        kept = [0]
        for i in range(1, len(values)):  # steps lost in rounding would give a ragged density
            if values[i] - values[kept[-1]] > 3e3 * rounding[i] and levels[i] > levels[kept[-1]]:
                kept.append(i)
        kept[max(len(kept) - 1, 1) :] = [len(values) - 1]
        return cls(levels[kept], values[kept])

    @classmethod
    def uniform(cls, low: float, high: float) -> "Quantiles":
        return cls(np.array([0.0, 1.0]), np.array([low, high], dtype=float))

    @classmethod
    def of(cls, distribution: Any, name: str) -> "Quantiles | None":
        """None unless ``name`` is known to be independent of the distribution's others."""
        if isinstance(distribution, DistributionFunctionFromFile):
            knots = distribution.data[0]
            values = np.union1d(knots, np.linspace(knots.min(), knots.max(), 2001))
            with np.errstate(divide="ignore"):
                density = np.exp(distribution(**{name: values}))
            return cls.through(cumulative_trapezoid(density, values, initial=0), values)
        is_external = isinstance(distribution, External) and len(distribution.params) == 1
        if not (is_external or isinstance(distribution, BoundedDist)):
            return None
        try:
            with np.errstate(all="ignore"):
                values = distribution.cdfinv(**dict.fromkeys(distribution.params, LEVELS))[name]
            return cls.through(LEVELS, np.asarray(values, dtype=float))
        except (NotImplementedError, TypeError, ValueError):
            if is_external:
                return None
            bounds = [float(end) for end in distribution.bounds[name]]
        if len(distribution.params) > 1 or not np.all(np.isfinite(bounds)):
            return None
        values = np.linspace(bounds[0], np.nextafter(bounds[1], bounds[0]), 2001)
        density = np.array([distribution.pdf(**{name: x}) for x in values], dtype=float).ravel()
        return cls.through(cumulative_trapezoid(density, values, initial=0), values)

    @classmethod
    def of_draws(
        cls, draws: FloatArray, bounds: tuple[float, float] = (-np.inf, np.inf)
    ) -> "Quantiles":
        """Approximate, and stretched a little within ``bounds``, so that it covers the tails."""
        levels = np.linspace(0, 1, 65)
        values = np.quantile(draws, levels)
        values[[0, -1]] += 0.5 * (values[[0, -1]] - values[[1, -2]]) + [-1e-12, 1e-12]
        return cls.through(levels, np.clip(values, *bounds))

    @property
    def low(self) -> float:
        return float(self.values[0])

    @property
    def high(self) -> float:
        return float(self.values[-1])

    @cached_property
    def log_densities(self) -> FloatArray:
        return np.log(np.diff(self.levels) / np.diff(self.values))

    @property
    def spans_a_turn(self) -> bool:
        """In radians."""
        return abs(self.high - self.low - 2 * np.pi) < 1e-6

    def value(self, level: Any) -> Any:
        return np.interp(level, self.levels, self.values)

    def level(self, value: Any) -> Any:
        return np.interp(value, self.values, self.levels)

    def log_density(self, value: Any) -> Any:
        return self._padded[self.values.searchsorted(value, "right")]

    @cached_property
    def _padded(self) -> FloatArray:
        return np.concatenate([[-np.inf], self.log_densities, [-np.inf]])

    def copies(self, angle: FloatArray, period: float) -> FloatArray:
        """``angle`` plus each multiple of ``period`` that could be in range, as (copy, ...)."""
        turns = np.arange(np.floor(self.low / period), np.ceil(self.high / period - 1e-9))
        return np.add.outer(turns * period, angle % period)

    def folded_cells(self, count: int, period: float) -> FloatArray:
        """The probability of each of ``count`` equal cells of one period, over all periods."""
        starts = self.copies(np.arange(count) * period / count, period)
        return (self.level(starts + period / count) - self.level(starts)).sum(axis=0)
