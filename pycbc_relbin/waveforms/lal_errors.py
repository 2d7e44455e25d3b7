"""LAL gives the reason for a failure only on the process's standard error. This catches it."""

import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_REASON = re.compile(r"XLAL Error - \w+(?: \([^)]*\))?: (.+?)(?=XLAL Error|$)", re.MULTILINE)
_NO_DATA = re.compile(r"^XLAL Error(?: - \w+ \([^)]*\))?: (.*LAL_DATA_PATH.*)", re.MULTILINE)


@contextmanager
def lal_reason() -> Iterator[Callable[[], str]]:
    """Hold back what is printed in the block. The function gives LAL's first reason, if any."""
    sys.stderr.flush()
    with tempfile.TemporaryFile() as file:

        def reason() -> str:
            printed = os.pread(file.fileno(), 4096, 0).decode(errors="replace")
            found = _NO_DATA.search(printed) or _REASON.search(printed)
            return (found[1] if found else printed.partition("\n")[0]).strip().rstrip(".")

        original = os.dup(2)
        os.dup2(file.fileno(), 2)
        try:
            yield reason
        finally:
            sys.stderr.flush()
            os.dup2(original, 2)
            os.close(original)
