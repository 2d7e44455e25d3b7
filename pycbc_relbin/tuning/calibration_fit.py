"""The posterior of the calibration errors, in Laplace's approximation at the fiducial."""

import numpy as np
from scipy.special import ndtr

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.likelihood.calibration_draws import CalibrationDraws
from pycbc_relbin.overlaps.reference import Reference
from pycbc_relbin.prior.nearest import nearest
from pycbc_relbin.prior.space import OVERALL_PHASE, Space
from pycbc_relbin.search.templates import Strain
from pycbc_relbin.waveforms.waveform import WAVEFORM_FAILURES

_STEP, _NORMAL_STEP = 1e-6, 1e-3  # of a side of the cube; of a standard deviation
_PRIOR_CURVATURE = 12.0  # of a unit interval
_TRUSTED = 0.7  # of the Fisher matrix, so that the draws are wider than the posterior


def fit_calibration(
    reference: Reference, space: Space, fiducial: Params, columns: list[int]
) -> CalibrationDraws:
    """Every other parameter is left free to make up for the errors in these ``columns``."""
    waveform, quadrature = reference.experiment.waveform, reference.quadrature
    if waveform.stand_in:
        reference = reference.with_waveform(waveform.stand_in.quadrupole())
    strain, cube = Strain(reference), nearest(space, space.from_users_terms(fiducial), space.centre)
    cube[columns] = 0.5

    def slope(column: int, level: float, step: float) -> ComplexArray:
        moved = cube.copy()
        moved[column] = level
        try:
            return np.nan_to_num((strain(space.params(moved)) - best) / step)
        except WAVEFORM_FAILURES:
            return 0 * best

    best = strain(space.params(cube))
    others = [n for n, name in enumerate(space.names) if n not in columns and name != OVERALL_PHASE]
    steps = np.where(cube < 0.5, _STEP, -_STEP)
    slopes = np.array(
        [slope(n, ndtr(_NORMAL_STEP), _NORMAL_STEP) for n in columns]
        + [slope(n, cube[n] + steps[n], steps[n]) for n in others]
    )

    def products(first: ComplexArray, second: ComplexArray) -> FloatArray:
        return np.einsum("akmf,kmnf,bknf->ab", first.conj(), quadrature.norm, second, optimize=True)

    # The fiducial's overall phase and size are fitted, since it may have had neither.
    factor = np.conj((quadrature.overlap * best).sum()) / products(best[None], best[None]).item()
    slopes, best = factor * np.concatenate([slopes, [best, 1j * best]]), factor * best
    fisher = products(slopes, slopes).real
    gradient = (
        (quadrature.overlap * slopes).sum(axis=(1, 2, 3)) - products(best[None], slopes)[0]
    ).real
    size = len(columns)
    prior = np.diag([1.0] * size + [_PRIOR_CURVATURE] * len(others) + [1.0] * 2)
    covariance = np.linalg.inv(_TRUSTED * fisher + prior)[:size, :size]
    mean = np.linalg.solve(fisher + prior, gradient)[:size]
    return CalibrationDraws(columns, mean, np.linalg.cholesky((covariance + covariance.T) / 2))
