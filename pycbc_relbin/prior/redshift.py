"""Source-frame masses, searched and sampled in the detector frame.

The data fix the redshifted masses, which is a thin curved sheet in source-frame masses and
distance. So each such mass is replaced by the one that, at a reference distance, would give the
same waveform. The distance then only scales the waveform, and can be integrated. What ties it
to the masses is left in the prior, and enters the importance weights.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from types import SimpleNamespace
from typing import Any

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.prior.quantiles import LEVELS, Quantiles
from pycbc_relbin.prior.space import WAVEFORM_PARAMS, Space
from pycbc_relbin.waveforms.sequence import DEFAULTS

_TRIED_LEVELS = (0.5, 0.1, 0.9, 1e-2, 1e-3, 0.999, 1e-4, 1e-6, 1e-9)  # of the distance
_TRIALS, _INTERPOLATION = 24, 1e-3  # draws, and the relative error that the tables may have


@dataclass(frozen=True)
class Redshift:
    """``source`` is the sampled parameter that sets the distance, and ``masses`` those it shifts.

    At its ``values``, the ``factors`` are 1 + z, over that at the value ``reference``.
    """

    source: str
    masses: tuple[str, ...]
    reference: float
    values: FloatArray
    distances: FloatArray
    factors: FloatArray
    transform: Callable[[Params], Params]  # the user's

    def factor(self, distance: Any) -> Any:
        return np.interp(distance, self.distances, self.factors)

    def to_source_frame(self, params: Params) -> Params:
        factor, distance = self.factor(params["distance"]), params["distance"]
        shifted = {name: params[name] / factor for name in self.masses}
        return params | shifted | {self.source: np.interp(distance, self.distances, self.values)}

    def at_reference(self, params: Params) -> Params:
        """The transform, if the distance does nothing to the waveform but shift these masses."""
        distance, params[self.source] = params["distance"], self.reference
        return self.transform(params) | {"distance": distance}

    def at_distance(self, params: Params) -> Params:
        """The transform otherwise, as with tides that follow the source-frame masses."""
        own = {name: params[name] for name in (*self.masses, "distance")}
        return self.transform(self.to_source_frame(params)) | own


@dataclass(frozen=True, kw_only=True)
class DetectorFrame(Space):
    """``distance`` stands in the place of the parameter that has the prior on it."""

    users: Space
    redshift: Redshift

    @property
    def is_redshifted(self) -> bool:
        return True

    def with_parameter(self, name: str, table: Quantiles) -> Space:
        users = self.users.with_parameter(name, table)
        return replace(self, quantiles=self.quantiles | {name: table}, users=users)

    def as_written(self) -> Space:
        kept = {*self.quantiles, self.redshift.source}
        quantiles = {name: table for name, table in self.users.quantiles.items() if name in kept}
        return replace(self.users, quantiles=quantiles, static=self.static, prior=self.prior)

    def log_prior(self, params: Params) -> float:
        source = self.redshift.to_source_frame(params)
        density = -len(self.redshift.masses) * math.log(self.redshift.factor(params["distance"]))
        for name in self.redshift.masses:
            density += self.users.quantiles[name].log_density(source[name])
            density -= self.quantiles[name].log_density(params[name])
        return density + self.users.log_prior(source) if math.isfinite(density) else -math.inf

    def allows(self, params: Params) -> bool:
        """At some distance."""
        distances = self.quantiles["distance"].value(_TRIED_LEVELS)
        return not self.constraints or any(
            self.log_prior(params | {"distance": distance}) > -math.inf for distance in distances
        )

    def in_users_terms(self, params: Params) -> Params:
        """With the redshift as the user's own transforms give it, and not from the table."""
        redshift = self.redshift
        source = {n: x.item() if isinstance(x, np.generic) else x for n, x in params.items()}
        source[redshift.source] = float(redshift.to_source_frame(params)[redshift.source])
        factor = redshift.transform(dict(source))["mass1"] / params["mass1"]
        return redshift.transform(source | {n: source[n] / factor for n in redshift.masses})

    def from_users_terms(self, params: Params) -> Params:
        """For numbers or arrays, and any part of the parameters."""
        redshift, params = self.redshift, dict(params)
        if redshift.source in params:
            order = slice(None, None, 1 if redshift.values[-1] > redshift.values[0] else -1)
            quantiles = redshift.values[order], redshift.distances[order]
            params["distance"] = np.interp(params.pop(redshift.source), *quantiles)
        factor = redshift.factor(params["distance"]) if "distance" in params else 1.0
        return params | {n: params[n] * factor for n in redshift.masses if n in params}

    def inside(self, params: Params) -> Params:
        distances = self.quantiles["distance"].value(LEVELS[1:-1])
        for distance in [
            params["distance"],
            *distances[np.argsort(abs(distances - params["distance"]))],
        ]:
            if self.log_prior(moved := params | {"distance": float(distance)}) > -math.inf:
                return moved
        return params


def in_detector_frame(space: Space) -> Space:
    """``space`` itself, unless the distance redshifts sampled masses, and that rewriting holds."""
    shared = set(space.parents("distance")) & set(space.parents("mass1"))
    if space.prior is None or not shared or not (found := _find_redshift(space, shared)):
        return space
    redshift, others = found
    quantiles = {}
    for name, table in space.quantiles.items():
        if name == redshift.source:
            levels = table.level(redshift.values)
            name, table = "distance", Quantiles.through(abs(levels - levels[0]), redshift.distances)
        elif name in redshift.masses:  # stretched to hold the masses at every distance
            stretch = np.interp(
                table.levels, [0, 1], [redshift.factors.min(), redshift.factors.max()]
            )
            table = Quantiles(table.levels, table.values * stretch)
        quantiles[name] = table
    frozen = {redshift.source, "distance"}
    links = [
        SimpleNamespace(inputs=set(each.inputs) - frozen, outputs=set(each.outputs) - frozen)
        for each in space.transforms
    ]
    links += [SimpleNamespace(inputs={"distance"}, outputs=others)] * bool(others)
    transform = redshift.at_distance if others else redshift.at_reference
    approximate = space.approximate - frozen
    rewritten = DetectorFrame(
        quantiles, approximate, space.static, links, transform, space.prior, space.rows,
        space.tails, users=space, redshift=redshift,
    )  # fmt: skip
    return rewritten if _holds(rewritten) else space


def _holds(rewritten: DetectorFrame) -> bool:
    """Whether draws of the user's prior keep their waveforms, and come back as they were.

    They do not if another parameter, such as the Hubble constant, has a part in the redshift.
    """
    users = rewritten.users
    for theirs in users.points(users.draws(_TRIALS, np.random.default_rng(0))):
        own = rewritten.from_users_terms({name: theirs[name] for name in users.names})
        ours = rewritten.transform(users.static | own)
        back = rewritten.in_users_terms(dict(ours))
        numbers = {name for name, value in theirs.items() if isinstance(value, float)}
        for names, found in ((WAVEFORM_PARAMS, ours), (set(users.names), back)):
            for name in names & numbers:
                if not math.isclose(
                    found[name], theirs[name], rel_tol=_INTERPOLATION, abs_tol=1e-9
                ):
                    return False
    return True


def _find_redshift(space: Space, candidates: set[str]) -> tuple[Redshift, set[str]] | None:
    """By trial, so that it does not matter how the transforms are written.

    The set names any other parameters of the waveform that the distance changes.
    """
    base = space.params(np.linspace(0.4, 0.6, len(space.names)))

    def changed(**values: float) -> Params:
        return space.transform(base | values)

    def same(first: Params, second: Params, name: str) -> bool:
        return math.isclose(first[name], second[name], rel_tol=1e-9)

    moved = {
        name: changed(**{name: float(space.quantiles[name].value(0.8))}) for name in candidates
    }
    sources = [name for name, params in moved.items() if not same(base, params, "distance")]
    if (
        len(sources) != 1
        or sources[0] in space.approximate
        or same(base, moved[sources[0]], "mass1")
    ):
        return None
    source, farther = sources[0], moved[sources[0]]
    factor = farther["mass1"] / base["mass1"]
    parents = sorted({*space.parents("mass1"), *space.parents("mass2")} - {source})
    for masses in (*combinations(parents, 1), *combinations(parents, 2)):
        trial = changed(**{source: farther[source]}, **{n: base[n] / factor for n in masses})
        if same(base, trial, "mass1") and same(base, trial, "mass2"):
            break
    else:
        return None
    others = {
        name
        for name in space.effects[source] & {*DEFAULTS, "tc"} - {"distance"}
        if isinstance(base[name], float) and not same(base, trial, name)
    }
    values = np.unique(space.quantiles[source].value(np.union1d(LEVELS, np.linspace(0, 1, 1001))))
    distances, mass1 = space.along(base, source, values, ("distance", "mass1"))
    usable = np.isfinite(distances + mass1)
    order = np.flatnonzero(usable)[np.unique(distances[usable], return_index=True)[1]]
    quantiles = values[order], distances[order], mass1[order] / base["mass1"]
    return Redshift(source, masses, base[source], *quantiles, space.transform), others
