"""One event in one folder: its config is planned once, and then given to the pipeline."""

import logging
import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from pycbc_relbin.errors import InputError, RelbinWarning
from pycbc_relbin.event.planning import Detection, detect, plan
from pycbc_relbin.event.request import Request
from pycbc_relbin.inputs.config import read_config
from pycbc_relbin.pipeline.preflight import check_runnable
from pycbc_relbin.pipeline.products import MODELS, NARROWER_TRIES, PRODUCTS
from pycbc_relbin.pipeline.runner import RunFlags, claiming, run_in_folder
from pycbc_relbin.pipeline.several_models import mix_models
from pycbc_relbin.pipeline.widening import bounds_of
from pycbc_relbin.store import files
from pycbc_relbin.store.claim import CONFIG, saved_work, taking_folder
from pycbc_relbin.store.event_record import EventRecord, read_event_record, write_event_record

logger = logging.getLogger(__name__)


def analyse_event(
    request: Request, folder: Path, flags: RunFlags, overrides: Sequence[str], config_only: bool
) -> None:
    """A config that is in the folder already is kept. Every model's is written before any runs."""
    models = request.by_model(folder)
    if len(models) > 1 and (folder / CONFIG).exists():
        raise InputError(f"{folder} holds the analysis of one model. Choose another --output-dir.")
    if len(models) == 1 and (folder / MODELS).exists():
        raise InputError(f"{folder} holds several models. Choose another --output-dir.")
    detection = cache(partial(detect, request))
    records = {own: _planned(each, own, flags.seed, detection) for own, each in models.items()}
    del detection  # it holds the strain
    for note in dict.fromkeys(note for record in records.values() for note in record.notes):
        warnings.warn(note, RelbinWarning, stacklevel=2)
    for own, record in records.items():
        cp = read_config([own / CONFIG], overrides)
        if config_only:
            check_runnable(cp)
            with claiming(own, cp, flags.seed):  # which puts the overrides into the config
                continue
        if len(models) > 1:
            logger.info("Model %s", own.name)
        run_in_folder(cp, own, flags, request.event, record.bounds, record.notes)
    if len(models) > 1 and not config_only:
        mix_models(folder, [own.name for own in models], request.event, "report" in flags.stages)


def _planned(
    request: Request, folder: Path, seed: int, detection: Callable[[], Detection]
) -> EventRecord:
    with taking_folder(folder):
        if record := _record_for(request, folder):
            logger.info("Going on with %s", folder / CONFIG)
            return record
        with threadpool_limits(1):
            draft = plan(request, detection(), folder)
    with claiming(folder, cp := draft.parser(), seed, draft.comments):
        digest = files.file_digest(folder / CONFIG)
        record = EventRecord(_as_json(request), bounds_of(cp), digest, draft.notes)
        write_event_record(folder, record)
    return record


def _as_json(request: Request) -> dict[str, Any]:
    """Without any calibration that is not asked for, as the records of earlier releases are."""
    asked = asdict(request) | {"strain": sorted(map(list, request.strain))}
    envelopes = {det: list(each) for det, each in request.calibration.items()}
    del asked["calibration"]
    return asked | ({"calibration": envelopes} if envelopes else {})


def _record_for(request: Request, folder: Path) -> EventRecord | None:
    """None if the config is yet to be planned, and nothing is lost by that."""
    record = read_event_record(folder)
    has_config, asked = (folder / CONFIG).exists(), _as_json(request)
    if record and has_config and record.request == asked:
        return record
    is_edited = has_config and (not record or record.config != files.file_digest(folder / CONFIG))
    if work := saved_work(folder, (*PRODUCTS, NARROWER_TRIES, *[CONFIG] * is_edited)):
        before = record.request if record else asked
        changed = [name for name in asked | before if before.get(name) != asked.get(name)]
        cause = f", with another {' and '.join(changed)}" if changed else ""
        raise InputError(
            f"{folder} holds {work.name} from a different analysis{cause}. Nothing was changed. "
            "Choose another --output-dir, or delete this one."
        )
    return None
