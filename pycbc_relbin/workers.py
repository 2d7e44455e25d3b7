"""Worker processes: one function over many samples, and ending together with them."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing.connection import wait
from multiprocessing.pool import Pool
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from pycbc_relbin.errors import WORKER_DIED
from pycbc_relbin.exit_status import FAILED
from pycbc_relbin.progress import progress_bar

Value = TypeVar("Value")

MAX_PROCESSES = 1024
_CHUNKS_PER_PROCESS = 50
_function: Callable[[Any], Any]


def map_with_progress(
    function: Callable[[Any], Value], items: Sequence[Any], nprocesses: int, label: str
) -> list[Value]:
    """``function`` of each item, in order. Workers are forked, so it need not pickle."""
    bar = {"desc": label, "total": len(items), "unit": " samples"}
    nprocesses = min(nprocesses, len(items))
    if nprocesses <= 1:
        return list(progress_bar(map(function, items), **bar))
    function(items[0])  # What a first call compiles or caches, the workers then inherit.
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(nprocesses, context, _start_worker, (function,))
    chunk = max(1, len(items) // (_CHUNKS_PER_PROCESS * nprocesses))
    try:
        return list(progress_bar(pool.map(_call, items, chunksize=chunk), **bar))
    finally:
        pool.shutdown(cancel_futures=True)


def in_own_process(work: Callable[[], Value]) -> Value:
    """What ``work`` returns or raises in a forked process, whose death raises BrokenExecutor."""
    sys.stdout.flush()
    context = multiprocessing.get_context("fork")
    with ProcessPoolExecutor(1, context, _start_worker, (lambda _: work(),)) as pool:
        try:
            return pool.submit(_call, None).result()
        except KeyboardInterrupt:
            for process in multiprocessing.active_children():
                process.kill()
            raise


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


@contextmanager
def ending_if_a_worker_dies(pool: Any) -> Iterator[None]:
    """A ``Pool`` waits for ever for the task of a worker that was killed, and cannot be closed."""
    if not isinstance(pool, Pool):
        yield
        return
    current: list[BaseProcess] = pool._pool  # type: ignore[attr-defined]
    workers = list(current)
    done, finish = multiprocessing.Pipe(duplex=False)

    def watch() -> None:
        wait([done, *(worker.sentinel for worker in workers)])
        if not done.poll(0.3):  # Ctrl-C may end a worker just before it ends the block
            print(f"error: {WORKER_DIED}", file=sys.stderr, flush=True)
            for child in list(current):
                child.kill()
            os._exit(FAILED)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield
    finally:
        finish.send(None)
        watcher.join()


def _call(item: Any) -> Any:
    return _function(item)
