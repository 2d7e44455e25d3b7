"""Making a batch's folder, or finding that it already holds the same batch.

Input files are linked into the folder under the digest of their contents, and the configs name the
links. So whatever a user's paths look like, no job sees them, and two configs with the same text
mean the same analysis.
"""

import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from configparser import ConfigParser
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from pycbc.io import FieldArray

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.injections import write_injections
from pycbc_relbin.batch.plan import Plan, Setup, read_plan, write_plan
from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.config import input_files, with_paths, write_config
from pycbc_relbin.results.files import file_digest
from pycbc_relbin.results.lock import locked


@dataclass(frozen=True)
class StagedConfig:
    """A config as it will stand in the folder, and the file behind each of its links."""

    setup: Setup
    config: ConfigParser
    links: Mapping[str, Path]


@dataclass(frozen=True)
class Batch:
    """All that the jobs will read."""

    plan: Plan
    configs: list[StagedConfig]
    injections: FieldArray | None = None


def short_digest(path: Path) -> str:
    return file_digest(path)[:16]


def stage_config(label: str, cp: ConfigParser) -> StagedConfig:
    targets = {
        path: str(layout.INPUTS / short_digest(path) / _safe(path.name)) for path in input_files(cp)
    }
    config = with_paths(cp, targets)
    values = {section: dict(config.items(section)) for section in config.sections()}
    digest = _text_digest(json.dumps(values, sort_keys=True))
    # The suffix keeps apart labels that differ only in the characters that were replaced.
    safe = _safe(label)[:60].strip("-._")
    name = label if safe == label else f"{safe or 'event'}-{_text_digest(label)[:6]}"
    links = {link: path for path, link in targets.items()}
    return StagedConfig(Setup(name, label, digest, tuple(sorted(links))), config, links)


def _check_folder(folder: Path, plan: Plan) -> None:
    """Refuse a folder that holds anything but this batch. Changes nothing."""
    if (folder / layout.PLAN).exists():
        conflict = plan.conflict(read_plan(folder))
        if conflict and _has_work(folder):
            raise InputError(f"{folder} holds {conflict}. Choose another --output-dir.")
        return
    # Hidden files are all that a command can have left if it was killed before it wrote the plan.
    if folder.exists() and (not folder.is_dir() or any(folder.glob("[!.]*"))):
        raise InputError(f"{folder} holds other files. Choose a new or empty --output-dir.")


@contextmanager
def prepared_folder(folder: Path, batch: Batch) -> Iterator[None]:
    """Write all that the jobs read, and keep other commands out until the block ends."""
    _check_folder(folder, batch.plan)
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder, by_workers=True):
        _check_folder(folder, batch.plan)
        # The plan comes first: it is what marks a half-made folder as ours.
        write_plan(folder, batch.plan)
        for made in (layout.CONFIGS, layout.RECORDS, layout.LOGS):
            (folder / made).mkdir(exist_ok=True)
        for staged in batch.configs:
            write_config(staged.config, folder / staged.setup.config)
            for link, original in staged.links.items():
                _link(folder / link, original)
        if batch.injections is not None:
            write_injections(folder / layout.INJECTIONS, batch.injections)
        yield


def _has_work(folder: Path) -> bool:
    """While it has none, another batch may take the folder, so that a typo can be mended."""
    patterns = (f"{layout.RECORDS}/*", "*.condor.sub")  # DAGMan's, from the moment of submission
    return any(any(folder.glob(pattern)) for pattern in patterns)


def _link(link: Path, original: Path) -> None:
    # A config may name a link that is already in this folder.
    target = original.resolve()
    if link.resolve() != target:
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to(target)


def _safe(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]", "_", name)


def _text_digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]
