"""What the user asks of ``event``, checked before anything is fetched."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from pycbc_relbin.batch.layout import EVENTS_WORKFLOW
from pycbc_relbin.errors import InputError
from pycbc_relbin.event.sources import detector_and_path
from pycbc_relbin.pipeline.choices import envelope_files
from pycbc_relbin.waveforms.probe import domain_of

_CHIRP_MASSES = (0.5, 300.0)


@dataclass(frozen=True)
class Request:
    """The arguments of the command, for one ``event``. ``strain`` has each detector and path."""

    event: str
    strain: list[tuple[str, str]]
    psds: dict[str, str]
    approximant: str | None
    mchirp: float | None
    calibration: dict[str, tuple[str, str]] = field(default_factory=dict)

    def by_model(self, folder: Path) -> "dict[Path, Request]":
        """Each of several approximants has a folder of its own."""
        if len(names := _approximants(self.approximant)) < 2:
            return {folder: self}
        return {folder / name: replace(self, approximant=name) for name in names}


def requests_for(
    events: Sequence[str],
    strain: Sequence[str],
    psd: Sequence[str],
    calibration: Sequence[str],
    approximant: str | None,
    mchirp: float | None,
) -> list[Request]:
    """``strain``, ``psd`` and ``calibration`` are the words of those flags."""
    for name in events:
        if not re.fullmatch(r"\w[\w.-]*", name) or name == EVENTS_WORKFLOW:
            raise InputError(f"{name!r} is neither an event's name nor a GPS time. Correct it.")
        if events.count(name) > 1:
            raise InputError(f"{name} is named twice. Keep one.")
    if len(events) > 1 and (mchirp is not None or psd or calibration):
        raise InputError(
            "--mchirp, --psd and --calibration are for one event. Give each a command."
        )
    if mchirp is not None and not _CHIRP_MASSES[0] <= mchirp <= _CHIRP_MASSES[1]:
        limits = "{:g} to {:g}".format(*_CHIRP_MASSES)
        raise InputError(f"--mchirp is {mchirp:g}. Give one from {limits} solar masses.")
    for name in (names := _approximants(approximant)):
        domain_of({"approximant": name})
        if names.count(name) > 1:
            raise InputError(f"--approximant names {name} twice. Keep one.")
    psds = [detector_and_path(word, "--psd") for word in psd]
    if len({det for det, _ in psds if det}) < len(psds):
        raise InputError("--psd: give each detector one file, as in H1:FILE L1:FILE.")
    files = [detector_and_path(word, "--strain") for word in strain]
    approximant, envelopes = ",".join(names) or None, envelope_files(calibration)
    return [Request(name, files, dict(psds), approximant, mchirp, envelopes) for name in events]


def _approximants(text: str | None) -> list[str]:
    return (text or "").replace(",", " ").split()
