"""Compiled code that travels with the jobs, for those that have no cache of their own.

A job unpacks the archive for its kind of processor, and sends back a new one if it had to compile
more. An archive is one job's whole cache, with checksums, so jobs that write at once cannot mix
their files; one that is torn is ignored.
"""

import hashlib
import os
import sys
import tempfile
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pycbc_relbin.batch import layout
from pycbc_relbin.caches import home_cache

_SETTING = "NUMBA_CACHE_DIR"


@contextmanager
def travelling_cache() -> Iterator[None]:
    """For a block that imports numba and runs a job, in the batch's folder or in a sandbox."""
    has_own = os.environ.get(_SETTING) or os.access(home_cache(), os.W_OK)
    archive = layout.COMPILED / f"{_kind()}.zip"
    with tempfile.TemporaryDirectory(prefix="pycbc_relbin-") as scratch:
        cache = Path(scratch)
        if not has_own:
            os.environ[_SETTING] = scratch
            _unpack(archive, cache)
        if layout.is_sandbox():  # which should send back only what is new
            for received in layout.COMPILED.glob("*.zip"):
                received.unlink()
        before = _contents(cache)
        try:
            yield
        finally:
            if _contents(cache) != before:
                with suppress(OSError):  # the next job can compile
                    _pack(cache, archive)


def _kind() -> str:
    """numba itself tells whether each entry fits. This only keeps the archives small."""
    processor = Path("/proc/cpuinfo")
    lines = processor.read_text().splitlines() if processor.exists() else []
    features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(f"{features} {sys.version} {__file__}".encode()).hexdigest()[:16]


def _contents(cache: Path) -> dict[Path, int]:
    return {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb[ic]")}


def _unpack(archive: Path, cache: Path) -> None:
    with (
        suppress(OSError, EOFError, zipfile.BadZipFile, zlib.error),
        zipfile.ZipFile(archive) as file,
    ):
        if file.testzip() is None:
            file.extractall(cache)


def _pack(cache: Path, archive: Path) -> None:
    partial = archive.with_name(f".partial-{uuid.uuid4().hex}")  # other jobs may be writing too
    with zipfile.ZipFile(partial, "w", zipfile.ZIP_DEFLATED) as file:
        for path in _contents(cache):
            file.write(path, path.relative_to(cache))
    partial.replace(archive)
