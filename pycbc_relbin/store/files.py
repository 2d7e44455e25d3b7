"""Writing files so that a kill or a full disk loses nothing.

A file appears under its own name only when it is whole, so that its presence means "done".
"""

import hashlib
import io
import json
import os
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pycbc_relbin.errors import InputError, refuse_newer_format

FORMAT_VERSION = 1
_LARGE = 100e6  # bytes


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Give a temporary path to write, which becomes ``path`` if the block ends without error."""
    # The name is fixed, so that the next attempt reuses what a killed one left. It keeps the
    # suffix, from which PyCBC and Matplotlib tell the format.
    partial = path.with_name(f".partial-{path.name}")
    try:
        partial.unlink(missing_ok=True)
        yield partial
        publish(partial, path)
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(partial)):
            raise
        raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
    finally:
        if os.path.lexists(partial):
            partial.unlink()


def publish(finished: Path, path: Path) -> None:
    """Rename a finished file, once its contents are on the disk."""
    with finished.open("rb") as file:
        os.fsync(file.fileno())
    finished.replace(path)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text, whole or not at all."""
    with atomic_path(path) as partial:
        partial.write_text(text, encoding="utf-8")


@contextmanager
def new_hdf(path: Path, kind: Callable[..., Any] | None = None, size: int = 0) -> Iterator[Any]:
    """An HDF file to fill, which becomes ``path`` if the block ends without error.

    HDF5 can crash the process when the disk fills under it, so the file is built in memory; unless
    its expected ``size`` in bytes is large, and the disk has room to spare.
    """
    import h5py  # the rest of this module serves programs that must start at once

    kind = kind or h5py.File
    if _LARGE < size < shutil.disk_usage(path.parent).free / 2:
        with atomic_path(path) as partial, kind(str(partial), "w") as file:
            yield file
        return
    image = io.BytesIO()
    with kind(image, "w") as file:
        yield file
    with atomic_path(path) as partial:
        partial.write_bytes(image.getbuffer())


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Write ``content`` with the format version, whole or not at all."""
    write_text(path, dump_json(content, indent=1) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """What `write_json` was given. Raises InputError on a damaged file or a newer format."""
    return load_json(path.read_bytes(), path)


def dump_json(content: Mapping[str, Any], indent: int | None = None) -> str:
    """``content`` as JSON, with the format version."""
    return json.dumps({"format_version": FORMAT_VERSION, **content}, indent=indent)


def load_json(text: str | bytes, source: Path) -> dict[str, Any]:
    """Undo `dump_json`; errors name ``source``."""
    try:
        content = dict(json.loads(text))
        version = int(content.pop("format_version"))
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(source) from error
    refuse_newer_format(version, FORMAT_VERSION, source)
    return content


def file_digest(path: Path) -> str:
    """Of its contents."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class DamagedError(InputError):
    """A file of ours cannot be read."""


def damaged(path: Path) -> DamagedError:
    return DamagedError(
        f"{path} is truncated or damaged, and was left as it is. Restore it from a copy, or "
        "delete it and repeat the command that made it."
    )


def require_writable(path: Path) -> None:
    """Refuse, before any work is done, an output file that could not be written."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if not path.parent.is_dir():
        raise InputError(f"Cannot write {path}: there is no folder {path.parent}. Create it.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: its folder is read-only. Choose another.")
