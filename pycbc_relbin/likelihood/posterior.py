"""The posterior as a density in the unit cube, with extrinsic parameters integrated out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.errors import InputError
from pycbc_relbin.importance.adaptive import Shape
from pycbc_relbin.likelihood.calibration_draws import CalibrationDraws
from pycbc_relbin.likelihood.likelihood import Likelihood
from pycbc_relbin.prior.azimuths import spin_azimuths, turned
from pycbc_relbin.prior.coordinates import Coordinates
from pycbc_relbin.prior.features import Features
from pycbc_relbin.prior.joint import constrained_params
from pycbc_relbin.prior.space import OVERALL_PHASE, Space
from pycbc_relbin.waveforms.waveform import or_failure

_MANY = 4  # dimensions


@dataclass(frozen=True)
class Posterior:
    """A point gives the ``columns`` of the cube, in its `Coordinates`; the rest are ``base``'s.

    But it also fixes one draw of any ``calibration`` errors.
    Its lnL is noisy, but unbiased in L, which is all that importance sampling needs. The noise
    is fixed by the point. If ``tolerant``, a failed waveform has no likelihood.
    """

    space: Space
    likelihood: Likelihood
    columns: list[int]
    base: FloatArray
    tolerant: bool
    calibration: CalibrationDraws | None = None

    @classmethod
    def of(
        cls,
        space: Space,
        likelihood: Likelihood,
        tolerant: bool,
        calibration: CalibrationDraws | None,
    ) -> "Posterior":
        integrated = {*likelihood.marginalization.names, OVERALL_PHASE}
        columns = space.columns(set(space.names) - integrated)
        if calibration and (rest := [n for n in columns if n not in calibration.columns(space)]):
            return cls(space, likelihood, rest, space.centre, tolerant, calibration)
        return cls(space, likelihood, columns, space.centre, tolerant)

    @cached_property
    def is_coupled(self) -> bool:
        """Whether the prior ties integrated parameters to the others.

        They are then integrated under their own priors, and one draw of them sets the weight.
        """
        integrated = set(self.likelihood.marginalization.names) & set(self.space.names)
        tied = {name for each in self.space.constraints for name in constrained_params(each)}
        return bool(integrated & (tied | ({"distance"} if self.space.is_redshifted else set())))

    @cached_property
    def azimuths(self) -> tuple[str, ...]:
        """The parameters for which a point gives the value at phase 0."""
        waveform = self.likelihood.binned.reference.experiment.waveform
        return spin_azimuths(self.space, waveform) if waveform.spins_turn else ()

    @cached_property
    def shape(self) -> Shape:
        reference = self.likelihood.binned.reference
        waveform = reference.experiment.waveform
        is_cheap = waveform.separable or waveform.domain == "detector" or len(self.columns) < _MANY
        is_cheap = is_cheap and not waveform.stand_in
        features = Features(
            self.space, self.columns, not is_cheap, waveform.spins_turn, reference.mean_frequency
        )
        periodic = np.flatnonzero(self.space.periodic[self.columns]).tolist()

        def described(points: FloatArray) -> tuple[FloatArray, FloatArray]:
            cubes, log_jacobians = self.coordinates.to_cubes(points)
            return features(cubes), log_jacobians

        return Shape(
            described,
            not is_cheap,
            periodic,
            self.coordinates.along_ridge,
            waveform.stand_in is not None,
        )

    @cached_property
    def coordinates(self) -> Coordinates:
        return Coordinates.of(self.space, self.columns, self.base)

    def at_phase_0(self, cubes: FloatArray) -> FloatArray:
        """With the `azimuths` that go with that, for cubes that have a phase of their own."""
        space, cubes = self.space, cubes.copy()
        if columns := space.columns(self.azimuths):
            phases = space.values(cubes)[:, space.columns(["coa_phase"])]
            cubes[:, columns] = (cubes[:, columns] + phases / (2 * np.pi)) % 1
        return cubes

    def points_of(self, cubes: FloatArray) -> FloatArray:
        """The inverse of `cubes`."""
        return self.coordinates.from_cubes(cubes)

    def joined(self, params: Params, drawn: Params) -> Params:
        """A point's parameters, and a draw of the integrated ones."""
        if self.azimuths:
            params = turned(self.space, self.azimuths, params, drawn["coa_phase"])
        return params | drawn

    def cubes(self, points: FloatArray) -> FloatArray:
        return self._cubes(points)[0]

    def _cubes(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """And the log of the factor on the prior: the Jacobian, and the calibration's weight."""
        cubes, log_factors = self.coordinates.to_cubes(points)
        if self.calibration is None:
            return cubes, log_factors
        levels, log_weights = self.calibration(_seeds(points))
        cubes[:, self.calibration.columns(self.space)] = levels
        return cubes, log_factors + log_weights

    @cached_property
    def drawn_names(self) -> list[str]:
        """What `evaluate` can draw too; nothing if it is better to draw afresh.

        If coupled, a sample must keep the draw that set its weight. Where calls are slow it keeps
        one too: that comes from the terms of the point's own estimate, and so is exact with few.
        """
        is_slow = self.shape.is_slow or self.likelihood.estimates_by_a_draw
        return self.likelihood.drawn_names if self.is_coupled or is_slow else []

    def evaluate(self, points: FloatArray, draw: bool = False) -> FloatArray:
        """Rows of lnL and the log prior in the cube; and with ``draw``, of `drawn_names`."""
        names = self.drawn_names if draw else []
        (cubes, log_factors), seeds = self._cubes(points), _seeds(points)
        rows = np.full((len(points), 2 + len(names)), -np.inf)
        inside = np.flatnonzero(log_factors > -np.inf)
        for n, params in zip(inside, self.space.points(cubes[inside]), strict=True):
            rng = np.random.default_rng(seeds[n])
            loglr, log_prior, whole = self.estimate(params, rng, self.is_coupled or bool(names))
            drawn = (whole.get(name, np.nan) for name in names)
            rows[n] = loglr, log_prior + log_factors[n], *drawn
        return rows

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

    def estimate(
        self, params: Params, rng: np.random.Generator, draw: bool
    ) -> tuple[float, float, Params]:
        """lnL and the log prior in the cube; and the ``params``, with any ``draw`` of the rest."""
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
            if space.allows(params) and not space.is_in_far_tail(params):
                raise
            loglr = -np.inf
        return loglr, space.log_prior(whole) if self.is_coupled else log_prior, whole


def _seeds(points: FloatArray) -> list[int]:
    return np.ascontiguousarray(points).view(np.uint64).sum(axis=1).tolist()  # type: ignore[no-any-return]
