"""A normal approximation to the posterior of the calibration errors.

The gradient of a marginal lnL is the posterior's mean of the gradient of the whole one, which the
pilot sample gives. The curvature is the Fisher matrix at the fiducial, less what the other
parameters can make up for.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from scipy.special import ndtr

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.likelihood.calibration_draws import CalibrationDraws
from pycbc_relbin.prior.space import Space
from pycbc_relbin.search.templates import Strain
from pycbc_relbin.tuning.fiducial import Fiducial
from pycbc_relbin.waveforms.calibration import Calibration
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES

_STEP = 1e-6  # of a side of the cube
_PRIOR_CURVATURE = 12.0  # of a unit interval
_TRUSTED = 0.7  # of the curvature, so that the draws are wider than the posterior


def fit_calibration(
    fiducial: Fiducial, space: Space, points: Sequence[Params], names: list[str]
) -> CalibrationDraws:
    """For the parameters of these ``names``. ``points`` are the pilot sample's."""
    quadrature, columns = fiducial.reference.quadrature, space.columns(names)
    gains = Calibration(fiducial.reference.experiment.calibration, quadrature.points)
    strain, peak = Strain(fiducial.reference), fiducial.peak.copy()
    peak[columns] = 0.5
    best = strain(space.params(peak))

    def moved(column: int, level: float) -> Params:
        return space.params(np.where(np.arange(len(peak)) == column, level, peak))

    def weighted(strains: ComplexArray) -> ComplexArray:
        return np.einsum("kmnf,...kmf->...knf", quadrature.norm, strains.conj())

    # As (parameter, detector, frequency), for one standard deviation.
    changes = np.array([gains(moved(n, ndtr(0.5))) / gains(moved(n, ndtr(-0.5))) for n in columns])
    changes = np.log(changes)
    residuals = []
    for params in points:
        with suppress(*WAVEFORM_FAILURES):
            own = strain(params)
            residuals.append(((quadrature.overlap - weighted(own)) * own).sum(axis=1))
    gradient = np.tensordot(changes, np.mean(residuals, axis=0), 2).real

    slopes = list(changes[:, :, None] * best)
    for column in sorted(set(range(len(peak))) - set(columns)):
        step = _STEP if peak[column] < 0.5 else -_STEP
        with suppress(*WAVEFORM_FAILURES):
            slopes.append((strain(moved(column, peak[column] + step)) - best) / step)
    fisher = np.tensordot(weighted(np.array(slopes)), slopes, ((1, 2, 3),) * 2).real

    def covariance(trust: float) -> FloatArray:
        prior = np.where(np.arange(len(slopes)) < len(columns), 1, _PRIOR_CURVATURE)
        inverse = np.linalg.inv(trust * fisher + np.diag(prior))[: len(columns), : len(columns)]
        return (inverse + inverse.T) / 2

    return CalibrationDraws(
        names, covariance(1) @ gradient, np.linalg.cholesky(covariance(_TRUSTED))
    )
