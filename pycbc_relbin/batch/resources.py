"""What each job asks of a pool, from the size of its data.

The constants cover the peak memory and the file sizes of real jobs; docs/benchmarks.md has
the memory of whole runs.
"""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from pycbc_relbin.batch.folder import StagedConfig

_MB = 2**20
_MARGIN = 1.5
_BASE_MEMORY_MB = 800  # PyCBC, LAL, numba and its compiler, and the tables of a precessing model
_WORKER_MEMORY_MB = 200  # what a forked worker does not share
_MEMORY_PER_SAMPLE = 60  # bytes, for each time sample that a detector has in the analysis
_MEMORY_PER_RAW_SAMPLE = 50  # the same before resampling, for one detector at a time
_FILE_PER_SAMPLE = 12  # the data and the PSD in a result file
_RESULT_COPIES = 9  # four of a checkpoint, two for each of two kept tries, and one spare
_BASE_DISK_MB = 200  # samples, a sampler's state, plots and numba's cache
_SUMMARY_MB_PER_ANALYSIS = 0.02
_DETECTOR_RATE = 16384.0  # of frames, at most, and of PyCBC's fake strain by default


@dataclass(frozen=True)
class Resources:
    cpus: int
    memory_mb: int
    disk_mb: int


def analysis_resources(configs: Iterable[StagedConfig], cpus: int, image_mb: float) -> Resources:
    """Enough for the largest of these analyses, which share a submit file."""
    memory, disk = zip(*map(_use_in_mb, configs), strict=True)
    workers = _WORKER_MEMORY_MB * cpus if cpus > 1 else 0
    return Resources(cpus, _request(max(memory) + workers), _request(max(disk) + image_mb))


def summary_resources(count: int, image_mb: float) -> Resources:
    records = _SUMMARY_MB_PER_ANALYSIS * count
    disk = _BASE_DISK_MB + records + image_mb
    return Resources(1, _request(_BASE_MEMORY_MB + records), _request(disk))


def seconds_read(cp: Any) -> float:
    """The longest stretch of one detector's raw strain that an analysis holds at once."""
    return max(_duration(cp), _span(cp, "psd")) + 2 * _largest(cp, "pad-data", 8)


def _duration(cp: Any) -> float:
    return _span(cp, "analysis") + _largest(cp, "psd-inverse-length")


def _span(cp: Any, kind: str) -> float:
    return _largest(cp, f"{kind}-end-time") - min(_numbers(cp, f"{kind}-start-time"), default=0)


def _largest(cp: Any, option: str, default: float = 0.0) -> float:
    return max(_numbers(cp, option), default=default)


def _use_in_mb(staged: StagedConfig) -> tuple[float, float]:
    cp = staged.config
    detectors = len(cp.get("data", "instruments", fallback="").split())
    samples = detectors * _duration(cp) * _largest(cp, "sample-rate")
    raw_samples = seconds_read(cp) * _largest(cp, "fake-strain-sample-rate", _DETECTOR_RATE)
    memory = _MEMORY_PER_SAMPLE * samples + _MEMORY_PER_RAW_SAMPLE * raw_samples
    disk = _RESULT_COPIES * _FILE_PER_SAMPLE * samples
    disk += sum(path.stat().st_size for path in staged.links.values())
    return _BASE_MEMORY_MB + memory / _MB, _BASE_DISK_MB + disk / _MB


def _numbers(cp: Any, option: str) -> list[float]:
    """The values of a ``[data]`` option, which may have one for each detector."""
    values = (word.rpartition(":")[2] for word in cp.get("data", option, fallback="").split())
    return [float(value) for value in values if re.fullmatch(r"[-+]?\d+\.?\d*(e\d+)?", value)]


def _request(megabytes: float) -> int:
    return 100 * math.ceil(_MARGIN * megabytes / 100)
