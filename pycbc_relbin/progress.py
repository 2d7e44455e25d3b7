"""Progress on standard error: a bar on a terminal or in a notebook; in a log file, some lines."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

LOG_INTERVAL = 30.0  # seconds


def on_terminal() -> bool:
    """Or in a notebook, which redraws a line as a terminal does, and needs no widgets for it."""
    return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")


def progress_bar(*args: Any, **kwargs: Any) -> tqdm:
    """Takes the arguments of ``tqdm``."""
    kind = tqdm if on_terminal() else _LoggedBar
    return kind(*args, mininterval=1.0, **kwargs)


@contextmanager
def counting_seconds(label: str) -> Iterator[None]:
    """For work that tells nothing of its progress."""
    done = threading.Event()

    def count() -> None:
        with progress_bar(desc=label, unit=" s") as bar:
            while not done.wait(1):
                bar.update()

    (thread := threading.Thread(target=count, daemon=True)).start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class ProgressLog:
    """Prints a line only when `LOG_INTERVAL` has passed since the last, or since the start."""

    def __init__(self) -> None:
        self._printed_at = time.monotonic()

    def is_due(self) -> bool:
        return time.monotonic() - self._printed_at >= LOG_INTERVAL

    def print(self, line: str) -> None:
        print(line, file=sys.stderr, flush=True)
        self._printed_at = time.monotonic()


class _LoggedBar(tqdm):
    """A file keeps every redrawing of a bar, so this one prints few, and the last."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        self._log = ProgressLog()
        line = "{desc}: {percentage:.0f}% {n_fmt}/{total_fmt} [{elapsed}<{remaining}{postfix}]"
        if kwargs.get("total") is None and not args:
            line = "{desc}: {n_fmt}{unit}"
        super().__init__(*args, bar_format=line, leave=False, position=0, **kwargs)

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        if msg is None and self._log.is_due():
            self._log.print(str(self))
        return False  # nothing for tqdm to erase

    def close(self) -> None:
        if not getattr(self, "disable", True):
            self._log.print(str(self))
        super().close()
