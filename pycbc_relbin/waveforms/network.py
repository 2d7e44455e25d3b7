"""Antenna patterns and arrival times, in PyCBC's conventions.

A response is one complex number, ``F+ + i Fx``. Times are counted from ``origin``, a GPS time
near the signal, because a double resolves a GPS time only to 2e-7 s.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import lal
import numpy as np
from astropy.units import sday
from pycbc.detector import Detector, get_available_detectors

from pycbc_relbin.arrays import ComplexArray, FloatArray, Params
from pycbc_relbin.compiled import compiled
from pycbc_relbin.errors import InputError

LOCATION = ("tc", "ra", "dec", "polarization")
EARTH_RATE = 2 * np.pi / lal.DAYSID_SI
EARTH_LIGHT_TIME = 0.0215  # from the centre to any detector, rounded up
_COLUMNS, _LENGTHS = 17, [12, 16]  # of `Network.geometry`
# A GPS time and the sidereal angle then, from which PyCBC's detectors count with astropy's day.
# Asking them for it would load astropy's tables of the Earth's orientation, which takes seconds.
_SIDEREAL_EPOCH, _SIDEREAL_DAY = (1126259462.0, 2.4565223263640887), float(sday.si.scale)


@dataclass(frozen=True)
class Network:
    """``geometry`` has a row for each detector, then one for the frame in which ``tc`` is given.

    A row is the response tensor's xx, yy, zz, xy, xz, yz, then the place in light-seconds. Each
    arm follows: a unit vector, and a length in light-seconds, or 0 if that is left out.
    """

    geometry: FloatArray
    origin: float
    sidereal_angle: float  # at the origin
    on_earth: bool = True

    @classmethod
    def of_own_response(cls, count: int, origin: float) -> "Network":
        """For a waveform that has been through its detectors: each passes h+ as it is."""
        geometry = np.zeros((count + 1, _COLUMNS))
        geometry[:, 2] = -1
        return cls(geometry, origin, 0.0, on_earth=False)

    def direction(self, params: Params) -> tuple[Any, Any, Any]:
        """``ra``, ``dec`` and ``polarization``."""
        return (
            (params["ra"], params["dec"], params["polarization"])
            if self.on_earth
            else (0.0, 0.0, 0.0)
        )

    @classmethod
    def of(cls, names: Sequence[str], static: Params, origin: float) -> "Network":
        frame = static.get("tc_ref_frame", "geocentric")
        known = get_available_detectors()
        if frame != "geocentric" and frame not in known:
            raise InputError(f"tc_ref_frame = {frame}: give geocentric or a detector, such as H1.")
        if unknown := sorted(set(names) - set(known)):
            raise InputError(
                f"PyCBC knows no detector {unknown[0]}. It knows {', '.join(sorted(known))}. "
                "Describe one of your own in a file, and name that in PYCBC_DETECTOR_CONFIG."
            )
        geometry = np.zeros((len(names) + 1, _COLUMNS))
        detectors = [Detector(name) for name in [*names, frame] if name != "geocentric"]
        for row, detector in zip(geometry, detectors, strict=False):
            row[:6] = np.asarray(detector.response)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
            row[6:9] = detector.location / lal.C_SI
            for arm, name in zip(row[9:].reshape(2, 4), "xy", strict=True):
                arm[:] = *detector.info[f"{name}vec"], detector.info[f"{name}length"] / lal.C_SI
        turns = (origin - _SIDEREAL_EPOCH[0]) / _SIDEREAL_DAY
        angle = (_SIDEREAL_EPOCH[1] + 2 * np.pi * turns) % (2 * np.pi)
        return cls(geometry, origin, angle)

    def from_origin(self, origin: float) -> "Network":
        angle = self.sidereal_angle + EARTH_RATE * (origin - self.origin)
        return replace(self, origin=origin, sidereal_angle=angle)

    def only(self, detectors: Sequence[int]) -> "Network":
        return replace(self, geometry=self.geometry[[*detectors, -1]])

    def with_short_arms(self) -> "Network":
        """In the limit of long wavelengths."""
        geometry = self.geometry.copy()
        geometry[:, _LENGTHS] = 0
        return replace(self, geometry=geometry)

    @property
    def has_long_arms(self) -> bool:
        """Whether any is longer than those of today's detectors."""
        return bool(self.arm_lengths.max() > 5e3 / lal.C_SI)

    @property
    def places(self) -> FloatArray:
        """Of each detector, and last of the frame of ``tc``, in light-seconds."""
        return self.geometry[:, 6:9]

    @property
    def arm_lengths(self) -> FloatArray:
        """Each detector's longer one, in light-seconds."""
        return self.geometry[:-1, _LENGTHS].max(axis=1)

    def light_times(self, detector: int) -> FloatArray:
        """From one detector to each."""
        return np.linalg.norm(self.places[:-1] - self.places[detector], axis=1)

    def look(
        self, ra: FloatArray | float, dec: FloatArray | float, time: float = 0.0
    ) -> tuple[ComplexArray, FloatArray]:
        """Responses at polarisation 0, and delays after ``tc``; both are (direction, detector)."""
        return _look(self.geometry, *self.hour_angles(ra, dec, time))

    def hour_angles(
        self, ra: FloatArray | float, dec: FloatArray | float, time: float
    ) -> tuple[FloatArray, FloatArray]:
        """At Greenwich; and the declinations, of the same length."""
        hour = self.sidereal_angle + EARTH_RATE * time - np.atleast_1d(ra)
        dec = np.array(dec, dtype=float, ndmin=1, copy=None)
        if len(hour) != len(dec):
            hour, dec = (np.array(x) for x in np.broadcast_arrays(hour, dec))
        return hour, dec


@compiled
def response(row: FloatArray, cos_h: float, sin_h: float, cos_d: float, sin_d: float) -> complex:
    """``F+ + i Fx`` at polarisation 0, from the hour angle ``h`` and the declination ``d``."""
    x = complex(-sin_h, -cos_h * sin_d)
    y = complex(-cos_h, sin_h * sin_d)
    z = complex(0, cos_d)
    diagonal = row[0] * (x * x) + row[1] * (y * y) + row[2] * (z * z)
    return diagonal + 2 * (row[3] * (x * y) + row[4] * (x * z) + row[5] * (y * z))


@compiled
def delay(row: FloatArray, cos_h: float, sin_h: float, cos_d: float, sin_d: float) -> float:
    """Seconds by which the signal reaches a place after it reaches the Earth's centre."""
    return -(cos_d * (row[6] * cos_h - row[7] * sin_h) + row[8] * sin_d)


@compiled
def _look(
    geometry: FloatArray, hour: FloatArray, dec: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    shape = (len(hour), len(geometry) - 1)
    responses, delays = np.empty(shape, dtype=np.complex128), np.empty(shape)
    for i in range(len(hour)):
        angles = (math.cos(hour[i]), math.sin(hour[i]), math.cos(dec[i]), math.sin(dec[i]))
        frame = delay(geometry[-1], *angles)
        for k in range(shape[1]):
            delays[i, k] = delay(geometry[k], *angles) - frame
            arrived = complex(angles[0], angles[1]) * complex(1, EARTH_RATE * delays[i, k])
            responses[i, k] = response(geometry[k], arrived.real, arrived.imag, *angles[2:])
    return responses, delays
