"""What an analysis's work folder must hold before its job starts. It needs no PyCBC.

A transfer adds files and removes none, so those that a job has moved or deleted come back with the
next try or after a checkpoint. The pipeline would take them for its latest. So a job lists them,
and they are removed again.
"""

import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.manifest import Manifest
from pycbc_relbin.pipeline.products import INFERENCE, NARROWER_TRIES, POSTERIOR, REFINED_TRIES
from pycbc_relbin.store import files

CHECKPOINT_ENDINGS = (".checkpoint", ".bkup", ".whole.bkup")
_REMOVED = "removed.json"
_GATHERED = "gathered"  # the published results were copied, and may since have been superseded
_SETTLED = "settled"  # it had finished, and only a later file was lost


def gather_work(folder: Path, manifest: Manifest, name: str) -> None:
    """Make the work folder, with all that the analysis can go on from."""
    work, result = folder / layout.work_folder(name), folder / layout.inference_file(name)
    work.mkdir(parents=True, exist_ok=True)
    _remove_again(work)
    # The first release kept its checkpoints beside the result. An injection keeps no result.
    for ending in (*CHECKPOINT_ENDINGS, *[""] * bool(manifest.campaign)):
        if (old := Path(f"{result}{ending}")).exists():
            old.replace(work / f"{INFERENCE}{ending}")
    if not (manifest.campaign or (work / _GATHERED).exists()):
        _copy_published(folder, name)


def _copy_published(folder: Path, name: str) -> None:
    work, tries = folder / layout.work_folder(name), kept_tries(folder / layout.report_folder(name))
    published = {INFERENCE: layout.inference_file(name), POSTERIOR: layout.posterior_file(name)}
    found = {own: folder / path for own, path in published.items() if is_whole(folder / path)}
    if not found:  # it starts afresh, and its own tries will take these names
        for path in tries:
            shutil.rmtree(path)
        return
    for own, path in found.items():
        # No link: to add samples, the sampler writes in its file.
        with files.atomic_path(work / own) as partial:
            shutil.copyfile(path, partial)
    tables = [path.parent / layout.INPUTS for path in found.values()]
    for path in filter(Path.is_dir, [*tries, *tables]):
        shutil.copytree(path, work / path.name, dirs_exist_ok=True)
    (work / _GATHERED).touch()


def kept_tries(folder: Path) -> list[Path]:
    return [path for pattern in (REFINED_TRIES, NARROWER_TRIES) for path in folder.glob(pattern)]


def discard_work(folder: Path, name: str) -> None:
    """Once it has served: its copies of the data make it large."""
    shutil.rmtree(folder / layout.work_folder(name), ignore_errors=True)


def mark_settled(folder: Path, name: str) -> None:
    (work := folder / layout.work_folder(name)).mkdir(parents=True, exist_ok=True)
    (work / _SETTLED).touch()


def unsettle(folder: Path, name: str) -> None:
    (folder / layout.work_folder(name) / _SETTLED).unlink(missing_ok=True)


def is_settled(folder: Path, name: str) -> bool:
    """Whether the job is to make the later files from the samples as they are."""
    work = folder / layout.work_folder(name)
    return (work / (_SETTLED if (work / INFERENCE).exists() else POSTERIOR)).exists()


def files_in_work(folder: Path, name: str) -> list[str]:
    """Folders too, each after its contents."""
    work = folder / layout.work_folder(name)
    return sorted((str(path.relative_to(work)) for path in work.rglob("*")), reverse=True)


def note_removed(folder: Path, name: str, received: Iterable[str]) -> None:
    """List those of the `files_in_work` that a job ``received`` which are gone."""
    work = folder / layout.work_folder(name)
    gone = [path for path in received if path != _REMOVED and not (work / path).exists()]
    files.write_json(work / _REMOVED, {"paths": gone})


def _remove_again(work: Path) -> None:
    with suppress(FileNotFoundError, files.DamagedError):
        for path in (work / each for each in files.read_json(work / _REMOVED)["paths"]):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
    (work / _REMOVED).unlink(missing_ok=True)


def is_whole(path: Path) -> bool:
    """Of an HDF file, which a transfer may have cut short."""
    if not path.exists():
        return False
    import h5py  # DAGMan runs this module before each job, mostly with no file to open

    try:
        h5py.File(path, "r", locking=False).close()
    except OSError as error:
        return error.errno is not None  # the system's refusal says nothing against the file
    return True
