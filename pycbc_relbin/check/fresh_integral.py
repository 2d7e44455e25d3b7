"""The extrinsic integral that a sampler used, against one that owes nothing to set-up."""

from typing import Any

import numpy as np
from scipy.special import logsumexp

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.arrays import Params, Samples
from pycbc_relbin.check.verdict import INTEGRAL_ALLOWED
from pycbc_relbin.likelihood.likelihood import Likelihood
from pycbc_relbin.likelihood.shortcuts import ERROR
from pycbc_relbin.store.samples import count, point
from pycbc_relbin.tuning.pilot import SHORTCUT_POINTS

FRESH_INTEGRALS, _IF_SLOW = 8, 2
_ESTIMATES, _MOST_ESTIMATES, _REPEATS = 32, 512, 3


def integral_error(
    model: Any, rows: Samples, is_ours: bool, rng: np.random.Generator
) -> float | None:
    """The largest in lnL, at the first ``rows``; None if no integral was done by drawing.

    The relbin sampler, which ``is_ours``, integrates all that it can, whatever the model does.
    """
    core = core_of(model)
    posterior = core.posterior(True, turning="coa_phase" in rows) if is_ours else None
    likelihood = posterior.likelihood if posterior else core.likelihood
    if not likelihood.marginalization.uses_coherent_score:
        return None
    if posterior is None:
        points = [
            core.transform(model.static_params | point(rows, row)) for row in range(count(rows))
        ]
    else:
        space = posterior.space
        points = list(
            space.points(posterior.at_phase_0(space.levels(space.from_users_terms(rows))))
        )
    if likelihood is not core.likelihood:
        likelihood.learn(points[-SHORTCUT_POINTS // 4 :], rng)

    def gap(params: Params) -> float:
        own = _mean_estimate(likelihood, params, rng) if is_ours else likelihood.loglr(params)
        return own - likelihood.fresh(params, rng)

    def sure_gap(params: Params) -> float:
        """Both integrals are noisy, so new ones decide whether a large gap is real."""
        if not abs(first := gap(params)) > INTEGRAL_ALLOWED:
            return abs(first)
        return abs(float(logsumexp([gap(params) for _ in range(_REPEATS)], b=1 / _REPEATS)))

    return max(map(sure_gap, points[: _IF_SLOW if core.tuning.stand_in else FRESH_INTEGRALS]))


def _mean_estimate(likelihood: Likelihood, params: Params, rng: np.random.Generator) -> float:
    """Each is noisy, and the sampler needs only their mean to be right."""
    values: list[float] = []
    while True:
        values += [likelihood.estimate(params, rng)[0] for _ in range(_ESTIMATES)]
        mean = float(logsumexp(values, b=1 / len(values)))
        error = np.exp(np.subtract(values, mean)).std() / np.sqrt(len(values))
        if not error > ERROR or len(values) >= _MOST_ESTIMATES:
            return mean
