"""The message and the exit status with which a command ends on an error."""

import errno
import os
from concurrent.futures import BrokenExecutor

from pycbc_relbin.errors import WORKER_DIED, InputError
from pycbc_relbin.exit_status import BAD_INPUT, FAILED, INTERRUPTED

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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
