"""The choice of segment, band, gates and PSD, as the options of ``[data]`` and ``[model]``."""

import logging
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from pycbc_relbin.event.detector import AFTER, HIGH_PASS, PAD, Detector, Excision
from pycbc_relbin.event.draft import Draft
from pycbc_relbin.event.finding import HEAVIEST_NEUTRON_STARS, Signal, chirp_time, frequency_before
from pycbc_relbin.event.psd import LOWEST, SEGMENT, Span
from pycbc_relbin.inputs.paths import Entry, join_entries
from pycbc_relbin.store.files import atomic_path, new_hdf, write_text

_HIGHEST_FOR_BLACK_HOLES = 800.0  # Hz
_RATES = (512, 1024, 2048, 4096)
_LEAST_SECONDS, _RINGDOWN = 2, 0.3

logger = logging.getLogger(__name__)


def add_data(
    draft: Draft, detectors: Sequence[Detector], signal: Signal, folder: Path
) -> dict[str, Span]:
    """It writes the PSDs, and returns each detector's band."""
    trigger, lightest = int(signal.arrival), signal.chirp_masses[0]
    rooms = {d.name: signal.arrival - d.span[0] - _RINGDOWN for d in detectors}
    lows = {d.name: max(d.band[0], frequency_before(lightest, rooms[d.name])) for d in detectors}
    most = math.inf if signal.mchirp < HEAVIEST_NEUTRON_STARS else _HIGHEST_FOR_BLACK_HOLES
    highs = {d.name: min(d.band[1], most) for d in detectors}
    seconds = max(chirp_time(lightest, min(lows.values())) + _RINGDOWN, _LEAST_SECONDS)
    starts = {d.name: max(math.floor(signal.arrival - seconds), d.span[0]) for d in detectors}
    end = min(trigger + AFTER, *(d.span[1] for d in detectors))

    draft.add("data", {"instruments": " ".join(d.name for d in detectors)})
    gates = {d.name: _gates_within(d, starts[d.name], end) for d in detectors}
    _add_strain(draft, detectors, gates, folder)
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
    _add_gates(draft, gates, _lasts(signal, min(lows.values())), folder)
    _add_psds(draft, detectors, signal, lows, folder)
    for detector in detectors:
        draft.notes += detector.quality.doubts(starts[detector.name], end)
    _add_band(draft, detectors, lows, highs)
    return {name: (lows[name], highs[name]) for name in lows}


def _each(values: Mapping[str, float]) -> str:
    """One value, or one for each detector."""
    if len(set(values.values())) == 1:
        return f"{next(iter(values.values())):g}"
    return " ".join(f"{name}:{value:g}" for name, value in values.items())


def _glitch(name: str, gate: Excision) -> str:
    return f"{name} has a loud glitch ({gate.sigmas:.0f} sigma) at GPS {gate.time}."


def _gates_within(detector: Detector, start: int, end: int) -> list[Excision]:
    gates = []
    for gate in detector.gates:
        if start - SEGMENT / 2 < gate.span[1] and gate.span[0] < end + SEGMENT / 2:
            gates.append(gate)
        else:
            glitch = _glitch(detector.name, gate)
            logger.info("%s It needs no gate: the segment and the PSD leave it out.", glitch)
    return gates


def _add_strain(
    draft: Draft, detectors: Sequence[Detector], gates: Mapping[str, list[Excision]], folder: Path
) -> None:
    entries = []
    for detector in detectors:
        name, paths = detector.name, detector.source.paths
        if holes := [gate for gate in gates[name] if not gate.taper]:
            paths = [str(path := folder.resolve() / f"{name}-inpainted.hdf5")]
            _write_strain(detector, path)
            draft.notes += [
                f"{_glitch(name, hole)} It is gated by inpainting {2 * hole.half_width:g} s, in "
                f"{path.name}, since zeros would spread the spectral lines. Any signal in that "
                "time is lost, and the waveform is not gated to match."
                for hole in holes
            ]
        entries += [Entry(name, path) for path in paths]
    draft.add("data", {"frame-files": join_entries("data", entries)})
    draft.add("data", {"channel-name": " ".join(d.source.channel for d in detectors)})


def _write_strain(detector: Detector, path: Path) -> None:
    """In GWOSC's layout, with something for the filters to spoil at each end."""
    strain = detector.strain
    with new_hdf(path) as file:
        file["meta/Detector"] = detector.name
        file["strain/Strain"] = np.pad(strain.numpy(), round(PAD * strain.sample_rate), "reflect")
        start = round(float(strain.start_time)) - PAD
        file["strain/Strain"].attrs.update(Xstart=start, Xspacing=strain.delta_t)


def _add_gates(
    draft: Draft, gates: Mapping[str, list[Excision]], signal: Span, folder: Path
) -> None:
    """Only on the ``signal`` is the waveform gated too, since that costs time and accuracy."""
    words, entries = [], []
    for name, own in gates.items():
        lines = []
        for gate in (gate for gate in own if gate.taper):
            seconds = 2 * gate.half_width
            draft.notes.append(f"{_glitch(name, gate)} It is gated: {seconds:g} s are set to zero.")
            numbers = [f"{number:.13g}" for number in (gate.time, gate.half_width, gate.taper)]
            if gate.span[0] < signal[1] and signal[0] < gate.span[1]:
                words.append(":".join([name, *numbers]))
            else:
                lines.append(" ".join(numbers) + "\n")
        if lines:
            write_text(path := folder.resolve() / f"{name}-gates.txt", "".join(lines))
            entries.append(Entry(name, str(path)))
    if words:
        comment = "Loud glitches on the signal, as DETECTOR:GPS:HALF_WIDTH:TAPER, in seconds."
        draft.add("data", {"gate": " ".join(words)}, comment)
    if entries:
        comment = "A gate on each loud glitch beside the signal: GPS time, half-width and taper."
        draft.add("data", {"gating-file": join_entries("data", entries)}, comment)


def _lasts(signal: Signal, f_lower: float) -> Span:
    return signal.arrival - chirp_time(signal.mchirp, f_lower), signal.arrival + _RINGDOWN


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
        psd, seconds, is_away = detector.psd_away_from(_lasts(signal, lows[name]))
        frequencies = detector.periodograms.frequencies
        rows = (frequencies >= detector.band[0] - 2) & (frequencies <= detector.band[1] + 2)
        with atomic_path(path := folder.resolve() / f"{name}-psd.txt") as partial:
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
