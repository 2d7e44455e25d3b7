"""One event in one folder: its config is planned once, and then run until its priors suffice."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from pycbc_relbin.arrays import Samples
from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.event.planning import Request, plan
from pycbc_relbin.event.widening import Edge, bounds_of, edges_reached
from pycbc_relbin.inputs.config import read_config
from pycbc_relbin.pipeline.preflight import check_runnable
from pycbc_relbin.pipeline.runner import POSTERIOR, PRODUCTS, Run
from pycbc_relbin.store import files, metadata
from pycbc_relbin.store.claim import CONFIG, saved_work, taking_folder

RECORD = "event.json"
_NARROWER, _MOST_WIDENINGS = "narrower-*", 3
_CLEAR_EVIDENCE = 10.0  # in ln B: below it, noise fills any prior out to its edges

logger = logging.getLogger(__name__)


@dataclass
class _Record:
    """What was asked for; the ``bounds`` that we chose; and the digest of the config we wrote."""

    request: dict[str, Any]
    bounds: dict[str, float]
    config: str
    notes: list[str] = field(default_factory=list)


class _TooNarrowError(Exception):
    def __init__(self, edges: list[Edge]) -> None:
        self.edges = edges


def configure(request: Request, run: Run, overrides: Sequence[str]) -> Any:
    """The event's config, which is left in its folder. One that is there already is kept."""
    folder = run.folder
    with taking_folder(folder):
        record = _record_for(request, folder)
        if record is None:
            with threadpool_limits(1):
                draft = plan(request, folder)
    if record is None:
        with run.claim(cp := draft.parser(), draft.comments):
            digest = files.file_digest(folder / CONFIG)
            record = _Record(_as_json(request), bounds_of(cp), digest, draft.notes)
            files.write_json(folder / RECORD, asdict(record))
    else:
        logger.info("Going on with %s", folder / CONFIG)
    for note in record.notes:
        warnings.warn(note, RelbinWarning, stacklevel=2)
    cp = read_config([folder / CONFIG], overrides)
    check_runnable(cp)
    with run.claim(cp):
        return cp


def _as_json(request: Request) -> dict[str, Any]:
    return asdict(request) | {"strain": sorted(map(list, request.strain))}


def _read_record(folder: Path) -> _Record:
    try:
        return _Record(**files.read_json(folder / RECORD))
    except TypeError as error:
        raise files.damaged(folder / RECORD) from error


def _record_for(request: Request, folder: Path) -> _Record | None:
    """None if the config is yet to be planned, and nothing is lost by that."""
    record = _read_record(folder) if (folder / RECORD).exists() else None
    has_config, asked = (folder / CONFIG).exists(), _as_json(request)
    if record and has_config and record.request == asked:
        return record
    is_edited = has_config and (not record or record.config != files.file_digest(folder / CONFIG))
    if work := saved_work(folder, (*PRODUCTS, _NARROWER, *[CONFIG] * is_edited)):
        changed = [name for name in asked if record and record.request[name] != asked[name]]
        cause = f", with another {' and '.join(changed)}" if changed else ""
        raise InputError(
            f"{folder} holds {work.name} from a different analysis{cause}. Nothing was changed. "
            "Choose another --output-dir, or delete this one."
        )
    return None


def analyse(cp: Any, run: Run) -> int:
    """The exit status."""
    folder, record = run.folder, _read_record(run.folder)

    def inspect(samples: Samples) -> None:
        edges = edges_reached(cp, samples)
        # A bound that the user set is theirs.
        ours = [e for e in edges if e.wider != e.bound == record.bounds.get(e.key)]
        evidence = metadata.log_bayes_factor(folder / POSTERIOR)
        is_clear = evidence is None or evidence[0] > _CLEAR_EVIDENCE
        if ours and is_clear and len(list(folder.glob(_NARROWER))) < _MOST_WIDENINGS:
            raise _TooNarrowError(ours)
        notes = [f"{edge.description} The result depends on that edge." for edge in edges]
        for note in notes:
            warnings.warn(note, RelbinWarning, stacklevel=2)
        run.notes = [*record.notes, *notes]

    run.inspect = inspect
    while True:
        try:
            return run(cp)
        except _TooNarrowError as error:
            _widen(cp, error.edges, record, run)


def _widen(cp: Any, edges: list[Edge], record: _Record, run: Run) -> None:
    folder = run.folder
    kept = folder / _NARROWER.replace("*", str(len(list(folder.glob(_NARROWER))) + 1))
    notes = {
        edge.option: f"{edge.description} It was widened to {edge.wider:.12g}." for edge in edges
    }
    logger.warning("%s Sampling again; this try is kept in %s.", " ".join(notes.values()), kept)
    with taking_folder(folder):
        kept.mkdir()
        for path in [path for pattern in PRODUCTS for path in sorted(folder.glob(pattern))]:
            path.replace(kept / path.name)
        for edge in edges:
            edge.widen(cp)
            record.bounds[edge.key] = edge.wider
        record.notes += notes.values()
    with run.claim(cp, notes):
        files.write_json(folder / RECORD, asdict(record))
