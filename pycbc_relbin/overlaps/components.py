"""Components: the parts of the strain that extrinsic parameters only multiply.

The strain in a detector is the sum of its components, each times a coefficient. There is one
for a separable waveform, its face-on h+; otherwise two, h+ and hx. Where the antenna pattern
varies with frequency, it moves inside: four, each pattern times each of the two. If the sky is to
be integrated over too, each function of a `ResponseBasis` takes the patterns' place.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.binning.kernels import phasor
from pycbc_relbin.compiled import compiled
from pycbc_relbin.overlaps.reference import Experiment
from pycbc_relbin.waveforms.calibration import Calibration
from pycbc_relbin.waveforms.carrier import Carrier
from pycbc_relbin.waveforms.response import responses


class Components:
    """Makes components at fixed frequencies, for all detectors or some."""

    def __init__(
        self,
        experiment: Experiment,
        frequencies: FloatArray,
        track: Carrier,
        detectors: Sequence[int] | None = None,
    ) -> None:
        self._experiment, self._frequencies = experiment, frequencies
        self._detectors = list(detectors or range(len(experiment.observation.channels)))
        models = [experiment.calibration[k] for k in self._detectors if experiment.calibration]
        self.calibration = Calibration(models, frequencies) if models else None
        self.turns = experiment.turns(track, frequencies) if experiment.response_varies else None
        basis, carriers = experiment.response_basis, experiment.waveform.mode_carrier
        self._functions = basis.functions(frequencies)[carriers] if basis else None
        self._network = experiment.sites.only(self._detectors)

    def __call__(self, modes: ComplexArray, params: Params) -> ComplexArray:
        """From (mode, polarisation, frequency) to (detector or 1, mode, component, frequency).

        The modes must come from ``waveform_params``.
        """
        parts = modes[None, :, : 1 if self._experiment.waveform.separable else 2]
        if self._functions is not None:
            parts = parts[:, :, :, None] * self._functions[:, None]
            parts = parts.reshape(1, len(modes), -1, modes.shape[2])
        elif self.turns is not None:
            parts = self._with_patterns(modes, params, self.turns)
        return parts * self.calibration(params)[:, None, None] if self.calibration else parts

    def _with_patterns(
        self, modes: ComplexArray, params: Params, turns: ComplexArray
    ) -> ComplexArray:
        where = params["ra"], params["dec"], params["tc"] - self._network.origin
        each = [responses(self._network, *where, turn, self._frequencies)[0] for turn in turns]
        patterns = np.stack(each, axis=1)
        parts = patterns[:, self._experiment.waveform.mode_carrier, None] * modes[:, :, None]
        return parts.reshape(*parts.shape[:2], 4, -1)


def waveform_params(experiment: Experiment, params: Params) -> Params:
    return params | {"inclination": 0.0} if experiment.waveform.separable else params


def look(
    experiment: Experiment, ra: FloatArray | float, dec: FloatArray | float, time: float
) -> tuple[ComplexArray, FloatArray]:
    """As `Network.look`; but with a response basis, its coefficients are the responses."""
    patterns, delays = experiment.network.look(ra, dec, time)
    if basis := experiment.response_basis:
        patterns = basis.coefficients(experiment.sites, ra, dec, time)
    return patterns, delays


def coefficients(
    experiment: Experiment,
    responses: ComplexArray,
    polarization: Any,
    inclination: Any,
    count: int = 1,
) -> ComplexArray:
    """The factors on the components at ``count`` points, as (point, detector, component).

    ``responses`` are those of `look`; each angle is a number or has an entry for each point.
    """
    separable = experiment.waveform.separable
    cosines = np.cos(inclination) if separable else 1.0
    polarization = np.array(polarization, dtype=float, ndmin=1, copy=None)
    angles = polarization, np.array(cosines, ndmin=1, copy=None)
    if experiment.response_basis:
        return _coefficients_of_basis(responses, *angles, count, separable)
    size = 4 if experiment.response_varies else 1 if separable else 2
    return _coefficients(responses, *angles, count, size)


@compiled
def _coefficients(
    responses: ComplexArray, polarizations: FloatArray, cosines: FloatArray, count: int, size: int
) -> ComplexArray:
    factors, turn = np.empty((count, responses.shape[1], size), dtype=np.complex128), 0j
    for i in range(count):
        if i < len(polarizations):
            turn = phasor(-2 * polarizations[i])
        cross = cosines[min(i, len(cosines) - 1)]
        plus = (1 + cross**2) / 2
        for k in range(responses.shape[1]):
            pattern = responses[min(i, len(responses) - 1), k] * turn
            if size == 1:
                factors[i, k, 0] = complex(plus * pattern.real, -cross * pattern.imag)
            elif size == 2:
                factors[i, k, 0], factors[i, k, 1] = plus * pattern.real, cross * pattern.imag
            else:
                factors[i, k, 0], factors[i, k, 1] = plus * turn.real, -plus * turn.imag
                factors[i, k, 2], factors[i, k, 3] = cross * turn.imag, cross * turn.real
    return factors


@compiled
def _coefficients_of_basis(
    responses: ComplexArray, polarizations: FloatArray, cosines: FloatArray, count: int, one: bool
) -> ComplexArray:
    """With ``one``, for a separable waveform."""
    detectors, size, turn = responses.shape[1], responses.shape[3], 0j
    factors = np.empty((count, detectors, size if one else 2 * size), dtype=np.complex128)
    for i in range(count):
        if i < len(polarizations):
            turn = phasor(2 * polarizations[i])
        cosine, n = cosines[min(i, len(cosines) - 1)], min(i, len(responses) - 1)
        for k in range(detectors):
            for b in range(size):
                plus = turn.real * responses[n, k, 0, b] + turn.imag * responses[n, k, 1, b]
                cross = turn.real * responses[n, k, 1, b] - turn.imag * responses[n, k, 0, b]
                if one:
                    factors[i, k, b] = (1 + cosine**2) / 2 * plus - 1j * cosine * cross
                else:
                    factors[i, k, b], factors[i, k, size + b] = plus, cross
    return factors


def single_point(experiment: Experiment, params: Params) -> tuple[ComplexArray, FloatArray]:
    """The coefficients, as (detector, component), and the arrival times at ``params``."""
    time = params["tc"] - experiment.network.origin
    ra, dec, polarization = experiment.network.direction(params)
    response, delays = look(experiment, ra, dec, time)
    factors = coefficients(experiment, response, polarization, params.get("inclination", 0.0))
    return factors[0], time + delays[0]
