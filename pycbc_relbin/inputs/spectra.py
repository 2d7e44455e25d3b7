"""A detector's noise spectrum from a file, checked and put on the frequencies of its data."""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pycbc import DYN_RANGE_FAC
from pycbc.psd import from_numpy_arrays, inverse_spectrum_truncation
from pycbc.types import FrequencySeries

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.inputs.averaging import average_where_finer
from pycbc_relbin.inputs.columns import ASD_RANGE, choose_curve
from pycbc_relbin.inputs.curves import read_curves


@dataclass(frozen=True)
class Spectrum:
    """A PSD at increasing frequencies. It is positive, and infinite in a notch."""

    frequencies: FloatArray
    psd: FloatArray

    def without_notches(self) -> tuple[FloatArray, FloatArray]:
        finite = np.isfinite(self.psd)
        return self.frequencies[finite], self.psd[finite]


def read_spectrum(
    path: Path, option: str, low: float, high: float, det: str = "", column: str | None = None
) -> Spectrum:
    """The curve of ``det`` in the file of ``option``: an ASD, unless that is ``psd-file``.

    ``column`` is the detector's ``psd-column``.

    Raises
    ------
    InputError
        If there is no one such curve, or it is not positive in the band, or is the other kind.
    """
    is_asd = option != "psd-file"
    curve = choose_curve(read_curves(path), f"{option} {path}", is_asd, det, column)
    frequencies, values = curve.frequencies, curve.values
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
    least = (seen if len(seen) else values).min()
    if is_asd and least < ASD_RANGE[0]:
        cure = "Give it as psd-file" if option == "asd-file" else "Take its square root"
        raise InputError(f"{option} {path} goes down to {least:.1e}, so it is a PSD. {cure}.")
    if not is_asd and ASD_RANGE[0] < least < ASD_RANGE[1]:
        raise InputError(
            f"{option} {path} only goes down to {least:.1e}, so it is an ASD. Give it as asd-file."
        )
    if least >= ASD_RANGE[1]:
        warnings.warn(
            f"{option} {path} only goes down to {least:.1e}, far above any detector's noise. If "
            f"a PyCBC search wrote it, divide it by {DYN_RANGE_FAC ** (1 if is_asd else 2):.6e}, "
            "which comes from pycbc.DYN_RANGE_FAC.",
            RelbinWarning,
            stacklevel=2,
        )
    # A stand-in for zero outside the band would swamp a truncated inverse spectrum.
    real = values > 1e-6 * least
    return Spectrum(frequencies[real], values[real] ** 2 if is_asd else values[real])


def psd_from_file(
    options: argparse.Namespace, data: FrequencySeries, low: float, high: float, det: str = ""
) -> FrequencySeries:
    """What PyCBC makes of ``psd-file`` or ``asd-file``, but infinite where the file is or ends.

    Where the file is finer than the data, it is averaged and not sampled.
    """
    option = "psd-file" if options.psd_file else "asd-file"
    path = Path(options.psd_file or options.asd_file)
    spectrum = read_spectrum(path, option, low, high, det, options.psd_column)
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
    # A truncated inverse spectrum cannot hold a line that is narrower than this.
    width = max(data.delta_f, 1 / (options.psd_inverse_length or np.inf))
    average_where_finer(psd.numpy()[first:], grid[first:], *spectrum.without_notches(), width)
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
