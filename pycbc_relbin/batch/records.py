"""One small JSON file for each analysis: how far it got, what it cost and what it found.

The summary is made from the records alone, so it needs no posterior file moved to it. An analysis
is done only when its record says so, and that record is the last thing that it writes.
"""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal

from pycbc_relbin.batch import layout
from pycbc_relbin.store import files

Status = Literal["unfinished", "failed", "done"]


@dataclass(frozen=True)
class Estimate:
    """One parameter's posterior. ``low`` and ``high`` bound its central 90%."""

    low: float
    median: float
    high: float
    truth: float | None = None
    rank: float | None = None  # the share of the posterior below the truth


@dataclass(frozen=True)
class Record:
    status: Status = "unfinished"
    error: str | None = None
    snr: float | None = None  # optimal network SNR of the fiducial waveform
    likelihood_error: float | None = None  # binned against exact lnL, 99th percentile
    tolerance: float | None = None
    estimates: dict[str, Estimate] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    cpu_seconds: dict[str, float] = field(default_factory=dict)  # by stage
    memory_mb: float = 0.0  # the peak of any stage, over all its processes
    quoted: dict[str, str] = field(default_factory=dict)  # an event's row in the table of results


def write_record(folder: Path, name: str, record: Record) -> None:
    files.write_json(folder / layout.record_file(name), asdict(record))


def write_blank_record(folder: Path, name: str) -> None:
    """For a first job to be sent. There may be thousands, and one that is lost says as much."""
    text = files.dump_json(asdict(Record()), indent=1)
    (folder / layout.record_file(name)).write_text(f"{text}\n", encoding="utf-8")


def read_record(folder: Path, name: str) -> Record:
    """An analysis that left no record is unfinished. So is one whose record was cut in transfer."""
    path = folder / layout.record_file(name)
    if not path.exists() or not path.read_bytes().endswith(b"\n}\n"):
        return Record()
    content = files.read_json(path)
    estimates = {param: Estimate(**values) for param, values in content.pop("estimates").items()}
    return Record(estimates=estimates, **content)
