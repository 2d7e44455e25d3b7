"""The steps of ``pycbc_inference``, taken in this process.

That program cannot be imported. Taking its steps here keeps the tuned model for the stages that
follow, and lets the result get its name only when it is complete. The files are the same, so
either can resume the other's checkpoint.
"""

import errno
import glob
import logging
import os
import shutil
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from multiprocessing.pool import Pool
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from pycbc.inference import sampler
from pycbc.inference.io import loadfile

from pycbc_relbin.errors import RelbinWarning
from pycbc_relbin.results.files import publish
from pycbc_relbin.results.models import (
    COMPOSITE,
    build_model,
    reading_config,
)
from pycbc_relbin.results.samples import Record, write_record
from pycbc_relbin.seeding import seeded

_ROOM_FOR_SAMPLES = 2**20  # bytes, at the least

logger = logging.getLogger(__name__)


def infer(
    cp: Any,
    output: Path,
    nprocesses: int,
    seed: int,
    given: Mapping[str, Any] | None = None,
    after_checkpoint: Callable[[], None] | None = None,
) -> Any:
    """Sample the posterior into ``output``, from its checkpoint if there is one; give the model.

    ``given`` may hold the model's ``data`` and ``psds``. ``after_checkpoint`` is called after each
    checkpoint but the final one, and may raise to end the run there.
    """
    with seeded(seed), np.errstate(divide="ignore", invalid="ignore"), _noting_warnings() as noted:
        start = time.perf_counter()
        logger.info("Reading the data and setting up the model")
        model = build_model(cp, **(given or {}))
        ready = time.perf_counter()
        logger.info("Sampling with %s", cp.get("sampler", "name"))
        checkpoint, backup = _sample(cp, model, output, nprocesses, after_checkpoint)
    seconds = {"Data and model": ready - start, "Sampling": time.perf_counter() - ready}
    with loadfile(str(checkpoint), "a") as result:
        result.write_run_end_time()
        write_record(result, Record(list(dict.fromkeys(noted)), seconds))
    publish(checkpoint, output)
    backup.unlink(missing_ok=True)
    return model


def _sample(
    cp: Any, model: Any, output: Path, nprocesses: int, after_checkpoint: Callable[[], None] | None
) -> tuple[Path, Path]:
    for suffix in (".checkpoint", ".bkup"):
        _discard_if_damaged(output.with_name(output.name + suffix))
    _require_room(model, output)
    with reading_config("sampler"):
        chosen = sampler.load_from_config(
            cp, model, output_file=str(output), nprocesses=nprocesses, use_mpi=False
        )
    try:
        for name in (chosen.checkpoint_file, chosen.backup_file):
            with loadfile(name, "a") as file:
                file.write_config_file(cp)
        _run(chosen, after_checkpoint)
        chosen.finalize()
    finally:
        pool = getattr(chosen, "pool", None)
        if isinstance(pool, Pool):
            pool.terminate()
    return Path(chosen.checkpoint_file), Path(chosen.backup_file)


def _require_room(model: Any, output: Path) -> None:
    """Fail now, and cleanly, on a disk that would fill under HDF5 while the sampler writes."""
    parts = model.submodels.values() if model.name in COMPOSITE else [model]
    saved = [part for part in parts if not part.no_save_data]
    data = sum(
        series.nbytes for part in saved for series in (*part.data.values(), *part.psds.values())
    )
    written = sum(
        path.stat().st_size for path in output.parent.glob(f"{glob.escape(output.name)}.*")
    )
    # The checkpoint, its backup and the backup's replacement each hold the data.
    if shutil.disk_usage(output.parent).free + written < 3 * (data + _ROOM_FOR_SAMPLES):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(output))


def _run(chosen: Any, after_checkpoint: Callable[[], None] | None) -> None:
    save = chosen.checkpoint

    def checkpoint() -> None:
        save()
        if after_checkpoint is not None:
            after_checkpoint()

    chosen.checkpoint = checkpoint
    try:
        chosen.run()
    finally:
        del chosen.checkpoint


def _discard_if_damaged(checkpoint: Path) -> None:
    """Remove a checkpoint that a kill left half written, so that its twin is used instead."""

    def read(_: str, item: h5py.HLObject) -> None:
        dict(item.attrs)
        if isinstance(item, h5py.Dataset):
            item[()]

    if not checkpoint.exists():
        return
    try:
        with loadfile(str(checkpoint), "r") as file:
            file.visititems(read)
            if hasattr(type(file), "validate"):
                file.validate()
    except (BlockingIOError, PermissionError):
        raise
    except Exception:  # PyCBC's own test lets through much of what a torn file or pickle raises.
        logger.info("Discarding %s, which was left half written", checkpoint)
        checkpoint.unlink()


@contextmanager
def _noting_warnings() -> Iterator[list[str]]:
    """Show the package's warnings as they come, and keep them for the report."""
    noted: list[str] = []
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if issubclass(category, RelbinWarning):
            noted.append(str(message))
        show(message, category, *where)

    with warnings.catch_warnings():
        warnings.simplefilter("default", RelbinWarning)
        warnings.showwarning = note  # type: ignore[assignment]
        yield noted
