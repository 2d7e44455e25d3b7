"""One detector's strain around an event: its good span, its band and its noise."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from pycbc.detector import get_available_detectors
from pycbc.filter import highpass, resample_to_delta_t
from pycbc.strain import gate_data
from pycbc.types import FrequencySeries, TimeSeries
from scipy.signal.windows import tukey

from pycbc_relbin.arrays import BoolArray, FloatArray
from pycbc_relbin.errors import InputError
from pycbc_relbin.event.psd import SEGMENT, Periodograms, Span
from pycbc_relbin.event.quality import Quality
from pycbc_relbin.event.sources import DetectorFiles
from pycbc_relbin.inputs.frames import read_strain
from pycbc_relbin.inputs.spectra import read_spectrum

HIGH_PASS, PAD = 15, 1  # Hz, and the seconds at each end that filtering spoils
MARGIN = PAD + SEGMENT // 2  # with those that whitening spoils
AFTER = 2  # seconds that are analysed, from the whole second of the event
HIGHEST_RATE = 4096
LONGEST_SIGNAL = 400  # seconds: that of the lightest neutron stars that are searched for
_LEAST_BEFORE = 2  # seconds
_LEAST_SEGMENTS = 8


class NoGoodDataError(InputError):
    """The detector cannot be used, though the others may."""


@dataclass(frozen=True)
class Excision:
    """One with no ``taper`` is a hole, which has been filled in the strain itself."""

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

    source: DetectorFiles
    quality: Quality
    strain: TimeSeries
    periodograms: Periodograms
    band: Span
    steady: BoolArray
    psd: FloatArray
    psd_file: str | None
    gates: list[Excision] = field(default_factory=list)

    @classmethod
    def of(cls, source: DetectorFiles, window: Span, psd_file: str | None) -> "Detector":
        """The event is within ``window``."""
        name, gps = source.detector, sum(window) / 2
        if name not in get_available_detectors():
            raise InputError(f"--strain: PyCBC knows no detector {name}. Name one such as H1.")
        raw = read_strain(source.paths, source.channel, source.start, source.end)
        quality = Quality(source, raw)
        start, end = quality.good_span(gps)
        first, last = needed(window)
        if start > first or end < last:
            held = f"The files of {name} hold only GPS {source.start} to {source.end}."
            causes = " ".join(quality.faults(first, last)) or held
            raise NoGoodDataError(f"{causes} Good data from {first} to {last} are needed.")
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
        return cls(source, quality, strain, periodograms, band, steady, psd, psd_file)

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
        strain = gate_data(strain, [(g.time, g.half_width, g.taper) for g in self.gates if g.taper])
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


def needed(window: Span) -> tuple[int, int]:
    """The least data with which an event in ``window`` can be analysed."""
    return int(window[0]) - _LEAST_BEFORE - MARGIN, int(window[1]) + AFTER + MARGIN - 1


def _filtered(raw: TimeSeries) -> TimeSeries:
    strain = highpass(raw.astype(float), HIGH_PASS)
    if strain.sample_rate > HIGHEST_RATE:
        strain = resample_to_delta_t(strain, 1 / HIGHEST_RATE, method="ldas")
    return highpass(strain, HIGH_PASS).crop(PAD, PAD)
