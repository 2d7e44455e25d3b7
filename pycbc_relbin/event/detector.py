"""One detector's strain around an event: its good span, its band, its glitches and its noise."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from pycbc.detector import get_available_detectors
from pycbc.filter import highpass, resample_to_delta_t
from pycbc.strain import gate_data
from pycbc.types import FrequencySeries, TimeSeries
from scipy.signal.windows import tukey

from pycbc_relbin.arrays import BoolArray, FloatArray
from pycbc_relbin.errors import InputError
from pycbc_relbin.event.noise import SEGMENT, Periodograms, Span
from pycbc_relbin.event.quality import Quality
from pycbc_relbin.event.sources import Source
from pycbc_relbin.inputs.frames import read_strain
from pycbc_relbin.inputs.noise import GLITCH_SIGMAS, find_glitches, height_between
from pycbc_relbin.inputs.spectra import read_spectrum

HIGH_PASS, PAD = 15, 1  # Hz, and the seconds at each end that filtering spoils
MARGIN = PAD + SEGMENT // 2  # with those that whitening spoils
AFTER = 2  # seconds that are analysed, from the whole second of the event
HIGHEST_RATE = 4096
LONGEST_SIGNAL = 400  # seconds: that of the lightest neutron stars that are searched for
_LEAST_BEFORE = 2  # seconds
_MERGER = 0.15  # seconds around the time of the event, in which a burst may be the signal
_GATES = (
    (1 / 16, 1 / 8),
    (1 / 8, 1 / 8),
    (1 / 8, 1 / 4),
    (1 / 4, 1 / 4),
    (1 / 2, 1 / 2),
    (1, 1 / 2),
)
_NOISE = 5.0  # sigma: it seldom passes this within a gate
_LEAST_SEGMENTS = 8


class NoGoodDataError(InputError):
    """The detector cannot be used, though the others may."""


@dataclass(frozen=True)
class Gate:
    time: float
    half_width: float
    taper: float
    sigmas: float

    @property
    def span(self) -> Span:
        reach = self.half_width + self.taper
        return self.time - reach, self.time + reach


@dataclass(frozen=True)
class Detector:
    """``strain`` is filtered as PyCBC will filter it. ``psd`` is at the ``periodograms``' rows."""

    source: Source
    quality: Quality
    strain: TimeSeries
    periodograms: Periodograms
    band: Span
    steady: BoolArray
    psd: FloatArray
    psd_file: str | None
    gates: list[Gate] = field(default_factory=list)

    @classmethod
    def of(cls, source: Source, window: Span, psd_file: str | None) -> "Detector":
        """The event is within ``window``."""
        name, gps = source.detector, sum(window) / 2
        if name not in get_available_detectors():
            raise InputError(f"--strain: PyCBC knows no detector {name}. Name one such as H1.")
        raw = read_strain(source.paths, source.channel, source.start, source.end)
        quality = Quality(source, raw)
        start, end = quality.good_span(gps)
        needed = _needed(window)
        if start > needed[0] or end < needed[1]:
            held = f"The files of {name} hold only GPS {source.start} to {source.end}."
            causes = " ".join(quality.faults(*needed)) or held
            raise NoGoodDataError(f"{causes} Good data from {needed[0]} to {needed[1]} are needed.")
        strain = _filtered(raw.time_slice(start, end))
        periodograms = Periodograms.of(strain)
        band = periodograms.band()
        steady = periodograms.steady(gps, band)
        if psd_file:
            frequencies, values = read_spectrum(
                Path(psd_file), "psd-file", *band, name
            ).without_notches()
            band = max(band[0], np.ceil(frequencies[0])), min(band[1], np.floor(frequencies[-1]))
            psd = np.exp(np.interp(periodograms.frequencies, frequencies, np.log(values)))
        else:
            apart = steady & periodograms.apart_from([window])
            psd = periodograms.psd(apart if apart.any() else steady)
        detector = cls(source, quality, strain, periodograms, band, steady, psd, psd_file)
        return detector._without_glitches(window)

    @property
    def name(self) -> str:
        return self.source.detector

    @property
    def span(self) -> tuple[int, int]:
        """The GPS times that can be analysed."""
        start, end = (round(float(time)) for time in (self.strain.start_time, self.strain.end_time))
        return start + SEGMENT // 2, end - SEGMENT // 2

    def spectrum(self, start: float, end: float) -> tuple[FrequencySeries, FrequencySeries]:
        """The gated data of about these GPS times, and the PSD at the same frequencies."""
        first, last = max(int(start), self.span[0]), min(int(end) + 1, self.span[1])
        strain = self.strain.time_slice(first - SEGMENT // 2, last + SEGMENT // 2).copy()
        strain = gate_data(
            strain, [(gate.time, gate.half_width, gate.taper) for gate in self.gates]
        )
        strain.data *= tukey(len(strain), 2 / strain.duration)
        data = strain.to_frequencyseries()
        psd = np.interp(data.sample_frequencies.numpy(), self.periodograms.frequencies, self.psd)
        return data, FrequencySeries(psd, delta_f=data.delta_f)

    def psd_away_from(self, signal: Span) -> tuple[FloatArray, int, bool]:
        """The PSD, the seconds that it is from, and whether those could leave the signal out."""
        quiet = self.steady & self.periodograms.apart_from([gate.span for gate in self.gates])
        away = quiet & self.periodograms.apart_from([signal])
        is_away = bool(away.sum() >= _LEAST_SEGMENTS)
        used = away if is_away else quiet if quiet.any() else self.steady
        seconds = np.convolve(used, np.ones(SEGMENT - 1)).astype(bool).sum()
        return self.periodograms.psd(used), int(seconds), is_away

    def _whitenable(
        self, start: float, end: float
    ) -> tuple[FrequencySeries, FrequencySeries, slice]:
        data, psd = self.spectrum(start, end)
        return data, psd, slice(*(int(edge / data.delta_f) for edge in self.band))

    def _loudest_glitch(self, window: Span) -> tuple[float, float] | None:
        """Its time and height. A burst at the time of the event may be the signal."""
        found = find_glitches(*self._whitenable(window[0] - LONGEST_SIGNAL, window[1] + AFTER))
        return next((each for each in found if not _overlap((each[0], each[0]), window)), None)

    def _without_glitches(self, window: Span) -> "Detector":
        """Each is gated. If that cannot be done, the data start after it."""
        detector = self
        while glitch := detector._loudest_glitch(window):
            time, sigmas = round(float(glitch[0]), 3), float(glitch[1])
            if gated := detector._gated(time, sigmas, window):
                detector = gated
            elif time + 1 < _needed(window)[0] + PAD:
                later = detector.strain.time_slice(int(time) + 1, detector.strain.end_time)
                detector = replace(detector, strain=later)
            else:
                raise NoGoodDataError(
                    f"{self.name} has a loud glitch ({sigmas:.0f} sigma) at GPS {time:.3f}, which "
                    "is too long or too near the merger to be gated."
                )
        return detector

    def _gated(self, time: float, sigmas: float, window: Span) -> "Detector | None":
        """With the narrowest gate that leaves only noise, or else with that which leaves least."""
        if any(gate.span[0] < time < gate.span[1] for gate in self.gates):
            return None
        tried = []
        for gate in (Gate(time, half_width, taper, sigmas) for half_width, taper in _GATES):
            if not _overlap(gate.span, window):
                gated = replace(self, gates=[*self.gates, gate])
                near = gated._whitenable(time - SEGMENT, time + SEGMENT)
                tried.append((max(height_between(*near, *gate.span), _NOISE), gated))
        height, gated = min(tried, key=lambda each: each[0], default=(np.inf, self))
        return gated if height < GLITCH_SIGMAS else None


def _needed(window: Span) -> tuple[int, int]:
    """The least data with which an event in ``window`` can be analysed."""
    return int(window[0]) - _LEAST_BEFORE - MARGIN, int(window[1]) + AFTER + MARGIN - 1


def _overlap(first: Span, second: Span) -> bool:
    return first[0] < second[1] + _MERGER and second[0] - _MERGER < first[1]


def _filtered(raw: TimeSeries) -> TimeSeries:
    strain = highpass(raw.astype(float), HIGH_PASS)
    if strain.sample_rate > HIGHEST_RATE:
        strain = resample_to_delta_t(strain, 1 / HIGHEST_RATE, method="ldas")
    return highpass(strain, HIGH_PASS).crop(PAD, PAD)
