"""Writing files so that a kill or a full disk loses nothing.

A file appears under its own name only when it is whole, so that its presence means "done".
An output folder belongs to one analysis, which the first line of its ``config.ini`` identifies.
"""

import configparser
import errno
import fcntl
import hashlib
import json
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.config import input_files, with_paths, write_config

FORMAT_VERSION = 1
CONFIG = "config.ini"
_CLAIM_PREFIX = "; pycbc_relbin "
# These say when a sampler pauses or gives up, and do not change a result that it reaches.
_PACING = ("max-calls", "max_calls", "checkpoint_time_interval", "checkpoint-time-interval")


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
    if version > FORMAT_VERSION:
        raise InputError(
            f"{source} has format {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade pycbc-relbin."
        )
    return content


def damaged(path: Path) -> InputError:
    """The error for a file of ours that cannot be read."""
    return InputError(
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


@contextmanager
def claim_folder(
    folder: Path, cp: Any, settings: Mapping[str, Any], products: Collection[str]
) -> Iterator[None]:
    """Hold ``folder`` for one analysis, and keep its config there as ``config.ini``.

    An analysis is its config, the contents of the files that the config names (wherever they
    lie), and the command's own ``settings``, such as a seed, which JSON must be able to hold.
    ``products`` are glob patterns for the work that the command saves in the folder. While there
    is none, another analysis may take the folder, so that a typo can be mended in place.

    Raises
    ------
    InputError
        If the folder holds another analysis's work, or another process is using it.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--output-dir {folder} is a file. Name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with _lock(folder):
        claim = json.loads(json.dumps({"digest": _digest(cp), "settings": dict(settings)}))
        previous = _read_claim(folder / CONFIG)
        work = next((path for pattern in products for path in folder.glob(pattern)), None)
        if previous != claim and work is not None:
            cause = _difference(folder / CONFIG, previous, cp, claim)
            raise InputError(
                f"{folder} holds {work.name} from a different analysis: {cause}. Nothing was "
                "changed. Choose another --output-dir, or delete this one."
            )
        with atomic_path(folder / CONFIG) as partial:
            write_config(cp, partial)
            partial.write_bytes(
                f"{_CLAIM_PREFIX}{dump_json(claim)}\n".encode() + partial.read_bytes()
            )
        yield


@contextmanager
def _lock(folder: Path) -> Iterator[None]:
    # A POSIX lock ends with its process, however that dies, and forked workers don't inherit it.
    with (folder / ".lock").open("w") as file:
        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error comes from a cluster file system that has no locks.
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise InputError(
                    f"Another pycbc_relbin is working in {folder}. Wait for it, or choose another "
                    "--output-dir."
                ) from error
        yield


def _options(cp: Any) -> dict[str, str]:
    options = {f"[{section}]": "" for section in cp.sections()}
    for section in cp.sections():
        for name, value in cp.items(section, raw=True):
            if not (section == "sampler" and name in _PACING):
                options[f"[{section}] {name}"] = " ".join((value or "").split())
    return options


def _digest(cp: Any) -> str:
    contents = {}
    for path in input_files(cp):
        with path.open("rb") as file:
            contents[path] = hashlib.file_digest(file, "sha256").hexdigest()
    options = json.dumps(_options(with_paths(cp, contents)), sort_keys=True)
    return hashlib.sha256(options.encode()).hexdigest()


def _read_claim(config: Path) -> dict[str, Any] | None:
    if not config.exists():
        return None
    line = config.read_bytes().partition(b"\n")[0].decode(errors="replace")
    if not line.startswith(_CLAIM_PREFIX):
        raise InputError(
            f"{config} was not written by pycbc_relbin, and would be overwritten. Choose another "
            "--output-dir."
        )
    return load_json(line.removeprefix(_CLAIM_PREFIX), config)


def _difference(
    config: Path, previous: Mapping[str, Any] | None, cp: Any, claim: Mapping[str, Any]
) -> str:
    if previous is None:
        return f"it has no {CONFIG}"
    saved = configparser.RawConfigParser(allow_no_value=True)
    saved.optionxform = str  # type: ignore[assignment,method-assign]
    saved.read(config, encoding="utf-8")
    old, new = dict(previous["settings"]), dict(claim["settings"])
    if previous["digest"] != claim["digest"]:
        old, new = old | _options(saved), new | _options(cp)
    changes = [
        f"{name} was {old.get(name, 'unset')!r} and is now {new.get(name, 'unset')!r}"
        for name in old | new
        if old.get(name) != new.get(name) and not name.endswith("]")
    ]
    return "; ".join(changes[:3]) or "a file that the config names has changed"
