"""Taking loud glitches out of a detector's strain.

A gate is best, since the model gates the waveform alike. But it also chops the spectral lines,
which then spread into the band. If they are strong, the glitch is cut out and the hole is filled
with what the noise around it predicts (inpainting).
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from pycbc.strain.gate import gate_and_paint
from pycbc.types import FrequencySeries

from pycbc_relbin.event.detector import (
    AFTER,
    LONGEST_SIGNAL,
    PAD,
    Detector,
    Excision,
    NoGoodDataError,
    needed,
)
from pycbc_relbin.event.psd import SEGMENT, Span
from pycbc_relbin.inputs.bad_noise import find_glitches, height_between

_MERGER = 0.15  # seconds around the time of the event, in which a burst may be the signal
# Half-widths and tapers, in seconds, in the order in which they are tried.
_GATES = ((1 / 16, 1 / 8), (1 / 8, 1 / 8), (1 / 8, 1 / 4), (1 / 4, 1 / 4), (1 / 2, 1 / 2))
_HOLES = (1 / 16, 1 / 8, 1 / 4, 1 / 2)
_NOISE = 6.0  # sigma, which noise hardly ever reaches within a second


def without_glitches(detector: Detector, window: Span) -> Detector:
    """Where one cannot be taken out, the data start after it. The event is within ``window``."""
    while glitch := _loudest(detector, window):
        time, sigmas = round(float(glitch[0]), 3), float(glitch[1])
        if mended := next(filter(_is_quiet, _attempts(detector, time, sigmas, window)), None):
            detector = mended
        elif time + 1 < needed(window)[0] + PAD:
            later = detector.strain.time_slice(int(time) + 1, detector.strain.end_time)
            detector = replace(detector, strain=later)
        else:
            raise NoGoodDataError(
                f"{detector.name} has a loud glitch ({sigmas:.0f} sigma) at GPS {time:.3f}, which "
                "is too long or too near the merger to be gated."
            )
    return detector


def _whitenable(detector: Detector, span: Span) -> tuple[FrequencySeries, FrequencySeries, slice]:
    data, psd = detector.spectrum(*span)
    return data, psd, slice(*(int(edge / data.delta_f) for edge in detector.band))


def _overlap(first: Span, second: Span) -> bool:
    return first[0] < second[1] + _MERGER and second[0] - _MERGER < first[1]


def _loudest(detector: Detector, window: Span) -> tuple[float, float] | None:
    """Its time and height."""
    found = find_glitches(*_whitenable(detector, (window[0] - LONGEST_SIGNAL, window[1] + AFTER)))
    return next((each for each in found if not _overlap((each[0], each[0]), window)), None)


def _attempts(detector: Detector, time: float, sigmas: float, window: Span) -> Iterator[Detector]:
    if any(gate.span[0] < time < gate.span[1] for gate in detector.gates):
        return
    for half_width, taper in (*_GATES, *((half_width, 0.0) for half_width in _HOLES)):
        if not _overlap((gate := Excision(time, half_width, taper, sigmas)).span, window):
            gated = replace(detector, gates=[*detector.gates, gate])
            yield gated if taper else _inpainted(gated, gate)


def _is_quiet(detector: Detector) -> bool:
    """Around its last gate."""
    start, end = detector.gates[-1].span
    near = _whitenable(detector, (start - SEGMENT, end + SEGMENT))
    return height_between(*near, start - _MERGER, end + _MERGER) < _NOISE


def _inpainted(detector: Detector, hole: Excision) -> Detector:
    data, psd, band = _whitenable(detector, (hole.time - SEGMENT, hole.time + SEGMENT))
    # Where a filter has emptied the spectrum, the fill would be fitted to rounding errors.
    psd.data[:] = np.maximum(psd.numpy(), psd.numpy()[band].min())
    near, strain = data.to_timeseries(), detector.strain.copy()
    first, last = (round((time - float(near.start_time)) * near.sample_rate) for time in hole.span)
    offset = round(float(near.start_time - strain.start_time) * near.sample_rate)
    painted = gate_and_paint(near, first, last, 1 / psd)
    strain.data[offset + first : offset + last] = painted.numpy()[first:last]
    return replace(detector, strain=strain)
