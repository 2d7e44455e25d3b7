"""One process at a time in a folder. A lock ends with its holders, however they die.

Forked workers hold it too, since they may still write after their parent is killed.
"""

import errno
import fcntl
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from pycbc_relbin.errors import InputError

_NAME = ".lock"
_WORKERS_END_WITHIN = 3.0  # seconds, once their parent is killed

logger = logging.getLogger(__name__)


@contextmanager
def locked(folder: Path, wait: bool = False) -> Iterator[None]:
    """Raises InputError if another process has ``folder``, unless told to ``wait`` for it."""
    deadline = time.monotonic() + _WORKERS_END_WITHIN
    with (folder / _NAME).open("a") as file:
        if wait and not _take(file, fcntl.LOCK_EX):
            logger.info("Waiting for another pycbc_relbin, which is working in %s", folder)
        while not _take(file, fcntl.LOCK_EX):
            if not wait and time.monotonic() >= deadline:
                raise InputError(
                    f"Another pycbc_relbin is working in {folder}. Wait for it, or choose "
                    "another --output-dir."
                )
            time.sleep(0.1)
        try:
            yield
        finally:
            with suppress(OSError):  # closing alone would leave it to any child that lingers
                fcntl.flock(file, fcntl.LOCK_UN)


def is_locked(folder: Path) -> bool:
    with suppress(OSError), (folder / _NAME).open() as file:
        return not _take(file, fcntl.LOCK_SH)
    return False


def _take(file: IO[str], kind: int) -> bool:
    """False only if another holds it: some cluster file systems have no locks."""
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)
    return True
