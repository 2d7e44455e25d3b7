"""Files that each hold one stretch of strain: GWOSC's HDF5 and text, and gwpy's HDF5."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain, islice, takewhile
from pathlib import Path

import h5py

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.hdf import datasets
from pycbc_relbin.inputs.tables import parse_rows
from pycbc_relbin.inputs.text import NUMBER, first_bytes, open_text

_GWOSC_STRAIN = "strain/Strain"
_GWOSC_SPAN = rf"starting GPS\s+({NUMBER})\s+duration\s+({NUMBER})"
_GWOSC_RATE = rf"({NUMBER})\s+samples per second"
_GWOSC_DETECTOR = r"strain for (?:.* for )?([A-Z]\d)\b"


@dataclass(frozen=True)
class Recording:
    """``length`` samples, ``step`` seconds apart from GPS ``start``.

    ``read(first, last)`` gives a slice of them. ``detector`` is None if the file names none.
    """

    detector: str | None
    start: float
    step: float
    length: int
    read: Callable[[int, int], FloatArray]


def open_recording(path: str, channel: str) -> Recording | None:
    """None for a file of another kind, such as a frame."""
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            return _gwosc_hdf(file) if _GWOSC_STRAIN in file else _gwpy_hdf(file, channel)
    # Without the zero bytes, the header shows in UTF-16 too.
    start = first_bytes(Path(path)).replace(b"\0", b"").decode("ascii", "ignore")
    return _gwosc_text(Path(path), start) if re.search(_GWOSC_SPAN, start) else None


def _gwosc_hdf(file: h5py.File) -> Recording:
    path, strain = file.filename, file[_GWOSC_STRAIN]

    def read(first: int, last: int) -> FloatArray:
        with h5py.File(path, "r") as reopened:
            return reopened[_GWOSC_STRAIN][first:last]

    detector = file["meta/Detector"].asstr()[()] if "meta/Detector" in file else None
    start, step = float(strain.attrs["Xstart"]), float(strain.attrs["Xspacing"])
    return Recording(detector, start, step, len(strain), read)


def _gwosc_text(path: Path, header: str) -> Recording:
    span, rate = re.search(_GWOSC_SPAN, header), re.search(_GWOSC_RATE, header)
    if not span or not rate or not float(rate[1]) > 0:
        raise InputError(
            f"{path} does not give its sample rate. Restore GWOSC's header, with a line such as "
            "'# This file has 4096 samples per second'."
        )
    length = round(float(span[2]) * float(rate[1]))

    def read(first: int, last: int) -> FloatArray:
        # Line by line, since an hour of strain is gigabytes as strings.
        with open_text(path) as file:
            above = sum(1 for _ in takewhile(lambda line: not _is_sample(line), file))
        with open_text(path) as file:
            count = sum(map(_is_sample, islice(file, above + first)))
            lines = list(islice(file, last - first))
            has_gaps = count != first or not all(map(_is_sample, lines))
            count += sum(map(_is_sample, chain(lines, file)))
        # One line lost would shift all the later samples in time.
        if count != length or has_gaps:
            fault = f"has {count}" if count != length else "has other lines among them"
            raise InputError(
                f"{path} should have {length} samples, by its header, but {fault}. Fetch it again."
            )
        return parse_rows(path, lines, above + first + 1, "one sample", width=1)[:, 0]

    owner = named[1] if (named := re.search(_GWOSC_DETECTOR, header)) else None
    return Recording(owner, float(span[1]), 1 / float(rate[1]), length, read)


def _is_sample(line: str) -> bool:
    return "#" not in line and not line.isspace()


def _gwpy_hdf(file: h5py.File, channel: str) -> Recording | None:
    series = {
        name: dataset
        for name, dataset in datasets(file).items()
        if "dx" in dataset.attrs and dataset.attrs.get("xunit") != "Hz"
    }
    if not series:
        return None
    name = _gwpy_name(file.filename, list(series), channel)
    if not isinstance(series[name].attrs.get("channel", ""), str):
        # gwpy would unpickle it, which runs whatever code the file holds.
        raise InputError(f"{file.filename} has a pickled channel. Write it with a newer gwpy.")
    from gwpy.timeseries import TimeSeries  # slow to import, and seldom needed

    strain = TimeSeries.read(file, path=name, format="hdf5")
    start, step = (float(time.to_value("s")) for time in (strain.t0, strain.dt))
    detector = _detector(name) or _detector(str(strain.channel)) or _detector(str(strain.name))
    return Recording(detector, start, step, len(strain), lambda a, b: strain.value[a:b])


def _gwpy_name(path: str, names: list[str], channel: str) -> str:
    det = channel.split(":")[0]
    found = [name for name in names if channel in (name, name.split("/")[-1], f"{det}:{name}")]
    if not found and channel == f"{det}:STRAIN":  # the default: no channel was asked for
        found = [name for name in names if _detector(name) == det] or names
    elif not found:
        found = [name for name in names if len(names) == 1 and _detector(name) != det]
    if len(found) != 1:
        raise InputError(
            f"{path} holds the time series {', '.join(names[:10])}. Set channel-name to {det}'s, "
            f"with '{det}:' in front if the name lacks it."
        )
    return found[0]


def _detector(name: str) -> str | None:
    match = re.search(r"(?:^|/)([A-Z]\d)(?:$|[:/])", name)
    return match[1] if match else None
