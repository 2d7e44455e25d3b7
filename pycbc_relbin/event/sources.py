"""The files of ``--strain``, sorted by detector."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import h5py

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.frames import frame_contents
from pycbc_relbin.inputs.recordings import open_recording
from pycbc_relbin.inputs.section import blaming


@dataclass(frozen=True)
class StrainFile:
    """It holds GPS ``start`` to ``end``. ``channels`` are all of a frame's, and else empty."""

    path: str
    detector: str
    channel: str
    start: float
    end: float
    channels: tuple[str, ...] = ()


@dataclass(frozen=True)
class DetectorFiles:
    """One detector's ``files``, which hold the whole seconds from GPS ``start`` to ``end``."""

    detector: str
    files: list[StrainFile]
    start: int
    end: int

    @property
    def paths(self) -> list[str]:
        return [file.path for file in self.files]

    @property
    def channel(self) -> str:
        return self.files[0].channel


def detector_and_path(word: str, flag: str) -> tuple[str, str]:
    """From ``DET:FILE``, or ``FILE`` alone. The path is absolute."""
    named = None if Path(word).exists() else re.fullmatch(r"([A-Za-z]\d):(.+)", word)
    path = Path(named[2] if named else word).expanduser()
    if not path.is_file():
        raise InputError(f"{flag}: there is no file {path}. Correct the path.")
    return named[1].upper() if named else "", str(path.absolute())


def strain_file(detector: str, path: str) -> StrainFile:
    """``detector`` may be empty, if the file names its own."""
    with blaming(f"--strain: cannot read {path}"):
        recording = open_recording(path, f"{detector}:STRAIN")
    if recording is None:
        return _frame(detector, path)
    if not (detector := detector or recording.detector or ""):
        raise _unnamed(path)
    end = recording.start + recording.length * recording.step
    return StrainFile(path, detector, f"{detector}:STRAIN", recording.start, end)


def _frame(detector: str, path: str) -> StrainFile:
    if h5py.is_hdf5(path):
        raise InputError(f"--strain: {path} is in neither GWOSC's layout nor gwpy's. Convert it.")
    channels, start, end = frame_contents(path)
    own = [name for name in channels if name.startswith(detector)]
    strains = [name for name in own if "STRAIN" in name.upper()] or own * (len(own) == 1)
    if not strains:
        raise InputError(
            f"--strain: {path} has no one channel of {detector or 'a detector'}'s strain, but "
            f"{', '.join(channels[:10])}. Write a file with the strain alone."
        )
    owners = {name.partition(":")[0] for name in strains}
    if len(owners) > 1 or not re.fullmatch(r"[A-Z]\d", detector := owners.pop()):
        raise _unnamed(path)
    channel = min(strains, key=lambda name: ("CLEAN" not in name, name))
    return StrainFile(path, detector, channel, start, end, tuple(channels))


def _unnamed(path: str) -> InputError:
    return InputError(f"--strain: {path} does not name one detector. Write it as H1:{path}.")


def sources_around(
    files: Iterable[StrainFile], gps: float, start: int, end: int
) -> list[DetectorFiles]:
    """For each detector that has ``gps``, as much as its files hold of that span without a gap."""
    sources, files = [], sorted(set(files), key=lambda file: (file.detector, file.start, file.path))
    for detector in dict.fromkeys(file.detector for file in files):
        joined: list[StrainFile] = []
        for file in (
            f for f in files if f.detector == detector and f.end > start and f.start < end
        ):
            if joined and file.start > max(each.end for each in joined):
                if file.start > gps:
                    break
                joined = []
            joined.append(file)
        last = max((file.end for file in joined), default=-math.inf)
        if joined and joined[0].start <= gps < last:
            span = max(math.ceil(joined[0].start), start), min(math.floor(last), end)
            sources.append(DetectorFiles(detector, joined, *span))
    return sources
