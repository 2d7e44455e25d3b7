"""What the whitened data show to be amiss: a loud glitch, or a PSD that is not the noise's."""

import warnings

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from pycbc.types import FrequencySeries

from pycbc_relbin.arrays import BoolArray, FloatArray
from pycbc_relbin.errors import RelbinWarning
from pycbc_relbin.inputs.checks import ByDetector, Cutoffs, band_of

_GLITCH_SIGMAS = 10.0  # Gaussian noise stays under 7 for years
_GLITCH_CONTRAST = 4.0  # over the level on either side, which a chirp raises with itself
_BLOCK_SECONDS = 1 / 16
_SIDE_BLOCKS = 8
_MOST_GLITCHES = 5
_LEVEL = 2.5  # the factor by which the power of the noise may differ from the PSD


def warn_of_bad_noise(
    data: ByDetector, psds: ByDetector, low: Cutoffs, high: Cutoffs, signal_end: float, snr: float
) -> list[str]:
    """Warn, allowing for a signal of ``snr`` that merges at ``signal_end``; return the messages."""
    messages = []
    for det, series in data.items():
        band = band_of(det, series, low, high)
        offsets, peaks, level, count = _whitened_envelope(series, psds[det], band)
        # Noise has a power of 2 at each frequency. In noise-free data there is only the signal's.
        if not 1 / _LEVEL < level < _LEVEL and 2 * count * level > 3 * snr**2 + count / 500:
            messages.append(
                f"The noise of {det} has {level:.2g} times the power that its PSD says, so the "
                f"widths of the posterior will be wrong. {_cure(level)}"
            )
        times = float(series.start_time) + offsets
        blocks_from_merger = np.abs(times - signal_end) * len(peaks) * series.delta_f
        # No signal's envelope is higher than its SNR.
        suspect = (blocks_from_merger > 0.6 * _SIDE_BLOCKS) | (peaks > 1.2 * snr + _GLITCH_SIGMAS)
        for block in _outliers(peaks, suspect & (peaks > _GLITCH_SIGMAS)):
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


def find_glitches(
    series: FrequencySeries, psd: FrequencySeries, band: slice
) -> list[tuple[float, float]]:
    """The GPS times of the loudest bursts, which may be signals, and their heights in sigma."""
    offsets, peaks, _, _ = _whitened_envelope(series, psd, band)
    blocks = _outliers(peaks, peaks > _GLITCH_SIGMAS)
    return [(float(series.start_time) + offsets[block], peaks[block]) for block in blocks]


def height_between(
    series: FrequencySeries, psd: FrequencySeries, band: slice, start: float, end: float
) -> float:
    """That of the whitened strain between two GPS times, in sigma."""
    offsets, peaks, _, _ = _whitened_envelope(series, psd, band)
    times = float(series.start_time) + offsets
    return float(peaks[(times > start) & (times < end)].max(initial=0))


def _cure(level: float) -> str:
    if level < 1:
        return "Use a PSD of these data, from a time near them that has no loud glitch."
    return (
        "If the PSD is that of these data, raise psd-inverse-length, and psd-segment-length to "
        "match: a short whitening filter lets spectral lines through. If not, use one that is."
    )


def _whitened_envelope(
    series: FrequencySeries, psd: FrequencySeries, band: slice
) -> tuple[FloatArray, FloatArray, float, int]:
    """In each short block of time, when the whitened strain's envelope peaks, and how high.

    Then its typical power over that which the PSD predicts, and the number of frequencies.
    """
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
    count = int(np.count_nonzero(weight))
    # The lower quartile, because the ends of the data ring and a signal adds power.
    quartile = float(np.quantile(envelope[:, :: block_length // 16 + 1], 0.25))
    level = quartile**2 / (-2 * np.log(0.75) * count)
    peaks = envelope.max(axis=1) / np.sqrt(len(whitened))
    return loudest / (blocks * series.delta_f), peaks, level, count


def _outliers(peaks: FloatArray, suspect: BoolArray) -> list[int]:
    """The ``suspect`` blocks far above both their sides: one for each burst, loudest first."""
    if len(peaks) <= 2 * _SIDE_BLOCKS:
        return []
    # The ends are left out: the jump where the data wrap around rings there.
    inner = np.arange(_SIDE_BLOCKS, len(peaks) - _SIDE_BLOCKS)
    loud = inner[suspect[inner]]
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
