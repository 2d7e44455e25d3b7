"""Where bins begin and end."""

from collections.abc import Sequence

import numpy as np
from scipy.integrate import cumulative_trapezoid

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.errors import InputError

PAPER_GAMMAS = (-5 / 3, -2 / 3, 1.0, 5 / 3, 7 / 3)
_MOST_BINS = 10_000_000


def bin_edges(
    f_min: float,
    f_max: float,
    epsilon: float = 0.5,
    chi: float = 1.0,
    gammas: Sequence[float] = PAPER_GAMMAS,
) -> FloatArray:
    """Edges across which the paper's worst-case phase grows by at most ``epsilon`` radians.

    Parameters
    ----------
    f_min, f_max : float
        The band, in Hz.
    epsilon : float, optional
        How far the phase may drift across a bin, in radians. Less gives more bins.
    chi : float, optional
        The cycles by which each power law may change the phase over the band.
    gammas : sequence of float, optional
        The powers of frequency in the phase. The default is the paper's.

    Returns
    -------
    numpy.ndarray
        The edges in Hz, from ``f_min`` to ``f_max``.

    Raises
    ------
    ValueError
        If the band is empty, or ``epsilon`` or ``chi`` is not positive.
    """
    if not 0 < f_min < f_max:
        raise InputError(f"The band {f_min} to {f_max} Hz is empty: give 0 < f_min < f_max.")
    if not (epsilon > 0 and chi > 0):
        raise InputError(f"epsilon = {epsilon}, chi = {chi}: both must be positive.")
    if not np.any(gammas):
        raise InputError("gammas holds no power but 0, which bounds no phase: give another.")
    frequencies = np.geomspace(f_min, f_max, 20_000)
    phase = np.zeros_like(frequencies)
    for gamma in gammas:
        pivot = f_min if gamma < 0 else f_max
        phase += 2 * np.pi * chi * np.sign(gamma) * (frequencies / pivot) ** gamma
    bins = (phase[-1] - phase[0]) / epsilon
    if bins > _MOST_BINS:
        raise InputError(
            f"epsilon = {epsilon} with chi = {chi} asks for {bins:.3g} bins, far more than can be "
            "used. Raise epsilon, or lower chi."
        )
    return _equal_steps(frequencies, phase, int(np.ceil(bins)))


def edges_for_delays(
    frequencies: FloatArray, delays: FloatArray, radians: float, widest: float = 0.08
) -> FloatArray:
    """Edges across which a ratio that is out of time by ``delays`` turns by at most ``radians``.

    No bin is wider than ``widest`` in ln f, which resolves amplitudes where the phase asks for
    nothing.
    """
    fine = np.geomspace(frequencies[0], frequencies[-1], 2000)
    turning = 2 * np.pi * np.interp(fine, frequencies, delays) / radians
    count = cumulative_trapezoid(np.maximum(turning, 1 / (widest * fine)), fine, initial=0)
    return _equal_steps(fine, count, int(np.ceil(count[-1])))


def _equal_steps(frequencies: FloatArray, measure: FloatArray, bins: int) -> FloatArray:
    return np.interp(np.linspace(measure[0], measure[-1], bins + 1), measure, frequencies)
