"""What the sampler integrates, and how its points become samples of the user's parameters."""

import warnings
from typing import Any

import numpy as np

from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.assembly.core import core_of
from pycbc_relbin.errors import RelbinWarning
from pycbc_relbin.tuning.pilot import SHORTCUT_POINTS, spread_out


class Target:
    """Extrinsic parameters that the model samples are integrated all the same, and drawn back."""

    def __init__(self, model: Any) -> None:
        self.model, self.core = model, core_of(model)
        self.posterior = self.core.posterior(model.ignore_failed_waveforms)
        fitted = self.core.exploration.pilot.points[: SHORTCUT_POINTS // 2]
        self.posterior.likelihood.learn(fitted, np.random.default_rng(0))
        self._warn_of_many_peaks()

    def first_points(self, rng: np.random.Generator) -> FloatArray:
        """The pilot sample, in the posterior's coordinates."""
        space, columns = self.posterior.space, self.posterior.columns
        values = self.core.pilot_values([space.names[n] for n in columns])
        points = space.levels(values)[:, columns]
        return spread_out(np.resize(points, (max(len(points), 300), len(columns))), rng)

    def evaluate(self, points: FloatArray) -> FloatArray:
        return self.posterior.evaluate(points)

    def describe(
        self, points: FloatArray, estimates: FloatArray, repeats: list[int], seeds: list[int]
    ) -> list[Params]:
        """The user's variable parameters and statistics: so many rows for each point.

        The ``estimates`` of lnL, which weighed the points, stand for the model's where that would
        cost more than all the sampling.
        """
        posterior, rows = self.posterior, []
        integrated = set(posterior.likelihood.marginalization.priors)
        draws_back = integrated > set(self.core.problem.marginalization.priors)
        estimated = self.core.likelihood.is_dear and not draws_back
        for point, loglr, count, seed in zip(points, estimates, repeats, seeds, strict=True):
            if draws_back:
                found = posterior.completed(point, count, np.random.default_rng(seed))
            else:
                found = list(posterior.space.points(posterior.cubes(point[None])))
            rows += [self._row(p, loglr if estimated else None) for p in found] * (
                count // len(found)
            )
        return rows

    def _row(self, params: Params, loglr: float | None) -> Params:
        model, params = self.model, self.posterior.space.in_users_terms(params)
        params = {name: params[name] for name in model.variable_params}
        model.update(**params)
        if loglr is not None:
            model._current_stats.loglr = loglr
        _ = model.logposterior
        return params | model.current_stats

    def binning_errors(self, points: FloatArray) -> FloatArray:
        posterior, rng = self.posterior, np.random.default_rng(0)
        each = posterior.space.points(posterior.cubes(points))
        return np.abs([posterior.likelihood.binning_error(params, rng) for params in each])

    def _warn_of_many_peaks(self) -> None:
        """The sampler cannot be sure of each peak on a sky that it samples with no help."""
        problem, integrated = self.core.problem, self.posterior.likelihood.marginalization.priors
        samples_sky = problem.sky_varies and "ra" not in integrated
        # Each peak then recurs at several polarisations and phases.
        turning = problem.space.parents("polarization") and "polarization" not in integrated
        if not problem.instrument.network.on_earth:
            cause = "this waveform has its own detector response"
        elif samples_sky and (turning or "tc" not in integrated):
            cause = "it cannot marginalise the sky here"
        else:
            return
        warnings.warn(
            f"The relbin sampler may lose a lesser peak on the sky, because {cause}. Confirm the "
            "result with [sampler] name = dynesty.",
            RelbinWarning,
            stacklevel=3,
        )
