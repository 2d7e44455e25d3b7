"""What the sampler integrates, and how its points become samples of the user's parameters."""

import warnings
from typing import Any

import numpy as np

from pycbc_relbin.adapter.core import core_of
from pycbc_relbin.arrays import FloatArray, Params, Samples
from pycbc_relbin.errors import RelbinWarning
from pycbc_relbin.likelihood.draws import detector_statistics
from pycbc_relbin.sampling.foothold import Foothold
from pycbc_relbin.tuning.pilot import SHORTCUT_POINTS, at_least_a_few, spread_out

DRAWN = "drawn_"  # starts the name of a column that the sampler drew, and the model marginalises
_POOR_FIT = 10.0  # in lnL
_MANY_FAILURES = 0.02  # of the calls
_NORMALIZING_DRAWS = 1e6  # PyCBC's
_TABLES_ENDS = 1e-12, 1 - 1e-8  # the last few cells of `quantiles.LEVELS`


class Target:
    """Extrinsic parameters that the model samples are integrated all the same, and drawn back."""

    def __init__(self, model: Any, foothold: Foothold | None = None) -> None:
        self.model, self.core = model, core_of(model)
        self.posterior = self.core.posterior(model.ignore_failed_waveforms)
        foothold = foothold or Foothold.of(self.core, self.core.exploration, self.posterior)
        if self.core.earlier:
            foothold = foothold.with_earlier(self.core.earlier, self.posterior)
        self.foothold = foothold
        if (likelihood := self.posterior.likelihood) is not self.core.likelihood:
            rng = np.random.default_rng(0)
            some = rng.permutation(self.foothold.points)[: SHORTCUT_POINTS // 2]
            cubes = self.posterior.cubes(some)
            likelihood.learn(list(self.posterior.space.points(cubes)), rng)
        self._warn_of_many_peaks()

    @property
    def draws_back(self) -> bool:
        return self.posterior.likelihood is not self.core.likelihood

    @property
    def normalization_error(self) -> float:
        """In ln B. PyCBC finds the share of the prior that its constraints allow by drawing."""
        allowed = self.posterior.space.prior._pdf_scale
        return float(np.sqrt((1 - allowed) / (allowed * _NORMALIZING_DRAWS)))

    def first_points(self, rng: np.random.Generator) -> FloatArray:
        return spread_out(at_least_a_few(self.foothold.points), rng)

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
                found = [self._row(whole, loglr, rng) for whole in wholes]
            else:
                found = [self._row(params, loglr, rng)]
            rows += found * (count // len(found))
        return rows

    def _row(self, whole: Params, estimate: float, rng: np.random.Generator) -> Params:
        """Any marginalised parameters that were drawn are kept."""
        model, likelihood = self.model, self.core.likelihood
        whole = self.posterior.space.in_users_terms(whole)
        params = {name: whole[name] for name in model.variable_params}
        model.update(**params)
        if self.draws_back and likelihood.marginalization.priors:
            params |= {DRAWN + n: whole[n] for n in likelihood.drawn_names if n in whole}
        if self.core.tuning.stand_in:
            return params | self._known_stats(whole, estimate)
        if not likelihood.integrator.is_expensive:
            _ = model.logposterior
            return params | model.current_stats
        if self.draws_back:
            estimate = likelihood.estimate(self.core.transform(model.current_params), rng)[0]
        _ = model.logprior
        estimated = {"loglr": estimate, "loglikelihood": estimate + model.lognl}
        return params | model.current_stats | estimated

    def _known_stats(self, whole: Params, estimate: float) -> Params:
        """With no further call of a slow model."""
        model = self.model
        stats = {"logprior": model.logprior, "logjacobian": model.logjacobian, "loglr": estimate}
        if self.draws_back and not self.core.likelihood.marginalization.priors:
            stats |= {
                name: whole[name] for name in ("loglr", *detector_statistics(model.detectors))
            }
        return stats | {"loglikelihood": stats["loglr"] + model.lognl}

    def binning_errors(self, points: FloatArray) -> FloatArray:
        posterior, rng = self.posterior, np.random.default_rng(0)
        each = posterior.space.points(posterior.cubes(points))
        return np.abs([posterior.likelihood.binning_error(params, rng) for params in each])

    def warn_of_cut_tails(self, samples: Samples) -> None:
        """The prior of an extrinsic parameter is tabulated only as far as it has any weight."""
        space = self.posterior.space.as_written()
        for name, bounds in space.prior.bounds.items():
            values, table = samples.get(name, samples.get(DRAWN + name)), space.quantiles.get(name)
            if values is None or table is None:
                continue
            levels, width = table.level(values), np.ptp(values)
            goes_on = float(bounds.min) < table.low - width, float(bounds.max) > table.high + width
            at_ends = levels < _TABLES_ENDS[0], levels > _TABLES_ENDS[1]
            if np.dot(goes_on, np.mean(at_ends, axis=1)) > 0.01:
                warnings.warn(
                    f"The data put {name} so far into the tail of its prior that the posterior is "
                    "cut off there. Widen that prior.",
                    RelbinWarning,
                    stacklevel=3,
                )

    def warn_of_a_poor_fit(self, loglr: FloatArray) -> None:
        """The sampler climbs from the stand-in's peak, and a slow model's own may be elsewhere."""
        known, stand_in = self.foothold.known, self.core.tuning.stand_in
        if stand_in and known and (gap := known[1].max() - loglr.max()) > _POOR_FIT:
            warnings.warn(
                f"{self.model.static_params['approximant']} fits worse than its stand-in, "
                f"{stand_in}, by {gap:.0f} in lnL. Either the data disfavour it, or its own peak "
                "was missed. To search with the model itself, set stand_in = none in [model].",
                RelbinWarning,
                stacklevel=3,
            )

    def warn_of_failures(self, share: float) -> None:
        """The draws follow a stand-in's posterior, even where the slow model has no waveform."""
        if self.core.tuning.stand_in and self.posterior.tolerant and share > _MANY_FAILURES:
            warnings.warn(
                f"{self.model.static_params['approximant']} failed at {share:.0%} of the draws, "
                "and the posterior lacks those places. If the binary may merge below f_ref, lower "
                "f_ref.",
                RelbinWarning,
                stacklevel=3,
            )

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
