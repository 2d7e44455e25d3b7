"""The extrinsic points of a plan."""

from dataclasses import replace

import numpy as np

from pycbc_relbin.marginal.fitting import regular_points
from pycbc_relbin.marginal.likelihood import Likelihood
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.tuning.fitter import Fitter, Trials
from pycbc_relbin.tuning.layout import Layout
from pycbc_relbin.tuning.plan import Plan

_ACCEPTABLE = 0.05


def with_points(
    plan: Plan,
    reference: Reference,
    layout: Layout,
    trials: Trials | None,
    rng: np.random.Generator,
) -> tuple[Plan, Likelihood]:
    """The finished plan and its likelihood."""
    binned, notes, snr = plan.binned(reference), [], plan.snr
    marginalization = layout.problem.marginalization
    if marginalization.needs_fitted_points:
        assert trials is not None
        fitted = Fitter(plan, binned, layout, rng).fit(trials)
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
