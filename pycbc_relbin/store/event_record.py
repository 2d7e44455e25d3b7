"""``event.json``: what ``event`` was asked for, and what it chose."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from pycbc_relbin.store import files

EVENT_RECORD = "event.json"


@dataclass(frozen=True)
class EventRecord:
    """The ``bounds`` of the prior that we chose, and the digest of the ``config`` that we wrote."""

    request: dict[str, Any]
    bounds: dict[str, float]
    config: str
    notes: list[str] = field(default_factory=list)


def write_event_record(folder: Path, record: EventRecord) -> None:
    files.write_json(folder / EVENT_RECORD, asdict(record))


def read_event_record(folder: Path) -> EventRecord | None:
    """None if ``event`` did not make ``folder``."""
    if not (path := folder / EVENT_RECORD).exists():
        return None
    try:
        return EventRecord(**files.read_json(path))
    except TypeError as error:
        raise files.damaged(path) from error
