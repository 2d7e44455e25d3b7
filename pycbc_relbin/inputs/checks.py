"""Whether data and PSDs, however they were made, are fit for the likelihood."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pycbc.types import FrequencySeries

from pycbc_relbin.errors import InputError

ByDetector = Mapping[str, FrequencySeries]
Cutoffs = Mapping[str, Any] | None


def checked_band(
    det: str, low: float | None, high: float | None, nyquist: float
) -> tuple[float, float]:
    """The band in Hz, which ends at the Nyquist frequency if ``high`` is None."""
    if low is None or not low > 0:
        raise InputError(f"low-frequency-cutoff of {det} is {low}. Give a positive frequency.")
    for option, cutoff in (("low", low), ("high", high)):
        if cutoff is not None and not cutoff <= nyquist * (1 + 1e-12):
            raise InputError(
                f"{option}-frequency-cutoff of {det} is {cutoff:g} Hz, above the Nyquist "
                f"frequency of its data, {nyquist:g} Hz. Lower it, or raise sample-rate."
            )
    high = nyquist if high is None else high
    if high <= low:
        raise InputError(
            f"The band of {det} is empty. Set low-frequency-cutoff, now {low:g} Hz, below "
            f"high-frequency-cutoff, now {high:g} Hz."
        )
    return low, high


def check_data(data: ByDetector, psds: ByDetector | None, low: Cutoffs, high: Cutoffs) -> None:
    """Raise an InputError unless, in each detector's band, data are finite and the PSD positive.

    An infinite PSD is a notch, and passes. Nothing the size of the data is allocated.
    """
    if not data:
        raise InputError("There are no data. Name at least one detector in instruments.")
    for det, series in data.items():
        if not isinstance(series, FrequencySeries):
            raise InputError(
                f"The data of {det} must be a FrequencySeries: use to_frequencyseries."
            )
        band = band_of(det, series, low, high)
        if not np.isfinite(series.numpy()[band].sum()):
            raise InputError(
                f"The strain of {det} has NaN or infinite values. "
                f"Analyse times at which {det} was observing, or leave it out."
            )
        if psds is not None:
            _check_psd(det, psds.get(det), series, band)


def band_of(det: str, series: FrequencySeries, low: Cutoffs, high: Cutoffs) -> slice:
    nyquist = (len(series) - 1) * series.delta_f
    first, last = checked_band(det, _cutoff(low, det), _cutoff(high, det), nyquist)
    band = slice(int(first / series.delta_f), int(last / series.delta_f))
    if band.start == band.stop:
        raise InputError(f"The band of {det} holds no frequency sample. Widen it, or add data.")
    return band


def _cutoff(cutoffs: Cutoffs, det: str) -> float | None:
    try:  # not `get`, which misses the value that PyCBC keeps for all detectors as a default
        return None if cutoffs is None else cutoffs[det]
    except KeyError:
        return None


def _check_psd(det: str, psd: FrequencySeries | None, data: FrequencySeries, band: slice) -> None:
    if psd is None:
        raise InputError(f"{det} has data but no PSD. Give it one.")
    if len(psd) != len(data) or not np.isclose(psd.delta_f, data.delta_f, rtol=1e-9, atol=0):
        raise InputError(
            f"The PSD of {det} has {len(psd)} samples {psd.delta_f:g} Hz apart, and its data "
            f"{len(data)} samples {data.delta_f:g} Hz apart. Use pycbc.psd.interpolate."
        )
    values = psd.numpy()[band]
    least = values.min()
    if least == np.inf:
        raise InputError(f"The PSD of {det} is infinite throughout the band. Leave {det} out.")
    if not least > 0:
        bad = np.flatnonzero(~(values > 0))
        first, last = (band.start + bad[[0, -1]]) * psd.delta_f
        raise InputError(
            f"The PSD of {det} is zero, negative or NaN between {first:g} and {last:g} Hz. Move "
            "the cut-offs or correct the PSD; to leave frequencies out, make it infinite there."
        )
