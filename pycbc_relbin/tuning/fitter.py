"""Fitting extrinsic points to trial waveforms, for the marginalisation of one layout."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pycbc_relbin.arrays import Params
from pycbc_relbin.marginal.coordinates import Chart
from pycbc_relbin.marginal.fitting import FittedPoints, fit_points, rough_points
from pycbc_relbin.marginal.likelihood import Likelihood
from pycbc_relbin.marginal.points import Points
from pycbc_relbin.overlaps.binned import BinnedOverlaps
from pycbc_relbin.tuning.layout import Layout
from pycbc_relbin.tuning.plan import Plan
from pycbc_relbin.tuning.space import OVERALL_PHASE

TRIALS = 72


@dataclass(frozen=True)
class Trials:
    """In random order. ``diverse`` ones may each want another sky position or orientation."""

    params: list[Params]
    diverse: bool

    @classmethod
    def of(cls, scouts: Iterable[Params], plan: Plan, diverse: bool = False) -> "Trials":
        """Led by the fiducial, unless that is poor."""
        given = [{n: v for n, v in params.items() if n != OVERALL_PHASE} for params in scouts]
        params = [given[n % len(given)] for n in range(TRIALS * (2 if diverse else 1))]
        if plan.tuning.loglr > plan.snr**2 / 2 - 15:
            params[0] = plan.fiducial
        return cls(params, diverse)


class Fitter:
    def __init__(
        self, plan: Plan, binned: BinnedOverlaps, layout: Layout, rng: np.random.Generator
    ) -> None:
        self._plan, self._binned, self._rng = plan, binned, rng
        self._marginalization = marginalization = layout.problem.marginalization
        self._chart = Chart.of(
            binned.reference,
            marginalization.at_points,
            layout.arrivals(plan.origin),
            marginalization.polarization_period(binned.reference.instrument),
            np.array(list(plan.tuning.snr.values())),
        )

    def likelihood(self, points: Points | None = None, pool: Points | None = None) -> Likelihood:
        plan = self._plan
        return Likelihood(
            self._binned, self._marginalization, plan.fiducial, plan.snr, points, pool
        )

    def fit(self, trials: Trials) -> FittedPoints:
        plan, likelihood = self._plan, self.likelihood()
        params = [likelihood.with_stand_ins(each) for each in trials.params]
        fitted = fit_points(likelihood, self._chart, params, trials.diverse, self._rng)
        # No prior volume is so large that the integral could be this far below the peak.
        total = self.likelihood(fitted.points).loglr(plan.fiducial)
        missing = plan.tuning.loglr - (30 + 10 * np.log(plan.snr)) - total
        return replace(fitted, error=max(fitted.error, missing))

    def rough(self, trials: Trials) -> Likelihood:
        likelihood = self.likelihood()
        params = [likelihood.with_stand_ins(each) for each in trials.params[:TRIALS]]
        return self.likelihood(rough_points(likelihood, self._chart, params, self._rng))
