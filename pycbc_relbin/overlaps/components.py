"""Components: the parts of the strain that extrinsic parameters only multiply.

The strain in a detector is the sum of its components, each times a coefficient. There is one
for a separable waveform, its face-on h+; otherwise two, h+ and hx. Under Earth rotation the
antenna pattern varies with frequency, so it moves inside: four, each pattern times each of the two.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.overlaps.reference import Instrument
from pycbc_relbin.signals.calibration import Calibration
from pycbc_relbin.signals.carrier import Carrier
from pycbc_relbin.signals.network import EARTH_RATE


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

    def __call__(self, pieces: ComplexArray, params: Params) -> ComplexArray:
        """From (piece, polarisation, frequency) to (detector or 1, piece, component, frequency).

        The pieces must come from ``waveform_params``.
        """
        if self.turn is not None:
            parts = self._rotating(pieces, params, self.turn)
        else:
            parts = pieces[None, :, : 1 if self._instrument.waveform.separable else 2]
        return parts * self.calibration(params)[:, None, None] if self.calibration else parts

    def _rotating(self, pieces: ComplexArray, params: Params, turn: FloatArray) -> ComplexArray:
        network = self._instrument.network
        ra, dec, time = params["ra"], params["dec"], params["tc"] - network.origin
        response, delays = network.look(ra - turn.ravel(), dec, time)
        delays = delays - network.look(ra, dec, time)[1]
        response = response.T[self._detectors].reshape(-1, *turn.shape)
        delays = delays.T[self._detectors].reshape(response.shape)
        shift = np.exp(-2j * np.pi * self._frequencies * delays)
        patterns = np.stack([response.real * shift, response.imag * shift], axis=2)
        parts = patterns[:, self._instrument.waveform.piece_carrier, None] * pieces[:, :, None]
        return parts.reshape(*parts.shape[:2], 4, -1)


def waveform_params(instrument: Instrument, params: Params) -> Params:
    return params | {"inclination": 0.0} if instrument.waveform.separable else params


def coefficients(
    instrument: Instrument, response: ComplexArray, polarization: Any, inclination: Any
) -> ComplexArray:
    """The factors on the components, as (point, detector, component).

    ``response`` is (point or 1, detector); each angle is a number or has one entry for each point.
    """
    turn = np.exp(-2j * np.atleast_1d(polarization))[:, None]
    plus = cross = np.ones((1, 1))
    if instrument.waveform.separable:
        cross = np.cos(np.atleast_1d(inclination))[:, None]
        plus = (1 + cross**2) / 2
    if instrument.earth_rotation:
        turn = turn * np.ones(response.shape)
        parts = [turn.real * plus, -turn.imag * plus, turn.imag * cross, turn.real * cross]
    elif instrument.waveform.separable:
        response = response * turn
        parts = [response.real * plus - 1j * response.imag * cross]
    else:
        response = response * turn
        parts = [response.real, response.imag]
    return np.ascontiguousarray(np.stack(parts, axis=-1), dtype=complex)


def single_point(instrument: Instrument, params: Params) -> tuple[ComplexArray, FloatArray]:
    """The coefficients, as (detector, component), and the arrival times at ``params``."""
    time = params["tc"] - instrument.network.origin
    ra, dec, polarization = instrument.network.direction(params)
    response, delays = instrument.network.look(ra, dec, time)
    factors = coefficients(instrument, response, polarization, params.get("inclination", 0.0))
    return factors[0], time + delays[0]
