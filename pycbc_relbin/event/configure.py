"""One event in one folder: its config is planned once, and then given to the pipeline."""

import logging
import warnings
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.event.planning import plan
from pycbc_relbin.event.request import Request
from pycbc_relbin.inputs.config import read_config
from pycbc_relbin.pipeline.preflight import check_runnable
from pycbc_relbin.pipeline.products import NARROWER_TRIES, PRODUCTS
from pycbc_relbin.pipeline.runner import RunFlags, claiming, run_in_folder
from pycbc_relbin.pipeline.widening import bounds_of
from pycbc_relbin.store import files
from pycbc_relbin.store.claim import CONFIG, saved_work, taking_folder
from pycbc_relbin.store.event_record import EventRecord, read_event_record, write_event_record

logger = logging.getLogger(__name__)


def analyse_event(
    request: Request, folder: Path, flags: RunFlags, overrides: Sequence[str], config_only: bool
) -> None:
    """A config that is in the folder already is kept."""
    record = _planned(request, folder, flags.seed)
    for note in record.notes:
        warnings.warn(note, RelbinWarning, stacklevel=2)
    cp = read_config([folder / CONFIG], overrides)
    if not config_only:
        run_in_folder(cp, folder, flags, request.event, record.bounds, record.notes)
        return
    check_runnable(cp)
    with claiming(folder, cp, flags.seed):  # which puts the overrides into the config
        pass


def _planned(request: Request, folder: Path, seed: int) -> EventRecord:
    with taking_folder(folder):
        if record := _record_for(request, folder):
            logger.info("Going on with %s", folder / CONFIG)
            return record
        with threadpool_limits(1):
            draft = plan(request, folder)
    with claiming(folder, cp := draft.parser(), seed, draft.comments):
        digest = files.file_digest(folder / CONFIG)
        record = EventRecord(_as_json(request), bounds_of(cp), digest, draft.notes)
        write_event_record(folder, record)
    return record


def _as_json(request: Request) -> dict[str, Any]:
    return asdict(request) | {"strain": sorted(map(list, request.strain))}


def _record_for(request: Request, folder: Path) -> EventRecord | None:
    """None if the config is yet to be planned, and nothing is lost by that."""
    record = read_event_record(folder)
    has_config, asked = (folder / CONFIG).exists(), _as_json(request)
    if record and has_config and record.request == asked:
        return record
    is_edited = has_config and (not record or record.config != files.file_digest(folder / CONFIG))
    if work := saved_work(folder, (*PRODUCTS, NARROWER_TRIES, *[CONFIG] * is_edited)):
        changed = [name for name in asked if record and record.request[name] != asked[name]]
        cause = f", with another {' and '.join(changed)}" if changed else ""
        raise InputError(
            f"{folder} holds {work.name} from a different analysis{cause}. Nothing was changed. "
            "Choose another --output-dir, or delete this one."
        )
    return None
