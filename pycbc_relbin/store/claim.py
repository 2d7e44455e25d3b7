"""An output folder belongs to one analysis, which the first line of its config identifies."""

import configparser
import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.comments import Comments, comments_that_hold
from pycbc_relbin.inputs.config import input_files, with_paths, write_config
from pycbc_relbin.store.files import atomic_path, dump_json, file_digest, load_json
from pycbc_relbin.store.lock import locked

CONFIG = "config.ini"
_CLAIM_PREFIX = "; pycbc_relbin "
# These say when a sampler pauses or gives up, and do not change a result that it reaches.
PACING = ("max-calls", "max_calls", "checkpoint_time_interval", "checkpoint-time-interval")


def taking_folder(folder: Path) -> AbstractContextManager[None]:
    """Make it if it is missing, and keep other commands out."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--output-dir {folder} is a file. Name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    return locked(folder, by_workers=False)


@contextmanager
def claim_folder(
    folder: Path,
    cp: Any,
    settings: Mapping[str, Any],
    products: Collection[str],
    comments: Comments | None = None,
) -> Iterator[None]:
    """Hold ``folder`` for one analysis, and keep its config there as ``config.ini``.

    An analysis is its config, the contents of the files that the config names (wherever they
    lie), and the command's own ``settings``, such as a seed, which JSON must be able to hold.
    ``products`` are glob patterns for the work that the command saves in the folder. While there
    is none, another analysis may take the folder, so that a typo can be mended in place. The
    file keeps the comments that it has, and gets ``comments`` too.

    Raises
    ------
    InputError
        If the folder holds another analysis's work, or another process is using it.
    """
    with taking_folder(folder):
        claim = json.loads(json.dumps({"digest": _digest(cp), "settings": dict(settings)}))
        previous = _read_claim(folder / CONFIG)
        work = saved_work(folder, products)
        if previous != claim and work is not None:
            cause = _difference(folder / CONFIG, previous, cp, claim)
            raise InputError(
                f"{folder} holds {work.name} from a different analysis: {cause}. Nothing was "
                "changed. Choose another --output-dir, or delete this one."
            )
        kept = comments_that_hold(folder / CONFIG, cp, skipped=1) if previous else {}
        with atomic_path(folder / CONFIG) as partial:
            write_config(cp, partial, kept | (comments or {}))
            partial.write_bytes(
                f"{_CLAIM_PREFIX}{dump_json(claim)}\n".encode() + partial.read_bytes()
            )
        yield


def saved_work(folder: Path, products: Collection[str]) -> Path | None:
    return next((path for pattern in products for path in folder.glob(pattern)), None)


def _options(cp: Any) -> dict[str, str]:
    options = {f"[{section}]": "" for section in cp.sections()}
    for section in cp.sections():
        for name, value in cp.items(section, raw=True):
            if not (section == "sampler" and name in PACING):
                options[f"[{section}] {name}"] = " ".join((value or "").split())
    return options


def _digest(cp: Any) -> str:
    contents = {path: file_digest(path) for path in input_files(cp)}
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
    return "; ".join(changes[:3]) or f"{CONFIG}, or a file that it names, has changed"
