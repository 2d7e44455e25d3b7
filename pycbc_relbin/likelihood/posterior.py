"""The posterior as a density in the unit cube, with extrinsic parameters integrated out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.errors import InputError
from pycbc_relbin.likelihood.likelihood import Likelihood
from pycbc_relbin.prior.azimuths import spin_azimuths, turned
from pycbc_relbin.prior.features import Features
from pycbc_relbin.prior.joint import constrained_params
from pycbc_relbin.prior.space import OVERALL_PHASE, Space
from pycbc_relbin.prior.spin_coordinates import SpinCoordinates
from pycbc_relbin.waveforms.waveform import or_failure

_MANY = 4  # dimensions


@dataclass(frozen=True)
class Posterior:
    """A point gives the ``columns`` of the cube, in `SpinCoordinates`; the rest are ``base``'s.

    Its lnL is noisy, but unbiased in L, which is all that importance sampling needs. The noise
    is fixed by the point and by ``seed``. If ``tolerant``, a failed waveform has no likelihood.
    """

    space: Space
    likelihood: Likelihood
    columns: list[int]
    base: FloatArray
    tolerant: bool
    seed: int = 0

    @classmethod
    def of(cls, space: Space, likelihood: Likelihood, tolerant: bool) -> "Posterior":
        integrated = {*likelihood.marginalization.names, OVERALL_PHASE}
        columns = space.columns(set(space.names) - integrated)
        return cls(space, likelihood, columns, space.centre, tolerant)

    @cached_property
    def is_coupled(self) -> bool:
        """Whether the prior ties integrated parameters to the others.

        They are then integrated under their own priors, and one draw of them sets the weight.
        """
        integrated = set(self.likelihood.marginalization.names) & set(self.space.names)
        tied = {name for each in self.space.constraints for name in constrained_params(each)}
        return bool(integrated & (tied | ({"distance"} if self.space.is_redshifted else set())))

    @property
    def edge_on(self) -> tuple[int, float] | None:
        """The coordinate of a sampled inclination, and its value between face-on and face-off."""
        names = [self.space.names[n] for n in self.columns]
        if "inclination" not in names or any("inclination" in r.names for r in self.space.rows):
            return None
        return names.index("inclination"), float(
            self.space.quantiles["inclination"].level(np.pi / 2)
        )

    @cached_property
    def azimuths(self) -> tuple[str, ...]:
        """The parameters for which a point gives the value at phase 0."""
        waveform = self.likelihood.binned.reference.experiment.waveform
        return spin_azimuths(self.space, waveform) if waveform.spins_turn else ()

    @cached_property
    def features(self) -> Callable[[FloatArray], FloatArray] | None:
        """Of points, for a surrogate of lnL; None if calls are too cheap or few to need one."""
        reference = self.likelihood.binned.reference
        waveform = reference.experiment.waveform
        if waveform.separable or waveform.domain == "detector" or len(self.columns) < _MANY:
            return None
        features = Features(self.space, self.columns, waveform.spins_turn, reference.mean_frequency)
        return lambda points: features(self.cubes(points))

    def points_at(self, cubes: FloatArray) -> FloatArray:
        """As `points_of`, for cubes that have a phase of their own."""
        space, cubes = self.space, cubes.copy()
        if columns := space.columns(self.azimuths):
            phases = space.values(cubes)[:, space.columns(["coa_phase"])]
            cubes[:, columns] = (cubes[:, columns] + phases / (2 * np.pi)) % 1
        return self.points_of(cubes)

    def points_of(self, cubes: FloatArray) -> FloatArray:
        """The inverse of `cubes`."""
        return self._spins.from_cubes(cubes)[:, self.columns]

    @cached_property
    def _spins(self) -> SpinCoordinates:
        return SpinCoordinates.of(self.space, self.columns)

    def joined(self, params: Params, drawn: Params) -> Params:
        """A point's parameters, and a draw of the integrated ones."""
        if self.azimuths:
            params = turned(self.space, self.azimuths, params, drawn["coa_phase"])
        return params | drawn

    def cubes(self, points: FloatArray) -> FloatArray:
        cubes = np.tile(self.base, (len(points), 1))
        cubes[:, self.columns] = points
        return self._spins.to_cubes(cubes)

    @cached_property
    def drawn_names(self) -> list[str]:
        """What `evaluate` can draw too; nothing if it is better to draw afresh.

        If coupled, a sample must keep the draw that set its weight. Where calls are slow it keeps
        one too: that comes from the terms of the point's own estimate, and so is exact with few.
        """
        return self.likelihood.drawn_names if self.is_coupled or self.features else []

    def evaluate(self, points: FloatArray, draw: bool = False) -> FloatArray:
        """Rows of lnL and the log prior in the cube; and with ``draw``, of `drawn_names`."""
        names = self.drawn_names if draw else []
        rows = [
            (loglr, log_prior, *(whole.get(name, np.nan) for name in names))
            for loglr, log_prior, whole in self._each(points, self.is_coupled or bool(names))
        ]
        return np.reshape(rows, (-1, 2 + len(names)))

    def completed(
        self,
        point: FloatArray,
        count: int,
        rng: np.random.Generator,
        known: FloatArray | None = None,
        params: Params | None = None,
    ) -> list[Params]:
        """Every parameter, for ``count`` draws of the integrated ones, or for `evaluate`'s one.

        That one may be ``known`` already, and so may the point's own ``params``.
        """
        params = params or self.space.params(self.cubes(point[None])[0])
        if not self.drawn_names:
            return [
                self.joined(params, drawn) for drawn in self.likelihood.draws(params, rng, count)
            ]
        if known is None or np.isnan(known).any():
            known = self.evaluate(point[None], draw=True)[0, 2:]
        return [self.joined(params, dict(zip(self.drawn_names, known.tolist(), strict=True)))]

    def _each(self, points: FloatArray, draw: bool) -> Iterator[tuple[float, float, Params]]:
        words = np.ascontiguousarray(points).view(np.uint64).sum(axis=1).tolist()
        for params, word in zip(self.space.points(self.cubes(points)), words, strict=True):
            yield self._one(params, np.random.default_rng(word + self.seed), draw)

    def _one(
        self, params: Params, rng: np.random.Generator, draw: bool
    ) -> tuple[float, float, Params]:
        space, whole = self.space, dict(params)
        log_prior = 0.0 if self.is_coupled else space.log_prior(params)

        def estimate(params: Params) -> float:
            loglr, terms = self.likelihood.estimate(params, rng)
            if draw and loglr > -np.inf:
                whole.update(self.joined(params, self.likelihood.draw(params, rng, terms)))
            return loglr

        try:
            loglr = or_failure(estimate, params, self.tolerant) if log_prior > -np.inf else -np.inf
        except InputError:
            if space.allows(params):
                raise
            loglr = -np.inf
        return loglr, space.log_prior(whole) if self.is_coupled else log_prior, whole
