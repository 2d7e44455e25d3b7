"""What a model is behind its public face. The rest of the package reaches it by `core_of`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.assembly.arguments import Arguments
from pycbc_relbin.marginal.likelihood import Likelihood
from pycbc_relbin.options import Options
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.tuning.plan import Plan, Tuning
from pycbc_relbin.tuning.problem import Problem
from pycbc_relbin.tuning.strain import Strain


@dataclass(frozen=True)
class Core:
    arguments: Arguments
    problem: Problem
    plan: Plan
    likelihood: Likelihood

    @classmethod
    def restored(cls, arguments: Arguments, problem: Problem, plan: Plan) -> "Core":
        """From the plan of a result file, with no tuning."""
        problem = problem.on_full_grid(plan.tuning.full_grid)
        reference = Reference.of(
            problem.instrument, plan.carrier_params, plan.origin, plan.lead, plan.edges
        )
        likelihood = plan.likelihood(plan.binned(reference), problem.marginalization)
        return cls(arguments, problem, plan, likelihood)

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
        observation, points = reference.instrument.observation, reference.quadrature.points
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
