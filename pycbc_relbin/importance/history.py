"""Samples from a run of proposals, weighed as if all came from their mixture.

Cornuet et al., "Adaptive multiple importance sampling", arXiv:0907.1254.
"""

from dataclasses import dataclass, field

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.importance.proposal import Blend
from pycbc_relbin.importance.screening import Screened


@dataclass
class History:
    samples: FloatArray
    loglr: FloatArray = field(default_factory=lambda: np.empty(0))
    log_prior: FloatArray = field(default_factory=lambda: np.empty(0))
    _log_draws: FloatArray = field(default_factory=lambda: np.empty(0))
    _rounds: list[tuple[Blend | Screened, int]] = field(default_factory=list)

    @classmethod
    def empty(cls, dimensions: int) -> "History":
        return cls(np.empty((0, dimensions)))

    def add(
        self,
        blend: Blend | Screened,
        drawn: int,
        samples: FloatArray,
        loglr: FloatArray,
        log_prior: FloatArray,
    ) -> None:
        """``drawn`` counts the points that fell outside the cube too."""
        useful = np.isfinite(loglr + log_prior)
        samples = samples[useful]
        self._rounds.append((blend, drawn))
        old = np.logaddexp(self._log_draws, np.log(drawn) + blend.log_density(self.samples))
        new = np.logaddexp.reduce([np.log(n) + b.log_density(samples) for b, n in self._rounds])
        self._log_draws = np.append(old, new)
        self.samples = np.concatenate([self.samples, samples])
        self.loglr = np.append(self.loglr, loglr[useful])
        self.log_prior = np.append(self.log_prior, log_prior[useful])

    @property
    def log_base(self) -> FloatArray:
        """The log of the weights, less the likelihood."""
        return self.log_prior - self._log_draws
