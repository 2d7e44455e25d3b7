"""The prior as a unit cube, and what each of its parameters does to the waveform."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from pycbc.distributions import FixedSamples
from scipy.optimize import least_squares

from pycbc_relbin.arrays import BoolArray, FloatArray, Params
from pycbc_relbin.errors import InputError
from pycbc_relbin.prior.quantiles import LEVELS, Quantiles, Source
from pycbc_relbin.prior.rows import Rows
from pycbc_relbin.seeding import seeded
from pycbc_relbin.waveforms.calibration import PREFIX
from pycbc_relbin.waveforms.waveform import Waveform

OVERALL_PHASE = "overall_phase"  # stands in for coa_phase where that is not a mere factor
_INSIDE = 1e-9


@dataclass(frozen=True)
class Space:
    """``quantiles`` take each side of the cube to a parameter; ``approximate`` ones not exactly.

    ``transforms`` are PyCBC's objects, and ``transform`` applies them all to one point.
    ``rows`` take some sides of the cube to the rows of a ``fixed_samples`` prior instead.
    """

    quantiles: dict[str, Quantiles]
    approximate: frozenset[str]
    static: Params
    transforms: Sequence[Any]
    transform: Callable[[Params], Params]
    prior: Any = None
    rows: Sequence[Rows] = ()

    @classmethod
    def of(
        cls,
        prior: Any,
        static: Params,
        transforms: Sequence[Any],
        transform: Callable[[Params], Params],
    ) -> "Space":
        quantiles, approximate = {}, set()
        for distribution in prior.distributions:
            draws = None
            for name in map(str, distribution.params):
                if (table := Quantiles.of(distribution, name)) is None:
                    with seeded(0):
                        draws = distribution.rvs(size=20_000) if draws is None else draws
                    values = np.asarray(draws[name], dtype=float)
                    table = Quantiles.of_draws(values, _bounds(distribution, name))
                    approximate.add(name)
                quantiles[name] = table
        ordered = {str(name): quantiles[name] for name in prior.variable_args}
        return cls(ordered, frozenset(approximate), static, transforms, transform, prior)

    def with_parameter(self, name: str, table: Quantiles) -> "Space":
        return replace(self, quantiles=self.quantiles | {name: table})

    @cached_property
    def names(self) -> list[str]:
        return list(self.quantiles)

    @property
    def centre(self) -> FloatArray:
        return np.full(len(self.quantiles), 0.5)

    def values(self, cube: FloatArray) -> FloatArray:
        """For ``cube`` as (..., parameter)."""
        inside = np.minimum(np.maximum(cube, _INSIDE), 1 - _INSIDE)
        lows, widths, curved = self._lines
        values = lows + widths * inside
        for n, table in curved:
            values[..., n] = np.interp(inside[..., n], table.levels, table.values)
        return values

    @cached_property
    def _lines(self) -> tuple[FloatArray, FloatArray, list[tuple[int, Quantiles]]]:
        quantiles = list(self.quantiles.values())
        lows = np.array([table.low for table in quantiles])
        highs = np.array([table.high for table in quantiles])
        return (
            lows,
            highs - lows,
            [(n, table) for n, table in enumerate(quantiles) if len(table.values) > 2],
        )

    def points(self, cubes: FloatArray) -> Iterator[Params]:
        """Every sampled, static and derived parameter, for each row."""
        for row in self.values(cubes).tolist():
            params = self.static | dict(zip(self.names, row, strict=True))
            for rows in self.rows:
                params |= rows.at(params)
            yield self.transform(params)

    def levels(self, values: Mapping[str, FloatArray]) -> FloatArray:
        """The points of the cube with these ``values``; the middle for a parameter with none."""
        for rows in self.rows:
            values = {**values, **rows.levels(values)}
        middle = np.full(len(next(iter(values.values()))), 0.5)
        return np.transpose(
            [
                table.level(values[n]) if n in values else middle
                for n, table in self.quantiles.items()
            ]
        )

    def params(self, cube: FloatArray) -> Params:
        return next(self.points(cube[None]))

    def log_prior(self, params: Params) -> float:
        """The prior's density in the cube: 0, unless it has constraints or an approximate table."""
        if self.prior is None or not (self.approximate or self.constraints):
            return 0.0
        names = self.prior.variable_args
        in_rows = {name for rows in self.rows for name in rows.names}
        tabulated = sum(self.quantiles[n].log_density(params[n]) for n in names if n not in in_rows)
        density = self.prior(**{name: params[name] for name in names}) - tabulated
        return float(density) if np.isfinite(density) else -np.inf

    def allows(self, params: Params) -> bool:
        """Whether a search may try these intrinsic parameters."""
        return self.log_prior(params) > -np.inf

    @property
    def constraints(self) -> Sequence[Any]:
        return self.prior.kwargs.get("constraints", ()) if self.prior else ()

    # These four are for `redshift.DetectorFrame`, whose parameters are not the user's.

    @property
    def is_redshifted(self) -> bool:
        return False

    def in_users_terms(self, params: Params) -> Params:
        return params

    def from_users_terms(self, params: Params) -> Params:
        return params

    def inside(self, params: Params) -> Params:
        """The same waveform, at the nearest distance that the prior allows."""
        return params

    def draws(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Up to ``count`` points that the prior allows."""
        allowed: list[FloatArray] = []
        for _ in range(2000):
            cubes = rng.random((count, len(self.quantiles)))
            allowed += [u for u, p in zip(cubes, self.points(cubes), strict=True) if self.allows(p)]
            if len(allowed) >= count:
                break
        if not allowed:
            raise InputError("The constraints allow almost none of the prior: narrow its bounds.")
        return np.array(allowed[:count])

    @cached_property
    def effects(self) -> dict[str, set[str]]:
        """For each sampled parameter, itself and all that is derived from it."""
        effects = {name: {name} for name in self.quantiles}
        for transform in self.transforms:
            for reached in effects.values():
                if reached & set(transform.inputs):
                    reached |= set(map(str, transform.outputs))
        return effects

    def parents(self, name: str) -> list[str]:
        return [parent for parent, reached in self.effects.items() if name in reached]

    def columns(self, names: Collection[str]) -> list[int]:
        return [n for n, name in enumerate(self.names) if name in names]

    def extrinsic(self, waveform: Waveform) -> tuple[str, ...]:
        """The waveform parameters that need no new waveform."""
        if waveform.domain == "detector":
            return ("tc", "distance", OVERALL_PHASE)
        always = ("tc", "ra", "dec", "polarization", "distance", OVERALL_PHASE)
        return (*always, "inclination", "coa_phase") if waveform.separable else always

    def intrinsic_columns(self, waveform: Waveform) -> list[int]:
        """The parameters that need a new waveform. Calibration is left to its prior."""
        extrinsic = set(self.extrinsic(waveform))
        inputs = {str(name) for transform in self.transforms for name in transform.inputs}
        return self.columns(
            [
                name
                for name, reached in self.effects.items()
                if not name.startswith(PREFIX)
                and (reached - extrinsic - inputs or not reached & extrinsic)
            ]
        )

    def held_columns(self, waveform: Waveform) -> list[int]:
        """The intrinsic ones, but for a distance that changes the waveform a little too."""
        parents = self.parents("distance")
        loose = self.columns(parents) if len(parents) == 1 else []
        return [n for n in self.intrinsic_columns(waveform) if n not in loose]

    @cached_property
    def cyclic(self) -> BoolArray:
        widths = np.array([table.high - table.low for table in self.quantiles.values()])
        return np.abs(widths - 2 * np.pi) < 1e-6

    def source(self, name: str) -> Source | None:
        """``name`` against its one sampled parameter, if it rises or falls with that alone."""
        if name not in self._sources and len(parents := self.parents(name)) == 1:
            values = self.quantiles[parents[0]].value(LEVELS)
            (derived,) = self.along(self.params(self.centre), parents[0], values, [name])
            steps = np.diff(derived[np.isfinite(derived)])
            monotonic = np.all(steps >= 0) or np.all(steps <= 0)
            self._sources[name] = Source(parents[0], values, derived) if monotonic else None
        return self._sources.get(name)

    @cached_property
    def _sources(self) -> dict[str, Source | None]:
        return {}

    def along(
        self, base: Params, name: str, values: FloatArray, wanted: Sequence[str]
    ) -> FloatArray:
        """The ``wanted`` parameters as ``name`` runs through ``values``, as (parameter, value)."""
        with np.errstate(all="ignore"):
            points = [self.transform(base | {name: value}) for value in values.tolist()]
        return np.array([[params[each] for params in points] for each in wanted], dtype=float)

    def prior_of(self, name: str) -> Quantiles | None:
        """Of a sampled or a derived parameter, perhaps roughly; None if it does not vary."""
        if name in self.quantiles or not self.parents(name):
            return self.quantiles.get(name)
        if source := self.source(name):
            return Quantiles.through(LEVELS, source.waveform_values)
        cubes = self.draws(1000, np.random.default_rng(0))
        return Quantiles.of_draws(np.array([params[name] for params in self.points(cubes)]))

    def range_of(self, name: str, default: float = np.nan) -> tuple[float, float]:
        if prior := self.prior_of(name):
            return prior.low, prior.high
        value = self.params(self.centre).get(name, default)
        return value, value

    def nearest(self, targets: Params, start: FloatArray, held: Collection[int] = ()) -> FloatArray:
        """The point whose parameters, sampled or derived, come closest to ``targets``."""
        cube = start.copy()
        for n in self.columns(targets):
            table, value = self.quantiles[self.names[n]], targets[self.names[n]]
            cube[n] = table.level(
                table.low + (value - table.low) % (2 * np.pi) if self.cyclic[n] else value
            )
        derived = [name for name in targets if name not in self.quantiles and self.parents(name)]
        parents = {parent for name in derived for parent in self.parents(name)}
        free = [n for n in self.columns(parents - set(targets)) if n not in held]
        if not free:
            return cube
        spread = np.random.default_rng(0).random((16, len(cube)))
        scale = (
            np.std([[p[name] for name in derived] for p in self.points(spread)], axis=0) + 1e-300
        )

        def misses(shifted: FloatArray) -> FloatArray:
            cube[free] = shifted - 1
            params = self.params(cube)
            return np.nan_to_num(
                [params[name] - targets[name] for name in derived] / scale, nan=1e3
            )

        # Shifted by 1 because the step of the differences is relative.
        fit = least_squares(
            misses,
            np.clip(cube[free], 0.01, 0.99) + 1,
            bounds=(1, 2),
            diff_step=1e-5,
            gtol=1e-14,
            xtol=1e-14,
        )
        cube[free] = fit.x - 1
        return cube


def _bounds(distribution: Any, name: str) -> tuple[float, float]:
    if isinstance(distribution, FixedSamples):
        return distribution.samples[name].min(), distribution.samples[name].max()
    low, high = getattr(distribution, "bounds", {}).get(name, (-np.inf, np.inf))
    return float(low), float(high)
