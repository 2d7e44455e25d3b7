"""An output folder belongs to one analysis, which the first line of its config identifies."""

import configparser
import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.comments import Comments, comments_that_hold
from pycbc_relbin.inputs.config import input_files, with_paths, write_config
from pycbc_relbin.inputs.relocation import HEADER
from pycbc_relbin.store.files import atomic_path, dump_json, file_digest, load_json
from pycbc_relbin.store.kept_inputs import config_of, keep_inputs
from pycbc_relbin.store.lock import locked

CONFIG = "config.ini"
# These say when a sampler pauses or gives up, and do not change a result that it reaches.
PACING = ("max-calls", "max_calls", "checkpoint_time_interval", "checkpoint-time-interval")
# A run goes on until it has these, from the samples that it has.
GOAL = ("effective-samples", "effective_samples")


def taking_folder(folder: Path) -> AbstractContextManager[None]:
    """Make it if it is missing, and keep other commands out."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--output-dir {folder} is a file. Name a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    return locked(folder)


@contextmanager
def claim_folder(
    folder: Path,
    cp: Any,
    settings: Mapping[str, Any],
    products: Collection[str],
    comments: Comments | None = None,
) -> Iterator[None]:
    """Hold ``folder`` for one analysis, and keep its config and small input files there.

    An analysis is its config, the contents of the files that the config names (wherever they
    lie), and the command's own ``settings``, such as a seed, which JSON must be able to hold.
    ``products`` are glob patterns for the work that the command saves in the folder. While there
    is none, another analysis may take the folder, so that a typo can be mended in place. Its
    ``config.ini`` keeps the comments that it has, and gets ``comments`` too.

    Raises
    ------
    InputError
        If the folder holds another analysis's work, or another process is using it.
    """
    with taking_folder(folder):
        settings = json.loads(json.dumps(dict(settings)))
        previous = _read_claim(folder / CONFIG)
        work = saved_work(folder, products)
        if work is not None and not (previous and _is_the_same(previous, cp, settings, folder)):
            cause = _difference(folder / CONFIG, previous, cp, settings)
            raise InputError(
                f"{folder} holds {work.name} from a different analysis: {cause}. Nothing was "
                "changed. Choose another --output-dir, or delete this one."
            )
        _write_claim(folder, cp, settings, comments or {})
        yield


def amend_claim(folder: Path, cp: Any, comments: Comments) -> None:
    """Give a folder that is held its analysis's new config, if it keeps one."""
    if claim := _read_claim(folder / CONFIG):
        _write_claim(folder, cp, claim["settings"], comments)


def _write_claim(folder: Path, cp: Any, settings: Mapping[str, Any], comments: Comments) -> None:
    config, here = folder / CONFIG, folder.resolve()
    claim = {"digest": _digest(cp), "settings": settings}
    if any(path.is_relative_to(here) for path in input_files(cp)):
        claim["folder"] = str(here)
    kept = comments_that_hold(config, cp, skipped=1) if config.exists() else {}
    keep_inputs(cp, folder)
    with atomic_path(config) as partial:
        write_config(cp, partial, kept | comments)
        partial.write_bytes(f"{HEADER}{dump_json(claim)}\n".encode() + partial.read_bytes())


def _is_the_same(
    claim: Mapping[str, Any], cp: Any, settings: Mapping[str, Any], folder: Path
) -> bool:
    def earlier_configs() -> Iterator[Any]:
        """The digests of the first releases cover the goal, and these may tell what it was."""
        yield _saved(folder / CONFIG)
        yield from map(config_of, folder.glob("inference.hdf"))

    return claim["settings"] == settings and (
        claim["digest"] == _digest(cp)
        or any(claim["digest"] == _digest(cp, goal_of=each) for each in earlier_configs())
    )


def saved_work(folder: Path, products: Collection[str]) -> Path | None:
    return next((path for pattern in products for path in folder.glob(pattern)), None)


def _options(cp: Any) -> dict[str, str]:
    options = {f"[{section}]": "" for section in cp.sections()}
    for section in cp.sections():
        for name, value in cp.items(section, raw=True):
            if not (section == "sampler" and name in (*PACING, *GOAL)):
                options[f"[{section}] {name}"] = " ".join((value or "").split())
    return options


def _digest(cp: Any, goal_of: Any = None) -> str:
    contents = {path: file_digest(path) for path in input_files(cp)}
    options = _options(with_paths(cp, contents))
    if goal_of is not None and goal_of.has_section("sampler"):
        options |= {f"[sampler] {n}": text for n, text in goal_of.items("sampler") if n in GOAL}
    return hashlib.sha256(json.dumps(options, sort_keys=True).encode()).hexdigest()


def _saved(config: Path) -> configparser.RawConfigParser:
    saved = configparser.RawConfigParser(allow_no_value=True, strict=False)
    saved.optionxform = str  # type: ignore[assignment,method-assign]
    with suppress(configparser.Error):  # an edit that only our own reader takes
        saved.read(config, encoding="utf-8")
    return saved


def _read_claim(config: Path) -> dict[str, Any] | None:
    if not config.exists():
        return None
    line = config.read_bytes().partition(b"\n")[0].decode(errors="replace")
    if not line.startswith(HEADER):
        raise InputError(
            f"{config} was not written by pycbc_relbin, and would be overwritten. Choose another "
            "--output-dir."
        )
    return load_json(line.removeprefix(HEADER), config)


def _difference(
    config: Path, previous: Mapping[str, Any] | None, cp: Any, settings: Mapping[str, Any]
) -> str:
    if previous is None:
        return f"it has no {CONFIG}"
    old, new = dict(previous["settings"]), dict(settings)
    if old == new:
        old, new = _options(_saved(config)), _options(cp)
    changes = [
        f"{name} was {old.get(name, 'unset')!r} and is now {new.get(name, 'unset')!r}"
        for name in old | new
        if old.get(name) != new.get(name) and not name.endswith("]")
    ]
    return "; ".join(changes[:3]) or f"{CONFIG}, or a file that it names, has changed"
