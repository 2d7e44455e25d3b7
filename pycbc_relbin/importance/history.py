"""The samples from a run of proposals, each fitted to the samples before it."""

from dataclasses import dataclass, field

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.importance.proposal import Blend
from pycbc_relbin.importance.screening import Screened


@dataclass(frozen=True)
class Round:
    """``drawn`` counts the points that were outside the cube or were dropped, beside the ``calls``.

    Its samples are the history's from row ``start`` on, up to the next round's.
    """

    proposal: Blend | Screened
    drawn: int
    calls: int
    start: int


@dataclass
class History:
    """``log_densities`` are those of each round's proposal, as (round, sample)."""

    samples: FloatArray
    loglr: FloatArray = field(default_factory=lambda: np.empty(0))
    log_prior: FloatArray = field(default_factory=lambda: np.empty(0))
    log_densities: FloatArray = field(default_factory=lambda: np.empty((0, 0)))
    rounds: list[Round] = field(default_factory=list)

    @classmethod
    def empty(cls, dimensions: int) -> "History":
        return cls(np.empty((0, dimensions)))

    def add(
        self,
        proposal: Blend | Screened,
        drawn: int,
        samples: FloatArray,
        loglr: FloatArray,
        log_prior: FloatArray,
    ) -> None:
        self.rounds.append(Round(proposal, drawn, len(samples), len(self.samples)))
        useful = np.isfinite(loglr + log_prior)
        old = np.vstack([self.log_densities, proposal.log_density(self.samples)])
        new = [each.proposal.log_density(samples[useful]) for each in self.rounds]
        self.log_densities = np.hstack([old, new])
        self.samples = np.concatenate([self.samples, samples[useful]])
        self.loglr = np.append(self.loglr, loglr[useful])
        self.log_prior = np.append(self.log_prior, log_prior[useful])

    @property
    def calls(self) -> int:
        return sum(each.calls for each in self.rounds)

    @property
    def log_base(self) -> FloatArray:
        """The log of the weights less the likelihood, as if all came from the rounds' mixture.

        Cornuet et al., arXiv:0907.1254. They are steady, and so good to fit to. But the later
        proposals know the earlier samples, which hides what none of them has covered.
        """
        log_drawn = np.log([each.drawn for each in self.rounds])[:, None]
        return self.log_prior - np.logaddexp.reduce(self.log_densities + log_drawn)
