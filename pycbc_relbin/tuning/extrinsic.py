"""The extrinsic points of a plan."""

from dataclasses import replace

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.marginal.coordinates import Chart
from pycbc_relbin.marginal.fitting import FittedPoints, fit_points, regular_points
from pycbc_relbin.marginal.likelihood import Likelihood
from pycbc_relbin.marginal.marginalization import Marginalization
from pycbc_relbin.marginal.scale import FULL_TURN
from pycbc_relbin.overlaps.binned import BinnedOverlaps
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.tuning.layout import Layout
from pycbc_relbin.tuning.plan import Plan
from pycbc_relbin.tuning.space import OVERALL_PHASE, Space

_TRIALS = 72
_ACCEPTABLE = 0.05


def with_points(
    plan: Plan, reference: Reference, layout: Layout, scouts: FloatArray, rng: np.random.Generator
) -> tuple[Plan, Likelihood]:
    """The finished plan and its likelihood."""
    binned, notes, snr = plan.binned(reference), [], plan.snr
    marginalization, space = layout.problem.marginalization, layout.problem.space
    if marginalization.needs_fitted_points:
        fitter = _Fitter(plan, binned, layout.arrivals(plan.origin), rng)
        trials = list(space.points(np.resize(scouts, (_TRIALS, scouts.shape[1]))))
        trials = [{n: v for n, v in params.items() if n != OVERALL_PHASE} for params in trials]
        trials[0] = plan.fiducial if plan.tuning.loglr > snr**2 / 2 - 15 else trials[0]
        wider = _all_extrinsic(marginalization, space, reference)
        if set(wider.priors) != set(marginalization.priors):
            # The points must suit every value of the extrinsic parameters that stay sampled.
            first = fitter.fit(wider, trials)
            whole = Likelihood(binned, wider, plan.fiducial, snr, first.points, first.pool)
            trials = [params | whole.draw(params, rng) for params in 2 * trials]
        fitted = fitter.fit(marginalization, trials)
        plan = replace(
            plan,
            points=fitted.points,
            pool=fitted.pool,
            tuning=replace(plan.tuning, marginalization_error=fitted.error),
        )
        if fitted.error > _ACCEPTABLE:
            notes.append(
                f"The integral over {', '.join(marginalization.vector)} is uncertain by "
                f"{fitted.error:.2f} in lnL, with {len(fitted.points)} points. Mend what any "
                "other warning names. Failing that, marginalise over all of the extrinsic "
                "parameters, or none."
            )
    elif marginalization.vector and "tc" not in marginalization.vector:
        points, resolved = regular_points(
            marginalization, marginalization.polarization_period(reference.instrument), snr
        )
        plan = replace(plan, points=points)
        if not resolved:
            notes.append(
                f"At SNR {snr:.0f}, {len(points)} points may not resolve "
                f"{' and '.join(marginalization.vector)}. Add tc to marginalize_vector_params, or "
                "sample them."
            )
    return plan.with_warnings(notes), plan.likelihood(binned, marginalization)


def _all_extrinsic(
    marginalization: Marginalization, space: Space, reference: Reference
) -> Marginalization:
    instrument = reference.instrument
    names = set(space.extrinsic(instrument.waveform)) - {OVERALL_PHASE, "coa_phase"}
    names -= {"ra", "dec"} if instrument.earth_rotation else set()
    priors = {name: prior for name in sorted(names) if (prior := space.prior_of(name))}
    if instrument.waveform.separable and space.parents("coa_phase"):
        priors["coa_phase"] = FULL_TURN
    return Marginalization(priors | marginalization.priors, {})


class _Fitter:
    def __init__(
        self,
        plan: Plan,
        binned: BinnedOverlaps,
        arrivals: tuple[float, float],
        rng: np.random.Generator,
    ) -> None:
        self._plan, self._binned, self._arrivals, self._rng = plan, binned, arrivals, rng

    def fit(self, marginalization: Marginalization, trials: list[Params]) -> FittedPoints:
        plan, reference = self._plan, self._binned.reference
        likelihood = Likelihood(self._binned, marginalization, plan.fiducial, plan.snr)
        period = marginalization.polarization_period(reference.instrument)
        loudness = np.array(list(plan.tuning.snr.values()))
        chart = Chart.of(reference, marginalization.at_points, self._arrivals, period, loudness)
        fitted = fit_points(
            likelihood, chart, [likelihood.with_stand_ins(p) for p in trials], self._rng
        )
        # No prior volume is so large that the integral could be this far below the peak.
        total = Likelihood(
            self._binned, marginalization, plan.fiducial, plan.snr, fitted.points
        ).loglr(plan.fiducial)
        missing = plan.tuning.loglr - (30 + 10 * np.log(plan.snr)) - total
        return replace(fitted, error=max(fitted.error, missing))
