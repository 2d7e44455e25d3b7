"""From PyCBC's distributions to the sides of the unit cube. No table is trusted untested."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from pycbc.distributions import FixedSamples

from pycbc_relbin.prior.quantiles import Quantiles
from pycbc_relbin.prior.tails import Tails
from pycbc_relbin.seeding import seeded

_TRIALS, _DRAWS = 32, 20_000
_ALLOWED = 0.05  # in the log density: twice what a table's steps leave


class Tabulation(NamedTuple):
    """The prior is the product of the ``quantiles``, unless some are ``approximate``."""

    quantiles: dict[str, Quantiles]
    approximate: frozenset[str]
    tails: dict[str, Tails]


def tabulate(prior: Any, may_widen: Collection[str]) -> Tabulation:
    """Only the parameters in ``may_widen`` get room for their far tails."""
    quantiles, approximate, tails = dict[str, Quantiles](), set[str](), {}
    for distribution in prior.distributions:
        names = [str(name) for name in distribution.params]
        tables = {n: table for n in names if (table := Quantiles.of(distribution, n))}
        if len(tables) < len(names) or not _is_product(distribution, tables):
            with seeded(0):
                draws = distribution.rvs(size=_DRAWS)
            tables = {
                n: Quantiles.of_draws(np.asarray(draws[n], dtype=float), _bounds(distribution, n))
                for n in names
            }
            approximate |= set(names)
        for name in set(names).intersection(may_widen):
            bounds = _bounds(distribution, name)
            if not hasattr(distribution, "bounds"):  # it may have no density beyond its table
                bounds = tables[name].low, tables[name].high
            if own := Tails.of(distribution, name, tables[name], bounds):
                tails[name], tables[name] = own, own.table
        quantiles |= tables
    ordered = {str(name): quantiles[name] for name in prior.variable_args}
    return Tabulation(ordered, frozenset(approximate | tails.keys()), tails)


def _is_product(distribution: Any, tables: dict[str, Quantiles]) -> bool:
    """Whether the tables have PyCBC's density, but for a constant, at draws from them."""
    rng, misses = np.random.default_rng(0), []
    for levels in rng.random((_TRIALS, len(tables))):
        point = {n: float(tables[n].value(u)) for n, u in zip(tables, levels, strict=True)}
        tabulated = sum(tables[name].log_density(value) for name, value in point.items())
        with np.errstate(divide="ignore"):
            misses.append(np.ravel(distribution(**point))[0] - tabulated)
    with np.errstate(invalid="ignore"):
        agrees = np.abs(misses - np.median(misses)) < _ALLOWED
    return int(np.sum(~agrees)) <= 1  # a histogram's step may fall inside one cell


def _bounds(distribution: Any, name: str) -> tuple[float, float]:
    if isinstance(distribution, FixedSamples):
        return distribution.samples[name].min(), distribution.samples[name].max()
    low, high = getattr(distribution, "bounds", {}).get(name, (-np.inf, np.inf))
    return float(low), float(high)
