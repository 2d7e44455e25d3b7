"""Which parameters are integrated out, and under which priors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pycbc_relbin.likelihood.phase import is_uniform
from pycbc_relbin.likelihood.phase_and_distance import PhaseAndDistance
from pycbc_relbin.likelihood.points import ANGLES
from pycbc_relbin.overlaps.reference import Experiment
from pycbc_relbin.prior.quantiles import Quantiles, Source


@dataclass(frozen=True)
class Marginalization:
    """Both dicts are keyed by waveform parameter."""

    priors: dict[str, Quantiles]
    sources: dict[str, Source]

    @property
    def names(self) -> tuple[str, ...]:
        """As the user's prior calls them."""
        return tuple(self.sources[n].name if n in self.sources else n for n in self.priors)

    @property
    def vector(self) -> dict[str, Quantiles]:
        return {name: self.priors[name] for name in ("tc", *ANGLES) if name in self.priors}

    @property
    def uses_coherent_score(self) -> bool:
        """Otherwise the integral has one or two dimensions, and a quadrature rule."""
        return "tc" in self.priors and len(self.vector) > 1

    @property
    def sums_polarization(self) -> bool:
        """Whether it is summed at each point. With no free phase it takes the phase's part: it
        then changes so fast with the waveform that no fixed points could follow it."""
        return (
            self.uses_coherent_score
            and "polarization" in self.priors
            and "coa_phase" not in self.priors
        )

    @property
    def at_points(self) -> dict[str, Quantiles]:
        """The parameters that a point gives."""
        return {
            n: prior
            for n, prior in self.vector.items()
            if n != "polarization" or not self.sums_polarization
        }

    def phase_and_distance(
        self, experiment: Experiment, distance: float, snr: float
    ) -> PhaseAndDistance:
        harmonics, priors = experiment.waveform.phase_harmonics, self.priors
        angle = priors.get("coa_phase")
        if self.sums_polarization:
            harmonics, angle = np.array([-2, 2]), priors["polarization"]
        return PhaseAndDistance.of(harmonics, angle, priors.get("distance"), distance, snr)

    def polarization_period(self, experiment: Experiment) -> float:
        """A quarter turn flips the sign of the strain, which a quadrupole's free phase undoes."""
        halved = self._has_uniform_phase and not experiment.waveform.higher_modes
        return np.pi / 2 if halved else np.pi

    @cached_property
    def _has_uniform_phase(self) -> bool:
        return "coa_phase" in self.priors and is_uniform(self.priors["coa_phase"])
