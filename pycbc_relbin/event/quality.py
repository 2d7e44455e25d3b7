"""Which seconds of a detector's strain are fit to analyse, by the strain and by GWOSC's flags."""

import h5py
import numpy as np
from pycbc.frame import read_frame
from pycbc.types import TimeSeries

from pycbc_relbin.arrays import BoolArray, IntArray
from pycbc_relbin.event.sources import DetectorFiles, StrainFile
from pycbc_relbin.inputs.frames import plain_names

# Where each mask is in an HDF5 file, how its channel's name ends in a frame, and its bits' names.
# A bit is set where all is well.
_MASKS = (
    ("quality/simple/DQmask", "DQMASK", ("DATA", "CBC_CAT1", "CBC_CAT2", "CBC_CAT3")),
    ("quality/injections/Injmask", "INJMASK", ("CBC_HW_INJ", "BURST_HW_INJ", "DETCHAR_HW_INJ")),
)
_UNFIT = {"DATA": "are flagged as absent", "CBC_CAT1": "fail GWOSC's CBC_CAT1 test of data quality"}
_SUSPECT = {
    "CBC_CAT2": "fail GWOSC's CBC_CAT2 test of data quality, so they may hold a glitch",
    "CBC_CAT3": "fail GWOSC's CBC_CAT3 test of data quality, so they may hold a glitch",
    "CBC_HW_INJ": "hold a hardware injection of a merger, so the signal may not be astrophysical",
    "BURST_HW_INJ": "hold a hardware injection of a burst, which can bias the result",
    "DETCHAR_HW_INJ": "hold a hardware injection to test the detector, which can bias the result",
}


class Quality:
    """``raw`` is the strain of ``source``."""

    def __init__(self, source: DetectorFiles, raw: TimeSeries) -> None:
        self._source = source
        self._seconds = np.arange(source.start, source.end)
        self._flagged = {name: np.zeros(len(self._seconds), bool) for name in _UNFIT | _SUSPECT}
        for file in source.files:
            for dataset, suffix, names in _MASKS:
                start, mask = _read_mask(file, dataset, suffix)
                held = (self._seconds >= start) & (self._seconds < start + len(mask))
                for bit, name in enumerate(names):
                    self._flagged[name][held] = mask[self._seconds[held] - start] >> bit & 1 == 0
        samples = raw.numpy().reshape(len(self._seconds), -1)
        self._unfit: dict[str, BoolArray] = {
            "are NaN": ~np.isfinite(samples).all(axis=1),
            "are zero or constant": (samples == samples[:, :1]).all(axis=1),
        } | {reason: self._flagged[name] for name, reason in _UNFIT.items()}

    def good_span(self, gps: float) -> tuple[int, int]:
        """The seconds around ``gps`` that are fit; empty if its own is not."""
        bad = self._seconds[np.any(list(self._unfit.values()), axis=0)]
        start = int(bad[bad <= gps].max(initial=self._source.start - 1)) + 1
        return start, max(start, int(bad[bad > gps - 1].min(initial=self._source.end)))

    def faults(self, start: float, end: float) -> list[str]:
        """Why the data between two GPS times are not all fit."""
        return self._described(self._unfit, start, end)

    def doubts(self, start: float, end: float) -> list[str]:
        return self._described({why: self._flagged[n] for n, why in _SUSPECT.items()}, start, end)

    def _described(self, flags: dict[str, BoolArray], start: float, end: float) -> list[str]:
        inside = (self._seconds > start - 1) & (self._seconds < end)
        return [
            f"The data of {self._source.detector} from GPS {seconds[0]} to {seconds[-1] + 1} "
            f"{reason}."
            for reason, flagged in flags.items()
            if len(seconds := self._seconds[flagged & inside])
        ]


def _read_mask(file: StrainFile, dataset: str, suffix: str) -> tuple[int, IntArray]:
    """Its GPS start, and a number for each second; none if the file has no such mask."""
    channels = [n for n in file.channels if n.startswith(file.detector) and n.endswith(suffix)]
    if channels:
        with plain_names([file.path]) as names:
            series = read_frame(names, channels[0])
        return int(series.start_time), series.numpy().astype(int)
    if h5py.is_hdf5(file.path):
        with h5py.File(file.path, "r") as opened:
            if (mask := opened.get(dataset)) is not None:
                return int(mask.attrs.get("Xstart", file.start)), mask[()].astype(int)
    return 0, np.empty(0, int)
