"""Noise spectra from text: a column of frequencies and one of PSD or ASD values."""

import argparse
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pycbc.psd import from_numpy_arrays, inverse_spectrum_truncation
from pycbc.types import FrequencySeries

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.inputs.text import read_lines, table_fields

# The least value of any detector's strain ASD, ground or space, lies well inside this range.
# Its square lies well below.
_ASD_RANGE = (1e-30, 1e-16)


@dataclass(frozen=True)
class Spectrum:
    """A PSD at increasing frequencies. It is positive, and infinite in a notch."""

    frequencies: FloatArray
    psd: FloatArray

    def without_notches(self) -> tuple[FloatArray, FloatArray]:
        finite = np.isfinite(self.psd)
        return self.frequencies[finite], self.psd[finite]


def read_spectrum(path: Path, option: str, low: float, high: float) -> Spectrum:
    """The file of ``option``, which is an ASD unless that is ``psd-file``.

    Raises
    ------
    InputError
        If it is not such a table, is not positive from ``low`` to ``high``, or is the other kind.
    """
    frequencies, values = _columns(path)
    in_band = (frequencies >= low) & (frequencies < high)
    usable = (values > 0) & (frequencies > 0)
    if (bad := in_band & ~usable).any():
        row = np.argmax(bad)
        raise InputError(
            f"{option} {path} has the value {values[row]:g} at {frequencies[row]:g} Hz, inside the "
            "band. Correct it, move the cut-off, or write inf to leave that frequency out."
        )
    frequencies, values = frequencies[usable], values[usable]
    if np.isfinite(values).sum() < 2 or frequencies[0] >= high or frequencies[-1] <= low:
        raise InputError(
            f"{option} {path} has no values from {low:g} to {high:g} Hz. "
            "Its first column must be the frequency in Hz, and its second the noise."
        )
    seen = values[in_band[usable] & np.isfinite(values)]
    least, is_asd = (seen if len(seen) else values).min(), option != "psd-file"
    if is_asd and least < _ASD_RANGE[0]:
        cure = "Give it as psd-file" if option == "asd-file" else "Take its square root"
        raise InputError(f"{option} {path} goes down to {least:.1e}, so it is a PSD. {cure}.")
    if not is_asd and _ASD_RANGE[0] < least < _ASD_RANGE[1]:
        raise InputError(
            f"{option} {path} only goes down to {least:.1e}, so it is an ASD. Give it as asd-file."
        )
    # A stand-in for zero outside the band would swamp a truncated inverse spectrum.
    real = values > 1e-6 * least
    return Spectrum(frequencies[real], values[real] ** 2 if is_asd else values[real])


def psd_from_file(
    options: argparse.Namespace, data: FrequencySeries, low: float, high: float
) -> FrequencySeries:
    """What PyCBC makes of ``psd-file`` or ``asd-file``, but infinite where the file is or ends."""
    option = "psd-file" if options.psd_file else "asd-file"
    path = Path(options.psd_file or options.asd_file)
    spectrum = read_spectrum(path, option, low, high)
    start = options.psd_low_frequency_cutoff
    start = options.low_frequency_cutoff if start is None else start
    grid = np.arange(len(data)) * data.delta_f

    # Truncation would ring at a sudden end, so gaps are bridged here and cut out afterwards.
    frequencies, values = spectrum.without_notches()
    if frequencies[0] > start:
        frequencies, values = np.r_[start, frequencies], np.r_[values[0], values]
    if frequencies[-1] < grid[-1]:
        frequencies, values = np.r_[frequencies, 2 * grid[-1]], np.r_[values, values[-1]]
    psd = from_numpy_arrays(frequencies, values, len(data), data.delta_f, start)
    first = int(start / data.delta_f)
    psd.data[:first] = psd[first]
    if options.psd_inverse_length:
        sample_rate = (len(data) - 1) * 2 * data.delta_f
        psd = inverse_spectrum_truncation(
            psd,
            int(options.psd_inverse_length * sample_rate),
            which_spectrum=options.invpsd_trunc_which_spectrum,
            low_frequency_cutoff=start,
            low_frequency_fill_value=options.invpsd_trunc_low_freq_fill_value,
            trunc_method=options.invpsd_trunc_method,
        )

    rows = spectrum.frequencies
    if np.isinf(spectrum.psd).any():
        psd.data[np.interp(grid, rows, np.isinf(spectrum.psd), left=0, right=0) > 0] = np.inf
    # A file that stops within one of its own steps of a cut-off is meant to reach it.
    starts_late, ends_early = 2 * rows[0] - rows[1] > low, 2 * rows[-1] - rows[-2] < high
    if starts_late or ends_early:
        psd.data[(starts_late & (grid < rows[0])) | (ends_early & (grid > rows[-1]))] = np.inf
        warnings.warn(
            f"{option} {path} covers {rows[0]:g} to {rows[-1]:g} Hz, but the band is {low:g} to "
            f"{high:g} Hz. The rest is left out of the analysis. Extend the file, or set "
            "low-frequency-cutoff and high-frequency-cutoff to match.",
            RelbinWarning,
            stacklevel=2,
        )
    if options.psd_output:
        psd.save(options.psd_output)
    return psd


def _columns(path: Path) -> tuple[FloatArray, FloatArray]:
    lines = read_lines(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # numpy only warns of an empty file
            table: FloatArray = np.loadtxt(lines, ndmin=2)
    except (ValueError, UserWarning):
        table = _table(path, lines)
    if len(table) < 2 or table.shape[1] < 2:
        raise InputError(f"{path} needs rows of two numbers: the frequency in Hz, and the noise.")
    if table[0, 0] > table[-1, 0]:
        table = table[::-1]
    if (falls := ~(np.diff(table[:, 0]) >= 0)).any():
        row = np.argmax(falls)
        raise InputError(
            f"{path}: {table[row + 1, 0]:g} follows {table[row, 0]:g} in the first column. "
            "It must hold the frequencies in order, with no separator of thousands."
        )
    if table.shape[1] > 2:
        message = f"{path} has {table.shape[1]} columns. As in PyCBC, the second is the noise."
        warnings.warn(message, RelbinWarning, stacklevel=2)
    return table[:, 0], table[:, 1]


def _table(path: Path, lines: list[str]) -> FloatArray:
    """The rows of a file that has a header or other separators than PyCBC reads."""
    rows = []
    for number, line in enumerate(lines, start=1):
        fields = table_fields(line)
        try:
            row = [float(field) for field in fields]
        except ValueError:
            row = []
        if len(row) == 2:
            rows.append(row)
        elif len(row) > 2 or (rows and fields) or _is_damaged_row(fields):
            raise InputError(
                f"{path}, line {number}: '{line.strip()[:60]}' is not two numbers. "
                "Keep only the frequency and the noise, and start any note with '#'."
            )
    return np.array(rows).reshape(-1, 2)


def _is_damaged_row(fields: list[str]) -> bool:
    """Whether a line before the first good row is such a row gone wrong, and not a header."""
    number = r"[\d.]+e[-+]?\d+|\d+\.\d*"
    return len(fields) <= 2 and any(re.fullmatch(number, field.lower()) for field in fields)
