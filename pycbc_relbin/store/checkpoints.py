"""Checkpoints that outlast a kill or a full disk in mid-write.

PyCBC's samplers write a checkpoint and its backup in place, and h5py only prints some of the
errors that it meets. Both files can then look whole, and hold zeros for samples. So each
checkpoint that was written without error is copied, and a run goes on from that copy.
"""

import errno
import logging
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
from pycbc.inference.io import loadfile

from pycbc_relbin.adapter.stored import GROUP
from pycbc_relbin.inputs.spelling import folded
from pycbc_relbin.sampling import foothold, journal
from pycbc_relbin.store.files import atomic_path, publish
from pycbc_relbin.store.models import COMPOSITE, copy_config
from pycbc_relbin.store.samples import NOTES, open_result

_SPARE = 2**20  # bytes for new samples, at the least

logger = logging.getLogger(__name__)


class Checkpoints:
    """The files that stand for ``output`` until sampling ends."""

    def __init__(self, output: Path) -> None:
        self._output = output
        # PyCBC opens a file only if it has one of these endings.
        self._latest = output.with_name(f"{output.name}.checkpoint")
        self._backup = output.with_name(f"{output.name}.bkup")
        self._whole = output.with_name(f"{output.name}.whole.bkup")

    def with_their_likelihood(self, cp: Any) -> Any:
        """The config, with the arms left out if the checkpoint is from before they counted.

        A chain holds values of lnL, and cannot go on with another. Our own sampler can.
        """
        if cp.get("sampler", "name") == "relbin":
            return cp
        cp = copy_config(cp)
        for section in (name for name in cp.sections() if name.rpartition("__")[2] == "model"):
            options = set(map(folded, cp.options(section)))
            group = f"{section.rpartition('__')[0]}/{GROUP}"
            if {"earth-rotation", "finite-arms"} & options == {"earth-rotation"} and any(
                _lacks_arms(path, group) for path in (self._whole, self._latest, self._backup)
            ):
                logger.info("Going on with finite_arms = false, as the checkpoint was made")
                cp.set(section, "finite_arms", "false")
        return cp

    def discard_damaged(self) -> None:
        for path in (self._latest, self._backup, self._whole):
            # The first copy has no samples yet, and must still replace copies that are spoilt.
            _discard_if_damaged(path, may_be_empty=path == self._whole)

    def with_set_up(self, sampler: str) -> Path | None:
        """The checkpoint to go on from, if it holds all that set-up gave, its warnings too."""
        needed = [NOTES, foothold.GROUP] if sampler == "relbin" else [NOTES]
        for path in filter(Path.exists, (self._whole, self._latest, self._backup)):
            with h5py.File(path, "r") as file:
                return path if all(name in file for name in needed) else None
        return None

    def restore(self, model: Any) -> None:
        """Put the last whole checkpoint where the sampler looks for it."""
        paths = (self._latest, self._backup, self._whole)
        # The copy and its replacement each hold the data too.
        written = sum(path.stat().st_size for path in paths if path.exists())
        self._require_room(4 * (_bytes_of_data(model) + _SPARE) - written)
        if self._whole.exists():
            for path in (self._latest, self._backup):
                _copy(self._whole, path)

    @contextmanager
    def writing(self) -> Iterator[None]:
        """For a block in which PyCBC writes. Raises OSError if it could not."""
        # Fail before HDF5 does, which can take the process with it.
        self._require_room(_SPARE + (self._latest.stat().st_size if self._latest.exists() else 0))
        try:
            with _raising_swallowed_errors():
                yield
        except Exception:
            self._require_room(_SPARE)  # what a half-written file raises does not say why
            raise

    def keep(self) -> None:
        _copy(self._latest, self._whole)

    def finish(self) -> None:
        publish(self._latest, self._output)
        for path in (self._backup, self._whole):
            path.unlink(missing_ok=True)

    def reopen(self) -> None:
        """Turn the finished result, if there is one, back into the checkpoint."""
        if not self._output.exists():
            return
        with open_result(self._output) as result:
            if result.attrs.get("sampler") == "relbin" and journal.GROUP not in result:
                logger.warning(
                    "%s holds no record of its likelihood calls, so sampling starts afresh",
                    self._output,
                )
        # One rename, which a kill cannot split. This copy outranks any other that was left.
        self._output.replace(self._whole)

    def _require_room(self, size: int) -> None:
        if shutil.disk_usage(self._output.parent).free < size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(self._output))


def _lacks_arms(checkpoint: Path, group: str) -> bool:
    with suppress(OSError, KeyError, RuntimeError), h5py.File(checkpoint, "r") as file:
        return "finite_arms" not in file[group].attrs
    return False


def _bytes_of_data(model: Any) -> int:
    parts = model.submodels.values() if model.name in COMPOSITE else [model]
    saved = [part for part in parts if not part.no_save_data]
    return sum(each.nbytes for part in saved for each in (*part.data.values(), *part.psds.values()))


def _copy(source: Path, target: Path) -> None:
    with atomic_path(target) as partial, source.open("rb") as old, partial.open("wb") as new:
        shutil.copyfileobj(old, new)


@contextmanager
def _raising_swallowed_errors() -> Iterator[None]:
    """h5py writes as it frees an object, where an error can only be printed."""
    errors: list[BaseException] = []
    hooks = sys.excepthook, sys.unraisablehook
    sys.excepthook = lambda kind, error, traceback: None  # Cython reports to both
    sys.unraisablehook = lambda report: errors.append(report.exc_value or Exception())
    try:
        yield
    finally:
        sys.excepthook, sys.unraisablehook = hooks
        if failures := [error for error in errors if isinstance(error, OSError | RuntimeError)]:
            raise failures[0]


def _discard_if_damaged(checkpoint: Path, may_be_empty: bool) -> None:
    def read(_: str, item: h5py.HLObject) -> None:
        dict(item.attrs)
        if isinstance(item, h5py.Dataset):
            item[()]

    if not checkpoint.exists():
        return
    try:
        with loadfile(str(checkpoint), "r") as file:
            file.visititems(read)
            if hasattr(type(file), "validate") and not may_be_empty:
                file.validate()
    except (BlockingIOError, PermissionError):
        raise
    except Exception:  # PyCBC's own test lets through much of what a torn file raises.
        logger.info("Discarding %s, which was left half written", checkpoint)
        checkpoint.unlink()
