"""The detectors' response where it varies with frequency: as the Earth turns, and with long arms.

It is two complex numbers, F+ and Fx. They include the change in the delay since the merger. An
arm's transfer function is taken about the time of the light's reflection, as LAL's injections
have it. PyCBC's ``antenna_pattern(frequency=...)`` is the same, but later by the arm's length.
"""

import math

import numpy as np

from pycbc_relbin.arrays import ComplexArray, FloatArray
from pycbc_relbin.binning.kernels import phasor
from pycbc_relbin.compiled import compiled
from pycbc_relbin.waveforms.network import EARTH_RATE, Network, delay


def responses(
    network: Network,
    ra: FloatArray | float,
    dec: FloatArray | float,
    time: float,
    turns: ComplexArray,
    frequencies: FloatArray,
) -> ComplexArray:
    """At polarisation 0, as (direction, detector, 2, frequency), for a merger at ``time``.

    ``turns`` is ``exp(i angle)``, for the Earth's angle at each frequency less that at the merger.
    """
    hours, decs = network.hour_angles(ra, dec, time)
    return _responses(network.geometry, hours, decs, turns, frequencies)


@compiled
def response_at(
    place: FloatArray, hour: complex, on_arrival: complex,
    cos_d: float, sin_d: float, lag: float, frequency: float,
) -> tuple[complex, complex]:  # fmt: skip
    """``hour`` is the hour angle's phasor as this frequency passes; ``lag``, the merger's delay."""
    late = delay(place, hour.real, hour.imag, cos_d, sin_d) - lag
    arrived = hour * on_arrival
    plus = cross = 0j
    for n in range(2):
        x, y, z, length = place[9 + 4 * n], place[10 + 4 * n], place[11 + 4 * n], place[12 + 4 * n]
        west, outward = -arrived.imag * x - arrived.real * y, arrived.real * x - arrived.imag * y
        north = cos_d * z - sin_d * outward
        along = -(cos_d * outward + sin_d * z)  # the wave's direction, on the arm
        gain = (0.5 - n) * _transfer(np.pi * frequency * length, along)
        plus += gain * (west * west - north * north)
        cross += gain * (2 * west * north)
    shift = _small_phasor(-2 * np.pi * frequency * late)
    return plus * shift, cross * shift


@compiled
def _transfer(phase: float, along: float) -> complex:
    """The mean of the light's way out and its way back. ``phase`` is pi f L / c."""
    if phase == 0:
        return 1 + 0j
    out, back = phase * (1 - along), phase * (1 + along)
    first, second = _small_phasor(out), _small_phasor(-back)
    return (first * _sinc(back, -second.imag) + second * _sinc(out, first.imag)) * 0.5


@compiled
def _small_phasor(angle: float) -> complex:
    """Most angles here are small, and then a series is good to 1e-9 at a fifth of the cost."""
    square = angle * angle
    if square > 0.04:
        return phasor(angle)
    cosine = 1 - square * (1 / 2 - square * (1 / 24 - square * (1 / 720)))
    return complex(cosine, angle * (1 - square * (1 / 6 - square * (1 / 120 - square / 5040))))


@compiled
def _sinc(angle: float, sine: float) -> float:
    return sine / angle if abs(angle) > 1e-9 else 1.0


@compiled
def _responses(
    geometry: FloatArray, hours: FloatArray, decs: FloatArray,
    turns: ComplexArray, frequencies: FloatArray,
) -> ComplexArray:  # fmt: skip
    values = np.empty((len(hours), len(geometry) - 1, 2, len(frequencies)), dtype=np.complex128)
    for i in range(len(hours)):
        hour, cos_d, sin_d = phasor(hours[i]), math.cos(decs[i]), math.sin(decs[i])
        frame = delay(geometry[-1], hour.real, hour.imag, cos_d, sin_d)
        for k in range(len(geometry) - 1):
            place = geometry[k]
            lag = delay(place, hour.real, hour.imag, cos_d, sin_d)
            on_arrival = complex(1, EARTH_RATE * (lag - frame))
            for j in range(len(frequencies)):
                values[i, k, 0, j], values[i, k, 1, j] = response_at(
                    place, hour * turns[j], on_arrival, cos_d, sin_d, lag, frequencies[j]
                )
    return values
