"""PyCBC's calibration models at any frequencies, and the catalogues' own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pycbc.strain.calibration import CubicSpline
from pycbc.types import Array
from scipy import interpolate

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.errors import InputError

PREFIX = "recalib_"


class LogSpline(CubicSpline):
    """``log_spline``: a cubic spline in log f through its points, and constant beyond them.

    It has the options and parameters of PyCBC's ``cubic_spline``, which smooths those away.
    """

    name = "log_spline"

    def matrix(self, frequencies: FloatArray) -> FloatArray:
        """From the values at the points to those at the ``frequencies``."""
        spline = interpolate.CubicSpline(np.log(self.spline_points), np.eye(self.n_points))
        return spline(np.log(np.clip(frequencies, *self.spline_points[[0, -1]]))).T

    def apply_calibration(self, strain: Any) -> Any:
        params = {PREFIX + name: value for name, value in self.params.items()}
        return strain * _Spline(self, strain.sample_frequencies.numpy())(params)


class _UnitStrain(np.ndarray):
    """All that a calibration model asks of a frequency series."""

    sample_frequencies: Array


class Calibration:
    """A function from parameters to the factor on the strain, as (detector, frequency)."""

    def __init__(self, models: Sequence[Any], frequencies: FloatArray) -> None:
        self._models, self._frequencies = models, frequencies
        self._splines = [
            _Spline(m, frequencies) if type(m) in (CubicSpline, LogSpline) else None for m in models
        ]

    def __call__(self, params: Params) -> ComplexArray:
        factors = np.empty((len(self._models), len(self._frequencies)), dtype=complex)
        for k, (model, spline) in enumerate(zip(self._models, self._splines, strict=True)):
            factor = spline(params) if spline else None
            if factor is None:
                strain = np.ones(len(self._frequencies), dtype=complex).view(_UnitStrain)
                strain.sample_frequencies = Array(self._frequencies)
                factor = np.asarray(model.map_to_adjust(strain, **params))
            factors[k] = factor
        return factors


class _Spline:
    """``cubic_spline`` is a smoothing spline: for errors below 1, the least-squares cubic."""

    def __init__(self, model: CubicSpline, frequencies: FloatArray) -> None:
        self.names = [
            f"{PREFIX}{kind}_{model.ifo_name}_{n}"
            for kind in ("amplitude", "phase")
            for n in range(model.n_points)
        ]
        self._smooths = not isinstance(model, LogSpline)
        if isinstance(model, LogSpline):
            self._matrix = model.matrix(frequencies)
        else:
            scale = model.spline_points[-1]
            fit = np.linalg.pinv(np.vander(model.spline_points / scale, 4)).T
            self._matrix = fit @ np.vander(frequencies / scale, 4).T

    def __call__(self, params: Params) -> ComplexArray | None:
        values = [params[name] for name in self.names]
        if self._smooths and max(map(abs, values)) >= 1:
            return None
        amplitude, phase = np.array(values).reshape(2, -1) @ self._matrix
        return (1 + amplitude) * (2 + 1j * phase) / (2 - 1j * phase)


def check_calibration(models: Any, detectors: Sequence[str], params: Params) -> tuple[Any, ...]:
    """The models in the order of ``detectors``, once each is seen to have its parameters."""
    if not models:
        for name in params:
            if name.startswith(PREFIX):
                raise InputError(f"{name} has no calibration model: add a [calibration] section.")
        return ()
    try:
        ordered = tuple(models[name] for name in detectors)
        Calibration(ordered, np.array([100.0, 200.0]))(params)
    except KeyError as error:
        raise InputError(
            f"[calibration] lacks {error}: give it a model, a prior or a static value."
        ) from None
    return ordered
