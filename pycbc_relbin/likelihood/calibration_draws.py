"""Calibration errors, drawn afresh for each point in place of being sampled.

There are dozens of them, and the data measure a few combinations at most. So they come from a
normal distribution near their posterior, and the prior over that density enters the weight.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.prior.joint import constrained_params
from pycbc_relbin.prior.space import Space
from pycbc_relbin.waveforms.calibration import PREFIX


def free_parameters(space: Space) -> list[str]:
    """The calibration parameters whose priors are their own."""
    tied = {name for each in space.constraints for name in constrained_params(each)}
    tied |= {*space.approximate, *(name for rows in space.rows for name in rows.names)}
    return [name for name in space.names if name.startswith(PREFIX) and name not in tied]


@dataclass(frozen=True)
class CalibrationDraws:
    """In the variables in which the prior of each of the ``names`` is a standard normal.

    ``root`` is the Cholesky factor of the covariance.
    """

    names: list[str]
    mean: FloatArray
    root: FloatArray

    def columns(self, space: Space) -> list[int]:
        return [space.names.index(name) for name in self.names]

    def __call__(self, seeds: list[int]) -> tuple[FloatArray, FloatArray]:
        """One draw for each seed, as (draw, level); and the log of the prior over its density."""
        size = len(self.names)
        rows = [np.random.default_rng([seed, 1]).standard_normal(size) for seed in seeds]
        units = np.reshape(rows, (-1, size))
        # Not as a product of matrices, whose rounding depends on the number of rows.
        variables = self.mean + (units[:, None] * self.root).sum(axis=2)
        log_weights = (units**2 - variables**2).sum(axis=1) / 2 + np.log(np.diag(self.root)).sum()
        return ndtr(variables), log_weights
