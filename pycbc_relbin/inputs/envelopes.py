"""Calibration envelopes, as LIGO, Virgo and KAGRA distribute them.

A row has a frequency, and then a factor on the amplitude and a phase in radians: the median, the
median less one standard deviation, and the median plus one. They correct either the data or the
template, and the one is the inverse of the other.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.errors import InputError

CONVENTIONS = ("data", "template")
_COLUMNS = 7
_SLACK = 0.01  # by which a band may pass the file's ends, as a share of the frequency


def usual_convention(detector: str) -> str:
    return "template" if detector == "V1" else "data"


@dataclass(frozen=True)
class Envelope:
    """Of the correction to the template, as (median or lower or upper, frequency)."""

    path: Path
    frequencies: FloatArray
    amplitudes: FloatArray
    phases: FloatArray

    @classmethod
    def read(cls, path: Path, convention: str) -> "Envelope":
        if not path.is_file():
            raise InputError(f"--calibration: there is no file {path}. Correct the path.")
        try:
            table = np.loadtxt(path, ndmin=2, comments=("#", "%"))
        except ValueError:
            table = np.empty((0, 0))
        if table.shape[1] != _COLUMNS or len(table) < 2 or not np.isfinite(table).all():
            raise InputError(
                f"--calibration: {path} is not an envelope. That has {_COLUMNS} columns: "
                "the frequency, then the amplitude and the phase at the median, at -1 sigma and at "
                "+1 sigma."
            )
        frequencies, *columns = table[np.argsort(table[:, 0])].T
        amplitudes, phases = np.array(columns[::2]), np.array(columns[1::2])
        if not 0.5 < np.median(amplitudes) < 2:
            raise InputError(
                f"--calibration: the amplitudes in {path} are about {np.median(amplitudes):.2g}. "
                "Give them as factors near 1."
            )
        if convention == "data":
            amplitudes, phases = 1 / amplitudes, -phases
        return cls(path, frequencies, amplitudes - 1, phases)

    def at(self, frequencies: FloatArray) -> dict[str, FloatArray]:
        """For the amplitude and the phase, rows of a mean and a standard deviation."""
        own, low, high = self.frequencies, frequencies[0], frequencies[-1]
        if low < own[0] * (1 - _SLACK) or high > own[-1] * (1 + _SLACK):
            raise InputError(
                f"--calibration: {self.path} covers {own[0]:g} to {own[-1]:g} Hz, and the band is "
                f"{low:g} to {high:g} Hz. Give an envelope that covers it."
            )
        errors = {}
        for kind, table in (("amplitude", self.amplitudes), ("phase", self.phases)):
            median, lower, upper = (np.interp(frequencies, own, row) for row in table)
            if not np.all(width := np.abs(upper - lower) / 2):
                raise InputError(
                    f"--calibration: in {self.path}, the {kind} has no uncertainty at some "
                    "frequencies. Give its values at -1 and +1 sigma, in the last four columns."
                )
            errors[kind] = np.column_stack([median, width])
        return errors
