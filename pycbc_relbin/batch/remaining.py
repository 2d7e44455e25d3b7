"""How far an analysis has got, judged from its files, and the readying of its next job.

Only the batch's own folder can tell: a job's sandbox holds a part of it.
"""

import shutil
from pathlib import Path

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.graph import Job, jobs_of
from pycbc_relbin.batch.manifest import Manifest
from pycbc_relbin.batch.records import Record, read_record, write_blank_record, write_record
from pycbc_relbin.errors import InputError

_CHECKPOINT_ENDINGS = (".checkpoint", ".bkup", ".whole.bkup")


def jobs_left(folder: Path, manifest: Manifest, name: str) -> list[Job]:
    """Those after the last one whose result is whole. Changes nothing."""
    jobs = jobs_of(manifest, name)
    has_posterior = _is_whole(folder / layout.posterior_file(name))
    has_report = manifest.campaign or (folder / layout.report_file(name)).exists()
    if has_posterior and has_report and read_record(folder, name).status == "done":
        return []
    if manifest.campaign:
        return jobs
    return jobs[2 if has_posterior else _is_whole(folder / layout.inference_file(name)) :]


def has_saved_work(folder: Path, name: str) -> bool:
    """Whether it has a checkpoint or a result."""
    bases = layout.sampling_file(name), layout.inference_file(name)
    paths = [Path(f"{base}{ending}") for base in bases for ending in ("", *_CHECKPOINT_ENDINGS)]
    return any((folder / path).exists() for path in (*paths, layout.posterior_file(name)))


def refuse_damaged(folder: Path, name: str) -> None:
    """A finished posterior that has been damaged since may still have a copy somewhere."""
    posterior = folder / layout.posterior_file(name)
    if _is_damaged(posterior) and read_record(folder, name).status == "done":
        raise InputError(
            f"{posterior} is truncated or damaged, and was left as it is. Restore it from a copy; "
            "or delete it, and repeat the command."
        )


def make_ready(folder: Path, manifest: Manifest, name: str) -> list[Job]:
    """Bring an analysis's record into line with its files; and give the `jobs_left`."""
    for path in (layout.inference_file(name), layout.posterior_file(name)):
        if _is_damaged(folder / path):  # as by a transfer that was cut short
            (folder / path).replace(folder / f"{path}.damaged")
    left = jobs_left(folder, manifest, name)
    if left and left[0].samples:
        gather_work(folder, name, with_result=manifest.campaign is not None)
    else:
        discard_work(folder, name)
    record = read_record(folder, name)
    if left and record.status == "done":
        # Without its figures, which the summary would go on quoting.
        write_record(folder, name, Record(warnings=record.warnings, cpu_seconds=record.cpu_seconds))
    elif not (folder / layout.record_file(name)).exists():
        write_blank_record(folder, name)
    return left


def gather_work(folder: Path, name: str, with_result: bool) -> None:
    """Make the work folder, and move there what earlier releases kept beside the results."""
    (folder / layout.work_folder(name)).mkdir(parents=True, exist_ok=True)
    for ending in (*_CHECKPOINT_ENDINGS, *[""] * with_result):
        if (old := folder / f"{layout.inference_file(name)}{ending}").exists():
            old.replace(folder / f"{layout.sampling_file(name)}{ending}")


def discard_work(folder: Path, name: str) -> None:
    """Once it has served: its copies of the data make it large."""
    shutil.rmtree(folder / layout.work_folder(name), ignore_errors=True)


def has_begun(folder: Path, name: str) -> bool:
    return has_saved_work(folder, name) or read_record(folder, name) != Record()


def _is_damaged(path: Path) -> bool:
    return path.exists() and not _is_whole(path)


def _is_whole(path: Path) -> bool:
    if not path.exists():
        return False
    import h5py  # DAGMan runs this module before each job, mostly with no file to open

    try:
        h5py.File(path, "r", locking=False).close()
    except OSError as error:
        return error.errno is not None  # the system's refusal says nothing against the file
    return True
