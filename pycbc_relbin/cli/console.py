"""What the commands say on the terminal, and the status they end with."""

import errno
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pycbc_relbin.errors import WORKER_DIED, InputError, RelbinWarning
from pycbc_relbin.exit_status import BAD_INPUT, FAILED, INTERRUPTED

_PACKAGE = str(Path(__file__).parents[1])
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
# PyCBC logs these as warnings for nearly every sound config.
_ROUTINE = ("No sampling_params section", "parameters are generally not used by CBC waveform")


# dynesty gives the first at each of PyCBC's checkpoints, and astropy the second for PyCBC's tables.
_ROUTINE_WARNINGS = ("The sampling was stopped short", "fval is not bracketed")


@contextmanager
def console(verbose: bool) -> Iterator[None]:
    """Show progress and warnings on standard error, and leave logging as it was afterwards."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%H:%M:%S"))
    if not verbose:
        handler.addFilter(_is_progress)
    root = logging.getLogger()
    level = root.level
    root.addHandler(handler)
    root.setLevel(logging.INFO)
    show_other = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if issubclass(category, RelbinWarning):
            print(f"Warning: {message}", file=sys.stderr)
        elif verbose or not str(message).startswith(_ROUTINE_WARNINGS):
            show_other(message, category, *where)

    warnings.showwarning = show  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = show_other
        root.removeHandler(handler)
        root.setLevel(level)


def _is_progress(record: logging.LogRecord) -> bool:
    if any(text in str(record.msg) for text in _ROUTINE):
        return False
    # The main loop of PyCBC's MCMC samplers has no other way to show its progress.
    from_mcmc = (record.module, record.funcName) == ("base_mcmc", "run")
    return record.levelno >= logging.WARNING or record.pathname.startswith(_PACKAGE) or from_mcmc


def explain(error: BaseException) -> tuple[int, str] | None:
    """The exit status and message for an error that the user can mend; None for a bug."""
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "interrupted."
    if isinstance(error, InputError):
        return BAD_INPUT, f"error: {error}"
    if isinstance(error, BrokenExecutor):
        return FAILED, f"error: {WORKER_DIED}"
    if isinstance(error, MemoryError):
        return FAILED, f"error: out of memory ({error}). Check the sizes that the config asks for."
    # HDF5 reports a full disk as several kinds of exception, with the cause only in the text.
    for reason in map(os.strerror, _NO_ROOM):
        if isinstance(error, OSError | RuntimeError) and reason in str(error):
            target = getattr(error, "filename", None) or "the output"
            return FAILED, (
                f"error: no room to write {target} ({reason}). Finished files are intact. "
                "Free some space, and repeat the command."
            )
    if isinstance(error, OSError) and error.filename is not None:
        return FAILED, f"error: {error.filename}: {error.strerror}."
    return None
