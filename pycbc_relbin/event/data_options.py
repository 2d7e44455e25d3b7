"""The choice of segment, band, gates and PSD, as the options of ``[data]`` and ``[model]``."""

import logging
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from pycbc_relbin.event.detector import AFTER, HIGH_PASS, PAD, Detector
from pycbc_relbin.event.draft import Draft
from pycbc_relbin.event.finding import HEAVIEST_NEUTRON_STARS, Signal, chirp_time, frequency_before
from pycbc_relbin.event.noise import LOWEST, SEGMENT
from pycbc_relbin.inputs.paths import Entry, join_entries
from pycbc_relbin.results.files import atomic_path

_HIGHEST_FOR_BLACK_HOLES = 800.0  # Hz
_RATES = (512, 1024, 2048, 4096)
_LEAST_SECONDS, _RINGDOWN = 2, 0.3

logger = logging.getLogger(__name__)


def add_data(draft: Draft, detectors: Sequence[Detector], signal: Signal, folder: Path) -> float:
    """It writes the PSDs, and returns the lowest frequency."""
    trigger, lightest = int(signal.arrival), signal.chirp_masses[0]
    rooms = {d.name: signal.arrival - d.span[0] - _RINGDOWN for d in detectors}
    lows = {d.name: max(d.band[0], frequency_before(lightest, rooms[d.name])) for d in detectors}
    most = math.inf if signal.mchirp < HEAVIEST_NEUTRON_STARS else _HIGHEST_FOR_BLACK_HOLES
    highs = {d.name: min(d.band[1], most) for d in detectors}
    seconds = max(chirp_time(lightest, min(lows.values())) + _RINGDOWN, _LEAST_SECONDS)
    starts = {d.name: max(math.floor(signal.arrival - seconds), d.span[0]) for d in detectors}
    end = min(trigger + AFTER, *(d.span[1] for d in detectors))

    draft.add("data", {"instruments": " ".join(d.name for d in detectors)})
    paths = [Entry(d.name, path) for d in detectors for path in d.source.paths]
    draft.add("data", {"frame-files": join_entries("data", paths)})
    draft.add("data", {"channel-name": " ".join(d.source.channel for d in detectors)})
    draft.add("data", {"trigger-time": trigger}, "The whole second in which the signal was found.")
    draft.add(
        "data",
        {
            "analysis-start-time": _each({name: t - trigger for name, t in starts.items()}),
            "analysis-end-time": end - trigger,
        },
        "Seconds from trigger-time: enough for the lightest binary of the prior, from "
        "low-frequency-cutoff on.",
    )
    rate = next((rate for rate in _RATES if 0.4 * rate >= max(highs.values())), _RATES[-1])
    rate = min(rate, *(round(d.strain.sample_rate) for d in detectors))
    draft.add("data", {"sample-rate": rate}, "The lowest that leaves the band untouched.")
    draft.add(
        "data",
        {"strain-high-pass": HIGH_PASS, "pad-data": PAD},
        "This takes out the seismic noise. The filter spoils pad-data seconds at each end.",
    )
    _add_gates(draft, detectors, starts, end)
    _add_psds(draft, detectors, signal, lows, folder)
    for detector in detectors:
        draft.notes += detector.quality.doubts(starts[detector.name], end)
    _add_band(draft, detectors, lows, highs)
    return min(lows.values())


def _each(values: Mapping[str, float]) -> str:
    """One value, or one for each detector."""
    if len(set(values.values())) == 1:
        return f"{next(iter(values.values())):g}"
    return " ".join(f"{name}:{value:g}" for name, value in values.items())


def _add_gates(
    draft: Draft, detectors: Sequence[Detector], starts: Mapping[str, int], end: int
) -> None:
    gates = []
    for detector in detectors:
        first, last = starts[detector.name] - SEGMENT / 2, end + SEGMENT / 2
        for gate in detector.gates:
            glitch = (
                f"{detector.name} has a loud glitch ({gate.sigmas:.0f} sigma) at GPS {gate.time}."
            )
            if first < gate.span[1] and gate.span[0] < last:
                gates.append(f"{detector.name}:{gate.time}:{gate.half_width:g}:{gate.taper:g}")
                draft.notes.append(
                    f"{glitch} It is gated: {2 * gate.half_width:g} s are set to zero."
                )
            else:
                logger.info("%s It needs no gate: the segment and the PSD leave it out.", glitch)
    if gates:
        comment = "Loud glitches, as DETECTOR:GPS:HALF_WIDTH:TAPER, in seconds."
        draft.add("data", {"gate": " ".join(gates)}, comment)


def _add_psds(
    draft: Draft,
    detectors: Sequence[Detector],
    signal: Signal,
    lows: Mapping[str, float],
    folder: Path,
) -> None:
    entries, origins = [], []
    for detector in detectors:
        name = detector.name
        if detector.psd_file:
            entries.append(Entry(name, detector.psd_file))
            origins.append(f"{name}'s is that of --psd.")
            continue
        lasts = signal.arrival - chirp_time(signal.mchirp, lows[name]), signal.arrival + _RINGDOWN
        psd, seconds, is_away = detector.psd_away_from(lasts)
        frequencies = detector.periodograms.frequencies
        rows = (frequencies >= detector.band[0] - 2) & (frequencies <= detector.band[1] + 2)
        with atomic_path(path := folder.absolute() / f"{name}-psd.txt") as partial:
            table = np.transpose([frequencies[rows], psd[rows]])
            np.savetxt(partial, table, ("%.2f", "%.6e"), header="Frequency (Hz), PSD (1/Hz)")
        entries.append(Entry(name, str(path)))
        origins.append(
            f"{name}'s is from {seconds} s {'away from' if is_away else 'with'} the signal."
        )
        if not is_away:
            draft.notes.append(
                f"There is too little data of {name} to estimate its PSD away from the signal. It "
                f"is from {seconds} s that hold the signal, which can make that seem fainter and "
                "farther. Give more strain, or a PSD with --psd."
            )
    if not all(detector.psd_file for detector in detectors):
        origins.append("An estimate is Welch's, without glitches, and smoothed between the lines.")
    draft.add("data", {"psd-file": join_entries("data", entries)}, " ".join(origins))
    comment = "The seconds that the whitening filter lasts, which are added to the segment."
    draft.add("data", {"psd-inverse-length": SEGMENT}, comment)


def _add_band(
    draft: Draft,
    detectors: Sequence[Detector],
    lows: Mapping[str, float],
    highs: Mapping[str, float],
) -> None:
    reasons = []
    for detector in detectors:
        name = detector.name
        if lows[name] > detector.band[0]:
            reasons.append(
                f"The data of {name} start too late to hold the signal from {detector.band[0]:g} "
                f"Hz, so it is analysed from {lows[name]:g} Hz. More strain would give more SNR."
            )
        elif lows[name] > LOWEST:
            reasons.append(
                f"The data or the PSD of {name} were filtered, so it is analysed from "
                f"{lows[name]:g} Hz."
            )
    draft.notes += reasons
    comment = f"In Hz. The catalogues start at {LOWEST:g}; it is higher only if the data demand it."
    draft.add("model", {"low-frequency-cutoff": _each(lows)}, comment)
    comment = "Above the signal, or else below where the data were filtered or resampled."
    draft.add("model", {"high-frequency-cutoff": _each(highs)}, comment)
