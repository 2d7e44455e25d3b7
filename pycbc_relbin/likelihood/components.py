"""Components: the parts of the strain that extrinsic parameters only multiply.

The strain in a detector is the sum of its components, each times a coefficient. There is one
for a separable waveform, its face-on h+; otherwise two, h+ and hx. Under Earth rotation the
antenna pattern varies with frequency, so it moves inside: four, each pattern times each of the two.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.binning.kernels import phasor
from pycbc_relbin.compiled import compiled
from pycbc_relbin.likelihood.reference import Instrument
from pycbc_relbin.waveforms.calibration import Calibration
from pycbc_relbin.waveforms.carrier import Carrier
from pycbc_relbin.waveforms.network import EARTH_RATE


class Components:
    """Makes components at fixed frequencies, for all detectors or some."""

    def __init__(
        self,
        instrument: Instrument,
        frequencies: FloatArray,
        track: Carrier,
        detectors: Sequence[int] | None = None,
    ) -> None:
        self._instrument, self._frequencies = instrument, frequencies
        self._detectors = list(detectors or range(len(instrument.observation.channels)))
        models = [instrument.calibration[k] for k in self._detectors if instrument.calibration]
        self.calibration = Calibration(models, frequencies) if models else None
        self.turn = EARTH_RATE * track.times(frequencies) if instrument.earth_rotation else None

    def __call__(self, modes: ComplexArray, params: Params) -> ComplexArray:
        """From (mode, polarisation, frequency) to (detector or 1, mode, component, frequency).

        The modes must come from ``waveform_params``.
        """
        if self.turn is not None:
            parts = self._rotating(modes, params, self.turn)
        else:
            parts = modes[None, :, : 1 if self._instrument.waveform.separable else 2]
        return parts * self.calibration(params)[:, None, None] if self.calibration else parts

    def _rotating(self, modes: ComplexArray, params: Params, turn: FloatArray) -> ComplexArray:
        network = self._instrument.network
        ra, dec, time = params["ra"], params["dec"], params["tc"] - network.origin
        response, delays = network.look(ra - turn.ravel(), dec, time)
        delays = delays - network.look(ra, dec, time)[1]
        response = response.T[self._detectors].reshape(-1, *turn.shape)
        delays = delays.T[self._detectors].reshape(response.shape)
        shift = np.exp(-2j * np.pi * self._frequencies * delays)
        patterns = np.stack([response.real * shift, response.imag * shift], axis=2)
        parts = patterns[:, self._instrument.waveform.mode_carrier, None] * modes[:, :, None]
        return parts.reshape(*parts.shape[:2], 4, -1)


def waveform_params(instrument: Instrument, params: Params) -> Params:
    return params | {"inclination": 0.0} if instrument.waveform.separable else params


def coefficients(
    instrument: Instrument,
    responses: ComplexArray,
    polarization: Any,
    inclination: Any,
    count: int = 1,
) -> ComplexArray:
    """The factors on the components at ``count`` points, as (point, detector, component).

    ``responses`` is (point or 1, detector); each angle is a number or has an entry for each point.
    """
    separable = instrument.waveform.separable
    size = 4 if instrument.earth_rotation else 1 if separable else 2
    cosines = np.cos(inclination) if separable else 1.0
    polarization = np.array(polarization, dtype=float, ndmin=1, copy=None)
    return _coefficients(
        responses, polarization, np.array(cosines, ndmin=1, copy=None), count, size
    )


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


def single_point(instrument: Instrument, params: Params) -> tuple[ComplexArray, FloatArray]:
    """The coefficients, as (detector, component), and the arrival times at ``params``."""
    time = params["tc"] - instrument.network.origin
    ra, dec, polarization = instrument.network.direction(params)
    response, delays = instrument.network.look(ra, dec, time)
    factors = coefficients(instrument, response, polarization, params.get("inclination", 0.0))
    return factors[0], time + delays[0]
