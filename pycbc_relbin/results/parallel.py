"""One function over many samples, on several cores and with a progress bar."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, TypeVar

from tqdm import tqdm

from pycbc_relbin.exit_status import FAILED

Result = TypeVar("Result")

_CHUNKS_PER_PROCESS = 50
_function: Callable[[Any], Any]


def map_with_progress(
    function: Callable[[Any], Result], items: Sequence[Any], nprocesses: int, label: str
) -> list[Result]:
    """``function`` of each item, in order. Workers are forked, so it need not pickle."""
    bar = {"desc": label, "total": len(items), "unit": " samples", "mininterval": 1.0}
    nprocesses = min(nprocesses, len(items))
    if nprocesses <= 1:
        return list(tqdm(map(function, items), **bar))
    function(items[0])  # What a first call compiles or caches, the workers then inherit.
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(nprocesses, context, _start_worker, (function,))
    chunk = max(1, len(items) // (_CHUNKS_PER_PROCESS * nprocesses))
    try:
        return list(tqdm(pool.map(_call, items, chunksize=chunk), **bar))
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker(function: Callable[[Any], Any]) -> None:
    global _function
    _function = function
    follow_parent()


def follow_parent() -> None:
    """In a worker: leave Ctrl-C to the parent, and end when it does, even if it is killed."""

    def wait_and_end() -> None:
        if (parent := multiprocessing.parent_process()) is not None:
            parent.join()
            os._exit(FAILED)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait_and_end, daemon=True).start()


def _call(item: Any) -> Any:
    return _function(item)
