"""One command at a time in an output folder. A lock ends with its holders, however they die."""

import errno
import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pycbc_relbin.errors import InputError

_WORKERS_END_WITHIN = 3.0  # seconds, once their parent is killed


@contextmanager
def locked(folder: Path, by_workers: bool) -> Iterator[None]:
    """With ``by_workers``, forked processes hold the lock too, as those that write files must."""
    take = fcntl.flock if by_workers else fcntl.lockf
    deadline = time.monotonic() + (_WORKERS_END_WITHIN if by_workers else 0)
    with (folder / ".lock").open("a") as file:
        while True:
            try:
                take(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except OSError as error:
                if error.errno not in (errno.EACCES, errno.EAGAIN):
                    break  # some cluster file systems have no locks
                if time.monotonic() >= deadline:
                    raise InputError(
                        f"Another pycbc_relbin is working in {folder}. Wait for it, or choose "
                        "another --output-dir."
                    ) from None
                time.sleep(0.1)
        yield


def is_held_by_workers(folder: Path) -> bool:
    """Whether another command has ``folder``, by `locked` with ``by_workers``."""
    try:
        with (folder / ".lock").open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno == errno.EAGAIN
    return False
