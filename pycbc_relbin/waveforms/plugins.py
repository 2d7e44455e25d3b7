"""Waveforms that PyCBC's plugins compute on a sequence of frequencies, padded as LAL's are."""

import numpy as np
from pycbc.types import Array
from pycbc.waveform import get_fd_det_waveform_sequence, get_fd_waveform_sequence

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params


class PluginCall:
    def __init__(self, frequencies: FloatArray, fixed: Params) -> None:
        self._frequencies, self._fixed = frequencies, fixed

    def __call__(self, params: Params) -> tuple[ComplexArray, ComplexArray]:
        plus, cross = get_fd_waveform_sequence(
            sample_points=Array(self._frequencies), **params | self._fixed
        )
        return np.pad(np.asarray(plus, dtype=complex), 1), np.pad(
            np.asarray(cross, dtype=complex), 1
        )


class DetectorCall:
    """A waveform with its own detector response: each detector's strain is one mode's h+.

    As for PyCBC's ``relative``, the plugin's time is counted from GPS 0. Here ``tc`` is taken out
    of it, to be put back as it is for any other waveform.
    """

    def __init__(self, frequencies: FloatArray, detectors: tuple[str, ...]) -> None:
        self._frequencies, self._detectors = frequencies, list(detectors)

    def __call__(self, params: Params) -> tuple[ComplexArray, ComplexArray]:
        strains = get_fd_det_waveform_sequence(
            ifos=self._detectors, sample_points=Array(self._frequencies), **params
        )
        modes = np.zeros((len(self._detectors), len(self._frequencies) + 2), dtype=complex)
        modes[:, 1:-1] = [np.asarray(strains[name]) for name in self._detectors]
        modes[:, 1:-1] *= np.exp(2j * np.pi * self._frequencies * params["tc"])
        return modes.ravel(), np.zeros(modes.size, dtype=complex)
