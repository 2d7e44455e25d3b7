"""Whether data and PSDs, however they were made, are fit for the likelihood."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from pycbc.types import FrequencySeries

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.errors import InputError, RelbinWarning

_Series = Mapping[str, FrequencySeries]
_Cutoffs = Mapping[str, Any] | None

_GLITCH_SIGMAS = 10.0  # Gaussian noise stays under 7 for years
_GLITCH_CONTRAST = 4.0  # over the level on either side, which a chirp raises with itself
_BLOCK_SECONDS = 1 / 16
_SIDE_BLOCKS = 8
_MOST_GLITCHES = 5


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


def check_data(data: _Series, psds: _Series | None, low: _Cutoffs, high: _Cutoffs) -> None:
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
        band = _band(det, series, low, high)
        if not np.isfinite(series.numpy()[band].sum()):
            raise InputError(
                f"The strain of {det} has NaN or infinite values. "
                f"Analyse times at which {det} was observing, or leave it out."
            )
        if psds is not None:
            _check_psd(det, psds.get(det), series, band)


def warn_of_glitches(
    data: _Series, psds: _Series, low: _Cutoffs, high: _Cutoffs, signal_end: float
) -> list[str]:
    """Warn of short, loud bursts away from the merger at ``signal_end``; return the messages."""
    messages = []
    for det, series in data.items():
        band = _band(det, series, low, high)
        offsets, peaks = _whitened_peaks(series, psds[det], band)
        times = float(series.start_time) + offsets
        for block in _outliers(peaks, np.abs(times - signal_end) * len(peaks) * series.delta_f):
            time, gate = times[block], f"{det}:{times[block]:.3f}:0.125:0.125"
            side = "before" if time < signal_end else "after"
            messages.append(
                f"{det} has a loud glitch ({peaks[block]:.0f} sigma) at GPS {time:.3f}, "
                f"{abs(time - signal_end):.2f} s {side} the merger, which can bias the result. "
                f"Use cleaned data, or add 'gate = {gate}' to [data], and the same psd-gate if "
                "the PSD is estimated there."
            )
    for message in messages:
        warnings.warn(message, RelbinWarning, stacklevel=2)
    return messages


def _band(det: str, series: FrequencySeries, low: _Cutoffs, high: _Cutoffs) -> slice:
    nyquist = (len(series) - 1) * series.delta_f
    first, last = checked_band(det, _cutoff(low, det), _cutoff(high, det), nyquist)
    band = slice(int(first / series.delta_f), int(last / series.delta_f))
    if band.start == band.stop:
        raise InputError(f"The band of {det} holds no frequency sample. Widen it, or add data.")
    return band


def _cutoff(cutoffs: _Cutoffs, det: str) -> float | None:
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


def _whitened_peaks(
    series: FrequencySeries, psd: FrequencySeries, band: slice
) -> tuple[FloatArray, FloatArray]:
    """In each short block of time, when the whitened strain's envelope peaks, and how high."""
    weight = np.sqrt(4 * series.delta_f / psd.numpy()[band])
    # A sharp edge would make the loud noise just below the band ring through all the data.
    ramp = np.linspace(0, 1, max(min(band.start // 8, len(weight) // 4), 1) + 2)[1:-1]
    weight[: len(ramp)] *= ramp
    whitened = (series.numpy()[band] * weight).astype(np.complex64)
    block_seconds = max(_BLOCK_SECONDS, 1 / (max(band.start, 1) * series.delta_f))
    blocks = scipy.fft.next_fast_len(max(round(1 / (series.delta_f * block_seconds)), 1))
    block_length = scipy.fft.next_fast_len(-(-len(whitened) // blocks))
    envelope = np.abs(scipy.fft.ifft(whitened, blocks * block_length, norm="forward"))
    envelope = envelope.reshape(blocks, block_length)
    loudest = np.arange(blocks) + envelope.argmax(axis=1) / block_length
    return loudest / (blocks * series.delta_f), envelope.max(axis=1) / np.sqrt(len(whitened))


def _outliers(peaks: FloatArray, blocks_from_merger: FloatArray) -> list[int]:
    """The blocks that stand far above both their sides, loudest first, one for each burst."""
    if len(peaks) <= 2 * _SIDE_BLOCKS:
        return []
    # The ends are left out: the jump where the data wrap around rings there.
    inner = np.arange(_SIDE_BLOCKS, len(peaks) - _SIDE_BLOCKS)
    loud = inner[(peaks[inner] > _GLITCH_SIGMAS) & (blocks_from_merger[inner] > _SIDE_BLOCKS * 0.6)]
    windows = sliding_window_view(peaks, _SIDE_BLOCKS)
    sides = np.median([windows[loud - _SIDE_BLOCKS], windows[loud + 1]], axis=2).max(axis=0)
    candidates = loud[peaks[loud] > _GLITCH_CONTRAST * sides]
    found: list[int] = []
    for block in candidates[np.argsort(-peaks[candidates])]:
        if all(abs(block - other) > _SIDE_BLOCKS for other in found):
            found.append(int(block))
        if len(found) == _MOST_GLITCHES:
            break
    return found
