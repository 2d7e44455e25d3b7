"""How far an analysis has got, judged from its files, and the readying of its next job.

Only the batch's own folder can tell: a job's sandbox holds a part of it.
"""

from pathlib import Path

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.graph import STAGES
from pycbc_relbin.batch.manifest import Manifest
from pycbc_relbin.batch.records import Record, read_record, write_blank_record, write_record
from pycbc_relbin.batch.work_folder import (
    CHECKPOINT_ENDINGS,
    discard_work,
    is_whole,
    mark_settled,
    unsettle,
)
from pycbc_relbin.errors import InputError
from pycbc_relbin.pipeline.products import NARROWER_TRIES, REFINED_TRIES


def next_stage(folder: Path, manifest: Manifest, name: str) -> str | None:
    """The one after the last whose result is whole; None if it is done. Changes nothing."""
    has_posterior = is_whole(folder / layout.posterior_file(name))
    has_report = manifest.campaign or (folder / layout.report_file(name)).exists()
    if has_posterior and has_report and read_record(folder, name).status == "done":
        return None
    if manifest.campaign:
        return STAGES[0]
    return STAGES[2 if has_posterior else is_whole(folder / layout.inference_file(name))]


def must_run(step: str, stage: str | None) -> bool:
    """Whether a DAG's node has work, if ``stage`` is next. It may be a node for one stage."""
    return stage is not None and step not in STAGES[: STAGES.index(stage)]


def has_saved_work(folder: Path, name: str) -> bool:
    """Whether it has a checkpoint, a result or an earlier try."""
    work = folder / layout.work_folder(name)
    has_tries = any(any(work.glob(pattern)) for pattern in (REFINED_TRIES, NARROWER_TRIES))
    return (
        has_tries or _has_samples(folder, name) or (folder / layout.posterior_file(name)).exists()
    )


def can_add_samples(folder: Path, name: str) -> bool:
    """Not if a posterior is all that is left of an event's sampling."""
    return _has_samples(folder, name) or not (folder / layout.posterior_file(name)).exists()


def _has_samples(folder: Path, name: str) -> bool:
    bases = layout.sampling_file(name), layout.inference_file(name)
    endings = "", *CHECKPOINT_ENDINGS
    return any((folder / f"{base}{ending}").exists() for base in bases for ending in endings)


def refuse_damaged(folder: Path, name: str) -> None:
    """A finished posterior that has been damaged since may still have a copy somewhere."""
    posterior = folder / layout.posterior_file(name)
    if _is_damaged(posterior) and read_record(folder, name).status == "done":
        raise InputError(
            f"{posterior} is truncated or damaged, and was left as it is. Restore it from a copy; "
            "or delete it, and repeat the command."
        )


def make_ready(folder: Path, manifest: Manifest, name: str) -> str | None:
    """Bring an analysis's record into line with its files; and give the `next_stage`."""
    for path in (layout.inference_file(name), layout.posterior_file(name)):
        if _is_damaged(folder / path):  # as by a transfer that was cut short
            (folder / path).replace(folder / f"{path}.damaged")
    stage = next_stage(folder, manifest, name)
    if stage is None:
        discard_work(folder, name)
    elif read_record(folder, name).status == "done":
        reopen(folder, name)
        if stage != STAGES[0]:
            mark_settled(folder, name)
    elif not (folder / layout.record_file(name)).exists():
        write_blank_record(folder, name)
    return stage


def reopen(folder: Path, name: str) -> None:
    """Let the next job take the analysis up again, and sample if it must."""
    unsettle(folder, name)
    if (record := read_record(folder, name)).status == "done":
        discard_work(folder, name)  # what an earlier try sent back
        # Without its figures, which the summary would go on quoting.
        write_record(folder, name, Record(warnings=record.warnings, cpu_seconds=record.cpu_seconds))


def has_begun(folder: Path, name: str) -> bool:
    return has_saved_work(folder, name) or read_record(folder, name) != Record()


def _is_damaged(path: Path) -> bool:
    return path.exists() and not is_whole(path)
