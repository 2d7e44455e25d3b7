"""The prior as a unit cube, and what each of its parameters does to the waveform."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pycbc_relbin.arrays import BoolArray, FloatArray, Params
from pycbc_relbin.errors import InputError
from pycbc_relbin.prior.quantiles import LEVELS, Quantiles, Source
from pycbc_relbin.prior.rows import Rows
from pycbc_relbin.prior.tabulation import tabulate
from pycbc_relbin.prior.tails import Tails
from pycbc_relbin.waveforms.calibration import PREFIX
from pycbc_relbin.waveforms.sequence import DEFAULTS
from pycbc_relbin.waveforms.waveform import Waveform

OVERALL_PHASE = "overall_phase"  # stands in for coa_phase where that is not a mere factor
EXTRINSIC = ("tc", "ra", "dec", "polarization", "distance", "inclination", "coa_phase")
WAVEFORM_PARAMS = {*DEFAULTS, *EXTRINSIC}
_INSIDE = 1e-9
# After these, the waveform is the same, or differs by a sign that another angle undoes.
_PERIODS = {"ra": 2 * np.pi, "polarization": np.pi, "coa_phase": np.pi}


@dataclass(frozen=True)
class Space:
    """``quantiles`` take each side of the cube to a parameter; ``approximate`` ones not exactly.

    ``transforms`` are PyCBC's objects, and ``transform`` applies them all to one point.
    ``rows`` take some sides of the cube to the rows of a ``fixed_samples`` prior instead.
    Where a prior has ``tails``, its side of the cube is wider than it.
    """

    quantiles: dict[str, Quantiles]
    approximate: frozenset[str]
    static: Params
    transforms: Sequence[Any]
    transform: Callable[[Params], Params]
    prior: Any = None
    rows: Sequence[Rows] = ()
    tails: dict[str, Tails] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        prior: Any,
        static: Params,
        transforms: Sequence[Any],
        transform: Callable[[Params], Params],
    ) -> "Space":
        # Those that may be integrated need the prior's own table, and calibration stays near it.
        effects = _effects(map(str, prior.variable_args), transforms)
        intrinsic = [n for n, reached in effects.items() if reached.isdisjoint(EXTRINSIC)]
        found = tabulate(prior, [name for name in intrinsic if not name.startswith(PREFIX)])
        return cls(
            found.quantiles,
            found.approximate,
            static,
            transforms,
            transform,
            prior,
            (),
            found.tails,
        )

    def with_parameter(self, name: str, table: Quantiles) -> "Space":
        return replace(self, quantiles=self.quantiles | {name: table})

    @cached_property
    def names(self) -> list[str]:
        return list(self.quantiles)

    @property
    def centre(self) -> FloatArray:
        return np.full(len(self.quantiles), 0.5)

    def from_prior(self, uniform: FloatArray) -> FloatArray:
        """Uniform points, as (..., parameter), moved so that they follow each parameter's prior."""
        cubes = uniform.copy()
        for name, tails in self.tails.items():
            n = self.names.index(name)
            cubes[..., n] = tails.bulk.value(uniform[..., n])
        return cubes

    def tail_depths(self, cube: FloatArray) -> FloatArray:
        """How far the log of each parameter's prior has fallen, beyond the ends of its bulk."""
        each = zip(self.names, cube, strict=True)
        return np.array([self.tails[n].depth(u) if n in self.tails else 0.0 for n, u in each])

    def is_in_far_tail(self, params: Params) -> bool:
        """Where no draw of the prior would be, and so the waveform need not exist."""
        return any(t.is_far(self.quantiles[n].level(params[n])) for n, t in self.tails.items())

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
        return self.log_prior_over_tables(params)

    def log_prior_over_tables(self, params: Params) -> float:
        """The same, from the prior's own density in any case."""
        flat, curved = self._log_densities
        tabulated = flat + sum(table.log_density(params[name]) for name, table in curved)
        density = (
            self.prior(**{name: params[name] for name in self.prior.variable_args}) - tabulated
        )
        return float(density) if math.isfinite(density) else -np.inf

    @cached_property
    def _log_densities(self) -> tuple[float, list[tuple[str, Quantiles]]]:
        """The sum of the uniform tables', and the other tables."""
        in_rows = {name for rows in self.rows for name in rows.names}
        tables = [(n, self.quantiles[n]) for n in self.prior.variable_args if n not in in_rows]
        flat = sum(table.log_densities[0] for _, table in tables if len(table.values) == 2)
        return float(flat), [(name, table) for name, table in tables if len(table.values) > 2]

    def allows(self, params: Params) -> bool:
        """Whether a search may try these intrinsic parameters."""
        return self.log_prior(params) > -np.inf

    @property
    def constraints(self) -> Sequence[Any]:
        return self.prior.kwargs.get("constraints", ()) if self.prior else ()

    @property
    def ties_masses_to_distance(self) -> bool:
        return self.is_redshifted or bool({*self.parents("distance")} & {*self.parents("mass1")})

    # These five are for `redshift.DetectorFrame`, whose parameters are not the user's.

    @property
    def is_redshifted(self) -> bool:
        return False

    def as_written(self) -> "Space":
        return self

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
            cubes = self.from_prior(rng.random((count, len(self.quantiles))))
            allowed += [u for u, p in zip(cubes, self.points(cubes), strict=True) if self.allows(p)]
            if len(allowed) >= count:
                break
        if not allowed:
            raise InputError("The constraints allow almost none of the prior: narrow its bounds.")
        return np.array(allowed[:count])

    @cached_property
    def effects(self) -> dict[str, set[str]]:
        """For each sampled parameter, itself and all that is derived from it."""
        return _effects(self.quantiles, self.transforms)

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
    def periodic(self) -> BoolArray:
        """Whether the two ends of each side give nearly the same waveform, in whatever unit."""
        cube, found = self.from_prior(np.linspace(0.3, 0.7, len(self.names))), []
        for n, name in enumerate(self.names):
            cubes = np.tile(cube, (4, 1))
            cubes[:, n] = 0, 0.2, 0.7, 1
            names = sorted(self.effects[name] & WAVEFORM_PARAMS)
            if name in self.tails or not names:
                found.append(False)
                continue
            with np.errstate(all="ignore"):
                rows = [[_on_circle(p, each) for each in names] for p in self.points(cubes)]
            moves = np.abs(np.subtract(rows[1:], rows[0]))
            found.append(bool(moves.any() and np.all(moves[-1] <= 0.2 * moves.max(axis=0))))
        return np.array(found, dtype=bool) | [each.spans_a_turn for each in self.quantiles.values()]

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


def reflect(x: FloatArray) -> FloatArray:
    """Fold ``x`` into [0, 1], as mirrors at both ends would."""
    return 1 - np.abs(1 - x % 2)


def _effects(names: Iterable[str], transforms: Sequence[Any]) -> dict[str, set[str]]:
    effects = {name: {name} for name in names}
    for transform in transforms:
        for reached in effects.values():
            if reached & set(transform.inputs):
                reached |= set(map(str, transform.outputs))
    return effects


def _on_circle(params: Params, name: str) -> complex:
    return np.exp(2j * np.pi * params[name] / _PERIODS[name]) if name in _PERIODS else params[name]
