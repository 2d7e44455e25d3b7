"""What a model is behind its public face. The rest of the package reaches it by `core_of`."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from pycbc.inference.models.gaussian_noise import BaseGaussianNoise
from threadpoolctl import threadpool_limits

from pycbc_relbin.adapter.arguments import Arguments
from pycbc_relbin.adapter.posing import pose_problem
from pycbc_relbin.adapter.preparation import EarlierResult, Preparation
from pycbc_relbin.adapter.start import cubes_of, starting_point
from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.errors import RelbinWarning
from pycbc_relbin.inputs.bad_noise import warn_of_bad_noise
from pycbc_relbin.likelihood.choice import widest_marginalization
from pycbc_relbin.likelihood.likelihood import Likelihood
from pycbc_relbin.likelihood.posterior import Posterior
from pycbc_relbin.likelihood.shortcuts import Shortcuts
from pycbc_relbin.options import Options
from pycbc_relbin.overlaps.binned import BinnedOverlaps
from pycbc_relbin.overlaps.pair import PairOverlap
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.prior.azimuths import spin_azimuths
from pycbc_relbin.prior.space import OVERALL_PHASE
from pycbc_relbin.prior.transforms import quick_transforms, scalars
from pycbc_relbin.search.templates import Strain
from pycbc_relbin.tuning.plan import Plan, Tuning
from pycbc_relbin.tuning.problem import Failures, Problem, Start
from pycbc_relbin.tuning.tune import Exploration, explore, tune
from pycbc_relbin.waveforms.refusals import refusing_failures
from pycbc_relbin.waveforms.waveform import or_failure


@dataclass(frozen=True)
class Core:
    """``transform`` adds the waveform's parameters to the variable and static ones."""

    arguments: Arguments
    transform: Callable[[Params], Params]
    problem: Problem
    plan: Plan
    likelihood: Likelihood
    found: Exploration | None  # a restored model has none
    earlier: EarlierResult | None = None
    pairs: dict[Likelihood, PairOverlap] = field(default_factory=dict)  # with other signals

    @classmethod
    def of(cls, model: BaseGaussianNoise, arguments: Arguments, preparation: Preparation) -> "Core":
        """Tuned on the data of ``model``, unless the ``preparation`` has a plan."""
        transform = quick_transforms(model.waveform_transforms)
        # One thread, so that the order of sums, and so every choice, is the same each time.
        with threadpool_limits(1), np.errstate(all="ignore"):
            options, plan = arguments.options, preparation.plan
            if plan is not None:  # which may be of a release that had no stand-ins
                options = replace(options, stand_in=plan.tuning.stand_in)
            problem = pose_problem(arguments.parameters, options, model)
            if plan is None:
                found, plan, likelihood = _tuned(model, problem, preparation.failures)
                problem = _as_planned(problem, plan)
                return cls(
                    arguments, transform, problem, plan, likelihood, found, preparation.earlier
                )
            problem, likelihood = _restored(problem, plan)
            return cls(arguments, transform, problem, plan, likelihood, None)

    def draws(
        self, params: Params, rng: np.random.Generator, count: int, tolerant: bool
    ) -> list[Params]:
        """Of the marginalised parameters, at the waveform's ``params``; NaN where that fails."""
        failed = dict.fromkeys(self.likelihood.drawn_names, math.nan)
        rows = [failed | {"loglr": -math.inf}] * count

        def draw(params: Params) -> float:
            rows[:] = [failed | row for row in self.likelihood.draws(params, rng, count)]
            return rows[0]["loglr"]

        or_failure(draw, scalars(params), tolerant)
        return rows

    @cached_property
    def exploration(self) -> Exploration:
        return self.found or self.explore(seed=0)

    def explore(self, seed: int, hints: Sequence[Params] = ()) -> Exploration:
        """A new search of the whole prior. It also looks at the fiducial and at the ``hints``."""
        problem, options = self.problem, self.options
        cube, *also = cubes_of(problem.space, [self.plan.fiducial, *hints])
        free = replace(problem, options=replace(options, optimize_fiducial=True, epsilon=None))
        start = Start({}, cube, options.noise_seed is not None, also)
        as_fiducial = options.optimize_fiducial and not problem.experiment.waveform.separable
        return explore(free, replace(start, as_fiducial=as_fiducial), True, seed)

    def posterior(
        self,
        tolerant: bool,
        binned: BinnedOverlaps | None = None,
        turning: bool = True,
        as_written: bool = False,
    ) -> Posterior:
        """With all integrated that can be, on the model's own weights or on those of ``binned``.

        Without ``turning``, the spins' azimuths are the user's own; ``as_written``, the masses too.
        """
        problem, binned = self.problem, binned or self.likelihood.binned
        space, waveform = self.arguments.sampling_space(problem.space), problem.experiment.waveform
        space = space.as_written() if as_written else space
        waveform = waveform if turning else replace(waveform, modes_turn_with_spins=False)
        widest = widest_marginalization(self.options, space, waveform, problem.falls_with_distance)
        if "coa_phase" in widest.priors:
            turns = spin_azimuths(space, waveform)
            waveform = waveform.turning_spins() if turns else waveform.marginalizing_phase()
        is_the_same = {*widest.names} == {*self.marginalized_params} and not waveform.spins_turn
        if is_the_same and binned is self.likelihood.binned:
            return Posterior.of(space, self.likelihood, tolerant, self.plan.calibration)
        roughness = self.plan.most_roughness if binned is self.likelihood.binned else np.inf
        plan = replace(self.plan, shortcuts=Shortcuts(), most_roughness=roughness)
        likelihood = plan.likelihood(binned.with_waveform(waveform), widest)
        return Posterior.of(space, likelihood, tolerant, self.plan.calibration)

    def with_overall_phase(self, params: Params) -> tuple[Params, complex]:
        """The waveform's parameters at a whole point, and the factor that goes with them.

        Under precession, a quadrupole's marginalised ``coa_phase`` is only such a factor, as in
        PyCBC's ``marginalized_phase``. The spins are then those at the static phase.
        """
        if OVERALL_PHASE not in self.problem.space.quantiles:
            return params, 1.0
        phase = self.problem.space.static.get("coa_phase", 0.0)
        return params | {"coa_phase": phase}, np.exp(2j * (params["coa_phase"] - phase))

    def pilot_values(self, found: Exploration, names: list[str]) -> dict[str, FloatArray]:
        space, waveform = self.problem.space, self.problem.experiment.waveform
        names = [
            *names,
            *(name for table in self.arguments.parameters.tables for name in table.inputs),
        ]
        return found.pilot.values(space, names, space.held_columns(waveform))

    @property
    def options(self) -> Options:
        return self.problem.options

    @property
    def tuning(self) -> Tuning:
        return self.plan.tuning

    @property
    def marginalized_params(self) -> tuple[str, ...]:
        return self.problem.marginalization.names

    @property
    def fiducial(self) -> Params:
        """With its nearest row in each table of a ``fixed_samples`` prior."""
        params = dict(self.plan.fiducial)
        for table in self.arguments.parameters.tables:
            params |= table.row(self.plan.fiducial)
        return params

    def fiducial_amplitude(self, frequencies: FloatArray) -> dict[str, FloatArray]:
        """The modulus of the fiducial's dominant mode in each detector."""
        reference = self.likelihood.binned.reference
        observation, points = reference.experiment.observation, reference.quadrature.points
        ratios = np.abs(Strain(reference)(self.plan.fiducial))
        main = np.argmax(observation.sees(ratios.shape[1]), axis=1)
        carrier = np.abs(reference.carrier(np.asarray(frequencies, dtype=float))[0])
        return {
            det: carrier * np.interp(frequencies, points, ratios[k, main[k]])
            for k, det in enumerate(observation.names)
        }


def _tuned(
    model: BaseGaussianNoise, problem: Problem, failures: Failures | None
) -> tuple[Exploration, Plan, Likelihood]:
    start = starting_point(problem, model.injection_file)
    if failures is not None:
        also = cubes_of(problem.space, failures.points)
        start = replace(start, also=also, any_time=failures.any_time)
    with refusing_failures(problem.experiment.waveform):
        found, plan, likelihood = tune(problem, start, model.ignore_failed_waveforms)
    for message in plan.tuning.warnings:
        warnings.warn(message, RelbinWarning, stacklevel=4)
    if problem.options.noise_seed is None and problem.experiment.network.on_earth:
        cutoffs = model.low_frequency_cutoff, model.high_frequency_cutoff
        signal = plan.fiducial["tc"], plan.snr
        plan = plan.with_warnings(warn_of_bad_noise(model.data, model.psds, *cutoffs, *signal))
    return found, plan, likelihood


def _as_planned(problem: Problem, plan: Plan) -> Problem:
    waveform = problem.experiment.waveform.with_source(plan.tuning.source)
    experiment = replace(problem.experiment, waveform=waveform, finite_arms=plan.finite_arms)
    return replace(problem, experiment=experiment).on_full_grid(plan.tuning.full_grid)


def _restored(problem: Problem, plan: Plan) -> tuple[Problem, Likelihood]:
    problem = _as_planned(problem, plan)
    reference = Reference.of(
        problem.experiment, plan.carrier_params, plan.origin, plan.lead, plan.edges
    )
    return problem, plan.likelihood(plan.binned(reference), problem.marginalization)


def core_of(model: Any) -> Core:
    """The core of a ``RelativeBinning``."""
    return model._core
