"""What a model is behind its public face. The rest of the package reaches it by `core_of`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pycbc_relbin.adapter.arguments import Arguments
from pycbc_relbin.adapter.start import cubes_of
from pycbc_relbin.arrays import FloatArray, Params
from pycbc_relbin.likelihood.choice import widest_marginalization
from pycbc_relbin.likelihood.likelihood import Likelihood
from pycbc_relbin.likelihood.posterior import Posterior
from pycbc_relbin.likelihood.shortcuts import Shortcuts
from pycbc_relbin.options import Options
from pycbc_relbin.overlaps.binned import BinnedOverlaps
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.prior.azimuths import spin_azimuths
from pycbc_relbin.search.templates import Strain
from pycbc_relbin.tuning.plan import Plan, Tuning
from pycbc_relbin.tuning.problem import Problem, Start
from pycbc_relbin.tuning.tune import Exploration, explore


@dataclass(frozen=True)
class Core:
    arguments: Arguments
    problem: Problem
    plan: Plan
    likelihood: Likelihood
    found: Exploration | None = None  # a restored model has none

    @classmethod
    def restored(cls, arguments: Arguments, problem: Problem, plan: Plan) -> "Core":
        """From the plan of a result file, with no tuning."""
        experiment = replace(problem.experiment, finite_arms=plan.finite_arms)
        problem = replace(problem, experiment=experiment).on_full_grid(plan.tuning.full_grid)
        reference = Reference.of(
            problem.experiment, plan.carrier_params, plan.origin, plan.lead, plan.edges
        )
        likelihood = plan.likelihood(plan.binned(reference), problem.marginalization)
        return cls(arguments, problem, plan, likelihood)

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
        self, tolerant: bool, binned: BinnedOverlaps | None = None, turning: bool = True
    ) -> Posterior:
        """With all integrated that can be, on the model's own weights or on those of ``binned``.

        Without ``turning``, the spins' azimuths are the user's own.
        """
        problem, binned = self.problem, binned or self.likelihood.binned
        space, waveform = self.arguments.sampling_space(problem.space), problem.experiment.waveform
        waveform = waveform if turning else replace(waveform, modes_turn_with_spins=False)
        widest = widest_marginalization(self.options, space, waveform, problem.falls_with_distance)
        if "coa_phase" in widest.priors:
            turns = spin_azimuths(space, waveform)
            waveform = waveform.turning_spins() if turns else waveform.marginalizing_phase()
        is_the_same = {*widest.names} == {*self.marginalized_params} and not waveform.spins_turn
        if is_the_same and binned is self.likelihood.binned:
            return Posterior.of(space, self.likelihood, tolerant)
        roughness = self.plan.most_roughness if binned is self.likelihood.binned else np.inf
        plan = replace(self.plan, shortcuts=Shortcuts(), most_roughness=roughness)
        return Posterior.of(
            space, plan.likelihood(binned.with_waveform(waveform), widest), tolerant
        )

    def pilot_values(self, names: list[str]) -> dict[str, FloatArray]:
        space, waveform = self.problem.space, self.problem.experiment.waveform
        names = [
            *names,
            *(name for table in self.arguments.parameters.tables for name in table.inputs),
        ]
        return self.exploration.pilot.values(space, names, space.held_columns(waveform))

    @property
    def options(self) -> Options:
        return self.problem.options

    @property
    def tuning(self) -> Tuning:
        return self.plan.tuning

    @property
    def marginalized_params(self) -> tuple[str, ...]:
        return self.problem.marginalization.names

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


def core_of(model: Any) -> Core:
    """The core of a ``RelativeBinning``."""
    return model._core
