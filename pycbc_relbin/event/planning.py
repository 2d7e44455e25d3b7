"""From what the user gave to a draft of the config."""

import logging
import math
import re
from pathlib import Path
from typing import NamedTuple

from pycbc_relbin.errors import InputError
from pycbc_relbin.event import catalogue
from pycbc_relbin.event.data_options import add_data
from pycbc_relbin.event.detector import LONGEST_SIGNAL, Detector, NoGoodDataError
from pycbc_relbin.event.download import download
from pycbc_relbin.event.draft import Draft
from pycbc_relbin.event.finding import Signal, find_signal
from pycbc_relbin.event.glitches import without_glitches
from pycbc_relbin.event.priors import add_source
from pycbc_relbin.event.psd import Span
from pycbc_relbin.event.request import Request
from pycbc_relbin.event.sources import StrainFile, sources_around, strain_file
from pycbc_relbin.pipeline.choices import calibration_additions

_FOR_THE_PSD = 128  # seconds on either side of the longest signal
_ROUNDING = 0.15  # seconds: a catalogue gives tenths

logger = logging.getLogger(__name__)


def is_time(event: str) -> bool:
    return re.fullmatch(r"\d+(\.\d*)?", event) is not None


class Detection(NamedTuple):
    """What is the same for every waveform model. ``notes`` are what the user must be told."""

    detectors: list[Detector]
    signal: Signal
    notes: list[str]


def detect(request: Request) -> Detection:
    (window, files), notes = _window_and_files(request), list[str]()
    detectors = _usable_detectors(request, window, files, notes)
    signal = find_signal(detectors, window, request.mchirp)
    logger.info(
        "Found a chirp mass of %.5g at GPS %.3f, with an SNR of %.1f in %s",
        *(signal.mchirp, signal.arrival, signal.snr, ", ".join(d.name for d in detectors)),
    )
    return Detection(detectors, signal, notes)


def plan(request: Request, detection: Detection, folder: Path) -> Draft:
    """It writes the PSDs and the table of the prior on distance into ``folder``."""
    detectors, signal, notes = detection
    draft = Draft(notes=list(notes))
    draft.add("model", {"name": "relbin"})
    bands = add_data(draft, detectors, signal, folder)
    draft.add("sampler", {"name": "relbin"}, "The quickest. dynesty and emcee_pt work too.")
    add_source(draft, signal, request.approximant, min(bands.values())[0], folder)
    for entry in calibration_additions(request.calibration, bands) if request.calibration else ():
        draft.add(*entry)
    heading = (
        f"The analysis of {request.event}, as pycbc_relbin event chose it. Edit it, and give it to "
        "pycbc_relbin run, pycbc_relbin workflow or pycbc_inference."
    )
    draft.add("model", {}, "\n".join([heading, *(f"Warning: {note}" for note in draft.notes)]))
    return draft


def _span(gps: float) -> tuple[int, int]:
    return int(gps) - LONGEST_SIGNAL - _FOR_THE_PSD, int(gps) + _FOR_THE_PSD


def _window_and_files(request: Request) -> tuple[Span, list[StrainFile]]:
    """The GPS times between which the signal is looked for, and the strain."""
    named = None if is_time(request.event) else catalogue.by_name(request.event)
    gps = named.gps if named else float(request.event)
    window = gps - _ROUNDING, gps + _ROUNDING
    if request.event.isdecimal():  # it was cut or rounded to a whole second
        window = gps - 0.5 - _ROUNDING, gps + 1 + _ROUNDING
    if request.strain:
        return window, [strain_file(*each) for each in request.strain]
    urls = catalogue.strain_urls(named or catalogue.at_time(gps), *_span(gps))
    paths = [(det, str(download(url))) for det, each in sorted(urls.items()) for url in each]
    return window, [strain_file(*each) for each in paths]


def _usable_detectors(
    request: Request, window: Span, files: list[StrainFile], notes: list[str]
) -> list[Detector]:
    gps, names = sum(window) / 2, sorted({file.detector for file in files})
    for flag, given in (("--psd", request.psds), ("--calibration", request.calibration)):
        if idle := sorted(set(given) - set(names)):
            raise InputError(
                f"{flag} names {idle[0]}, but there is strain only of {', '.join(names)}."
            )
    sources = {source.detector: source for source in sources_around(files, gps, *_span(gps))}
    detectors, faults = [], {}
    for name in names:
        if name not in sources:
            own = [file for file in files if file.detector == name]
            near = min(own, key=lambda file: abs(file.start + file.end - 2 * gps))
            faults[name] = (
                f"No file of {name} holds GPS {gps:.1f}; the nearest has {math.floor(near.start)} "
                f"to {math.ceil(near.end)}."
            )
            continue
        try:
            detector = Detector.of(sources[name], window, request.psds.get(name))
            detectors.append(without_glitches(detector, window))
        except NoGoodDataError as error:
            faults[name] = str(error)
    if not detectors:
        causes = " ".join(faults.values())
        raise InputError(f"No detector has good data. {causes} Check the time and the files.")
    notes += [f"{name} is left out. {cause}" for name, cause in faults.items()]
    return detectors
