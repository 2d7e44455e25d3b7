"""What the sampler integrates, and how its points become samples of the user's parameters."""

import warnings
from typing import Any

import numpy as np

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.errors import RelbinWarning
from pycbc_relbin.sampling.foothold import Foothold
from pycbc_relbin.tuning.pilot import SHORTCUT_POINTS, spread_out

DRAWN = "drawn_"  # starts the name of a column that the sampler drew, and the model marginalises


class Target:
    """Extrinsic parameters that the model samples are integrated all the same, and drawn back."""

    def __init__(self, model: Any, foothold: Foothold | None = None) -> None:
        self.model, self.core = model, core_of(model)
        self.posterior = self.core.posterior(model.ignore_failed_waveforms)
        self.foothold = foothold or Foothold.of(self.core, self.posterior)
        if (likelihood := self.posterior.likelihood) is not self.core.likelihood:
            rng = np.random.default_rng(0)
            some = rng.permutation(self.foothold.points)[: SHORTCUT_POINTS // 2]
            cubes = self.posterior.cubes(some)
            likelihood.learn(list(self.posterior.space.points(cubes)), rng)
        self._warn_of_many_peaks()

    @property
    def draws_back(self) -> bool:
        return self.posterior.likelihood is not self.core.likelihood

    def first_points(self, rng: np.random.Generator) -> FloatArray:
        points = self.foothold.points
        return spread_out(np.resize(points, (max(len(points), 300), points.shape[1])), rng)

    def evaluate(self, points: FloatArray) -> FloatArray:
        return self.posterior.evaluate(points, draw=self.draws_back)

    def describe(
        self,
        points: FloatArray,
        estimates: FloatArray,
        draws: FloatArray,
        repeats: list[int],
        seeds: list[int],
    ) -> list[Params]:
        """The user's variable parameters and statistics: so many rows for each point.

        The ``estimates`` of lnL, which weighed the points, stand for the model's where that would
        cost more than all the sampling. ``draws`` are those of `evaluate`, or NaN.
        """
        posterior, rows = self.posterior, []
        sampled = posterior.space.points(posterior.cubes(points))
        each = zip(points, sampled, estimates, draws, repeats, seeds, strict=True)
        for point, params, loglr, drawn, count, seed in each:
            rng = np.random.default_rng(seed)
            if self.draws_back:
                wholes = posterior.completed(point, count, rng, drawn, params)
                found = [self._row(whole, None, rng) for whole in wholes]
            else:
                found = [self._row(params, loglr, rng)]
            rows += found * (count // len(found))
        return rows

    def _row(self, whole: Params, estimate: float | None, rng: np.random.Generator) -> Params:
        """With no ``estimate``, the marginalised parameters were drawn, and are kept."""
        model, likelihood = self.model, self.core.likelihood
        whole = self.posterior.space.in_users_terms(whole)
        params = {name: whole[name] for name in model.variable_params}
        model.update(**params)
        if estimate is None and likelihood.marginalization.priors:
            params |= {DRAWN + n: whole[n] for n in likelihood.drawn_names if n in whole}
        if not likelihood.integrator.is_expensive:
            _ = model.logposterior
            return params | model.current_stats
        if estimate is None:
            estimate = likelihood.estimate(self.core.transform(model.current_params), rng)[0]
        _ = model.logprior
        estimated = {"loglr": estimate, "loglikelihood": estimate + model.lognl}
        return params | model.current_stats | estimated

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
        if not problem.experiment.network.on_earth:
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
