"""Recorded strain: frames, PyCBC's own HDF stores, and GWOSC's and gwpy's files joined up."""

import contextlib
import re
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import h5py
import lalframe
import numpy as np
from pycbc.frame import read_frame, read_store
from pycbc.types import TimeSeries

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.recordings import Recording, open_recording

_GPS_PRECISION = 1e-6  # seconds; a few times that of a GPS time as a float
_TIMES = (
    "Add files, or change trigger-time or the start and end times that count from it, which "
    "pad-data and psd-inverse-length widen."
)


def read_strain(
    paths: Sequence[str], channel: str, start: int, end: int, sieve: str | None = None
) -> TimeSeries:
    """The strain between two GPS times, from files of any one of the kinds above.

    Raises
    ------
    InputError
        If the files are damaged, or lack the channel or part of the time.
    """
    try:
        recordings = {path: one for path in paths if (one := open_recording(path, channel))}
        if len(recordings) == len(set(paths)):
            return _joined(recordings, channel.split(":")[0], start, end)
        is_hdf = [h5py.is_hdf5(path) for path in paths]
        if recordings or any(is_hdf) != all(is_hdf):
            raise InputError(f"{', '.join(paths)} are not all of one kind. Keep one kind.")
        if all(is_hdf):
            with h5py.File(paths[0], "r") as file:
                return _read_store(file, channel, start, end)
    except (OSError, KeyError) as error:
        raise InputError(
            f"Cannot read {', '.join(paths)}: {error}. If a file is damaged, fetch it again."
        ) from error
    return _read_frames(paths, channel, start, end, sieve)


@contextlib.contextmanager
def plain_names(paths: Sequence[str]) -> Iterator[list[str]]:
    """Names for the files that survive LAL, which takes a path for a pattern and then a URL."""
    with tempfile.TemporaryDirectory() as folder:
        names = []
        for index, path in enumerate(paths):
            if re.fullmatch(r"[\w./+-]+", path, re.ASCII):
                names.append(path)
                continue
            link = Path(folder, str(index), re.sub(r"[^A-Za-z0-9_.-]", "_", Path(path).name))
            link.parent.mkdir()
            link.symlink_to(Path(path).absolute())
            names.append(str(link))
        yield names


def _read_store(file: h5py.File, channel: str, start: int, end: int) -> TimeSeries:
    if f"{channel}/segments" not in file:
        raise InputError(
            f"{file.filename} is not in GWOSC's layout or gwpy's, nor a PyCBC store of {channel}: "
            f"it holds {', '.join(file)}. Check the file and channel-name."
        )
    segments = file[channel]["segments"]
    spans = list(zip(segments["start"], segments["end"], strict=True))
    _check_coverage(file.filename, spans, start, end)
    return read_store(file.filename, channel, start, end)


def _joined(recordings: dict[str, Recording], det: str, start: int, end: int) -> TimeSeries:
    files = ", ".join(recordings)
    for path, one in recordings.items():
        if one.detector not in (None, det):
            raise InputError(f"{path} is given for {det}, but holds {one.detector}'s strain.")
    steps = {one.step for one in recordings.values()}
    if len(steps) > 1:
        raise InputError(f"{files} differ in sample rate. Fetch them at one rate.")
    step = steps.pop()
    spans = [(one.start, one.start + one.length * step) for one in recordings.values()]
    _check_coverage(files, spans, start, end)
    samples = np.empty(round((end - start) / step))
    for path, one in recordings.items():
        offset = round((one.start - start) / step)
        if abs(one.start - start - offset * step) > _GPS_PRECISION:
            raise InputError(
                f"{path} starts at GPS {one.start:.6f}, so its samples miss the whole seconds, on "
                "which PyCBC's data start. Interpolate it onto times that include them."
            )
        first, last = max(offset, 0), min(offset + one.length, len(samples))
        if first < last:
            samples[first:last] = one.read(first - offset, last - offset)
    return TimeSeries(samples, delta_t=step, epoch=start, copy=False)


def _read_frames(
    paths: Sequence[str], channel: str, start: int, end: int, sieve: str | None
) -> TimeSeries:
    with plain_names(paths) as names:
        try:
            return read_frame(names, channel, start_time=start, end_time=end, sieve=sieve)
        except (RuntimeError, TypeError) as error:
            # LAL says only "Internal function call failed", so look for the cause.
            if not any(path.endswith((".lcf", ".cache")) for path in paths):
                spans = [_frame_span(path, channel) for path in paths]
                _check_coverage(", ".join(paths), spans, start, end)
            raise InputError(
                f"Cannot read {channel} from {start} to {end} in {', '.join(paths)}: {error}. "
                "Check channel-name, the times, and that the frames are whole."
            ) from error


def frame_contents(path: str) -> tuple[list[str], float, float]:
    """The channels of a frame file, and the GPS times that it covers."""
    with plain_names([path]) as (plain_name,):
        return _contents(path, plain_name)


def _contents(path: str, plain_name: str) -> tuple[list[str], float, float]:
    try:
        lalframe.FrFileOpenURL(plain_name)  # raises for a truncated file, where the rest crashes
        file = lalframe.FrameUFrFileOpen(plain_name, "r")
        toc = lalframe.FrameUFrTOCRead(file)
        channels = [
            getattr(lalframe, f"FrameUFrTOCQuery{kind}Name")(toc, index)
            for kind in ("Proc", "Adc", "Sim")
            for index in range(getattr(lalframe, f"FrameUFrTOCQuery{kind}N")(toc))
        ]
        last = lalframe.FrameUFrTOCQueryNFrame(toc) - 1
        start, last_start = (sum(lalframe.FrameUFrTOCQueryGTimeModf(toc, i)) for i in (0, last))
        end = last_start + lalframe.FrameUFrTOCQueryDt(toc, last)
    except RuntimeError:
        raise InputError(
            f"{path} is not a whole frame file, nor HDF5, nor text with GWOSC's header, which "
            "gives the start and the sample rate. Check the name, or fetch it again."
        ) from None
    return channels, start, end


def _frame_span(path: str, channel: str) -> tuple[float, float]:
    """An InputError if it has no such channel."""
    channels, start, end = frame_contents(path)
    if channel not in channels:
        raise InputError(
            f"{path} has no channel {channel}. Set channel-name to one that it has: "
            f"{', '.join(channels[:10])}."
        )
    return start, end


def _check_coverage(files: str, spans: list[tuple[float, float]], start: int, end: int) -> None:
    reached: float = start
    for first, last in sorted(spans):
        if first <= reached:
            reached = max(reached, last)
    if reached < end:
        held = ", ".join(f"{first:.12g} to {last:.12g}" for first, last in sorted(spans))
        raise InputError(f"GPS times {start} to {end} are needed, but {files} has {held}. {_TIMES}")
