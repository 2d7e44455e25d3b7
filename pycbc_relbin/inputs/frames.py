"""Recorded strain: frames, the HDF5 files that GWOSC hands out, and PyCBC's own HDF stores."""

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

_GWOSC_STRAIN = "strain/Strain"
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
    is_hdf = [h5py.is_hdf5(path) for path in paths]
    if not any(is_hdf):
        return _read_frames(paths, channel, start, end, sieve)
    if not all(is_hdf):
        raise InputError(f"{', '.join(paths)} are not all HDF5 or all frames. Keep one kind.")
    try:
        with h5py.File(paths[0], "r") as file:
            if _GWOSC_STRAIN not in file:
                return _read_store(file, channel, start, end)
        return _read_gwosc(paths, channel.split(":")[0], start, end)
    except (OSError, KeyError) as error:
        raise InputError(
            f"Cannot read {', '.join(paths)}: {error}. If a file is damaged, fetch it again."
        ) from error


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
    if channel not in file:
        raise InputError(
            f"{file.filename} is not in GWOSC's layout, nor a PyCBC store of {channel}: it holds "
            f"{', '.join(file)}. Check the file and channel-name."
        )
    segments = file[channel]["segments"]
    spans = list(zip(segments["start"], segments["end"], strict=True))
    _check_coverage(file.filename, spans, start, end)
    return read_store(file.filename, channel, start, end)


def _read_gwosc(paths: Sequence[str], det: str, start: int, end: int) -> TimeSeries:
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(h5py.File(path, "r")) for path in paths]
        for file in files:
            owner = file["meta/Detector"].asstr()[()] if "meta/Detector" in file else det
            if owner != det:
                raise InputError(f"{file.filename} is given for {det}, but holds {owner}'s strain.")
        series = [file[_GWOSC_STRAIN] for file in files]
        steps = {float(part.attrs["Xspacing"]) for part in series}
        if len(steps) > 1:
            raise InputError(f"{', '.join(paths)} differ in sample rate. Fetch them at one rate.")
        step = steps.pop()
        spans = [(p.attrs["Xstart"], p.attrs["Xstart"] + len(p) * step) for p in series]
        _check_coverage(", ".join(paths), spans, start, end)
        samples = np.empty(round((end - start) / step))
        for part, (part_start, _) in zip(series, spans, strict=True):
            offset = round((part_start - start) / step)
            first, last = max(offset, 0), min(offset + len(part), len(samples))
            if first < last:
                samples[first:last] = part[first - offset : last - offset]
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
                spans = [_frame_span(*pair, channel) for pair in zip(paths, names, strict=True)]
                _check_coverage(", ".join(paths), spans, start, end)
            raise InputError(
                f"Cannot read {channel} from {start} to {end} in {', '.join(paths)}: {error}. "
                "Check channel-name, the times, and that the frames are whole."
            ) from error


def _frame_span(path: str, plain_name: str, channel: str) -> tuple[float, float]:
    """The GPS times that a frame file covers; an InputError if it has no such channel."""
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
            f"{path} is not a whole frame file, nor HDF5. Check the name, or fetch it again."
        ) from None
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
