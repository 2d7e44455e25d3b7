"""Making a batch's folder, or finding that it already holds the same batch.

Input files are linked into the folder under the digest of their contents, and the configs name the
links. So whatever a user's paths look like, no job sees them, and two configs with the same text
mean the same analysis.
"""

import hashlib
import json
import os
import re
import shlex
import shutil
from collections.abc import Iterator, Mapping, Sequence
from configparser import ConfigParser, RawConfigParser
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from pycbc.io import FieldArray

from pycbc_relbin.batch import layout
from pycbc_relbin.batch.injections import write_injections
from pycbc_relbin.batch.manifest import Manifest, Setup, read_manifest, write_manifest
from pycbc_relbin.batch.remaining import can_add_samples, has_begun, has_saved_work
from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.config import input_files, with_paths, write_config
from pycbc_relbin.store.claim import GOAL, PACING
from pycbc_relbin.store.files import atomic_path, file_digest, write_text
from pycbc_relbin.store.lock import locked


@dataclass(frozen=True)
class StagedConfig:
    """A config as it will stand in the folder, and the file behind each of its links."""

    setup: Setup
    config: ConfigParser
    links: Mapping[str, Path]


@dataclass(frozen=True)
class Batch:
    """All that the jobs will read."""

    manifest: Manifest
    configs: list[StagedConfig]
    injections: FieldArray | None = None


def short_digest(path: Path) -> str:
    return file_digest(path)[:16]


def stage_config(label: str, cp: ConfigParser) -> StagedConfig:
    targets = {path: str(_place_of(path)) for path in input_files(cp)}
    config = with_paths(cp, targets)
    # The suffix keeps apart labels that differ only in the characters that were replaced.
    safe = _safe(label)[:60].strip("-._")
    name = label if safe == label else f"{safe or 'event'}-{_text_digest(label)[:6]}"
    links = {link: path for path, link in targets.items()}
    setup = Setup(name, label, _digest(_values(config)), tuple(sorted(links)))
    return StagedConfig(setup, config, links)


@contextmanager
def prepared_folder(
    folder: Path, batch: Batch, words: Sequence[str] = (), copy_inputs: bool = False
) -> Iterator[None]:
    """Write all that the jobs read, and keep other commands out until the block ends.

    ``words`` are the command, kept for resuming. ``copy_inputs`` is for jobs that follow no links.
    """
    _check_folder(folder, batch)
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder):
        _check_folder(folder, batch)
        # The plan comes first: it is what marks a half-made folder as ours.
        write_manifest(folder, batch.manifest)
        for made in (layout.CONFIGS, layout.RECORDS, layout.LOGS):
            (folder / made).mkdir(exist_ok=True)
        for staged in batch.configs:
            write_config(staged.config, folder / staged.setup.config)
            for link, original in staged.links.items():
                _link(folder / link, original, copy_inputs)
        if batch.injections is not None:
            write_injections(folder / layout.INJECTIONS, batch.injections)
        if words:
            command = f"(cd {shlex.quote(os.getcwd())} && {shlex.join(words)})\n"
            write_text(folder / layout.COMMAND, command.encode(errors="replace").decode())
        yield


def copy_input(folder: Path, original: Path) -> Path:
    """Put a file among the inputs that no config names; and give its place there."""
    _link(folder / (place := _place_of(original)), original, copy=True)
    return place


def _check_folder(folder: Path, batch: Batch) -> None:
    """Refuse a folder that is in use, or holds anything but this batch. Changes nothing."""
    if (folder / layout.DAG_LOCK).exists():
        raise InputError(
            f"DAGMan is at work in {folder}. Wait for it or condor_rm it; "
            f"if it is gone, delete {layout.DAG_LOCK} there."
        )
    if (folder / layout.MANIFEST).exists():
        earlier = read_manifest(folder)
        setups = tuple(_if_mendable(folder, batch, setup) for setup in earlier.setups)
        conflict = batch.manifest.conflict(replace(earlier, setups=setups))
        # While it has no work, another batch may take the folder, so that a typo can be mended.
        if conflict and _has_work(folder, earlier):
            conflict = _goal_conflict(folder, batch, earlier) or conflict
            raise InputError(f"{folder} holds {conflict}. Choose another --output-dir.")
        return
    # Hidden files are all that a command can have left if it was killed before it wrote the plan.
    if folder.exists() and (not folder.is_dir() or any(folder.glob("[!.]*"))):
        raise InputError(f"{folder} holds other files. Choose a new or empty --output-dir.")


def _if_mendable(folder: Path, batch: Batch, earlier: Setup) -> Setup:
    """The batch's setup of that label, if it can take over whatever ``earlier`` has left."""
    for staged in (each for each in batch.configs if each.setup.label == earlier.label):
        if not (batch.manifest.campaign or has_saved_work(folder, earlier.name)):
            return staged.setup
        may_add = not batch.manifest.campaign and can_add_samples(folder, earlier.name)
        if _differs_only_in(PACING + GOAL * may_add, folder, staged, earlier):
            return staged.setup
    return earlier


def _goal_conflict(folder: Path, batch: Batch, earlier: Manifest) -> str | None:
    """If nothing but ``effective-samples`` sets a config apart from the work in the folder."""
    staged = {each.setup.label: each for each in batch.configs}
    for setup in earlier.setups:
        own = staged.get(setup.label)
        if own is None or _if_mendable(folder, batch, setup) == own.setup:
            continue
        if _differs_only_in(PACING + GOAL, folder, own, setup):
            cause = f"{layout.inference_file(setup.name)} is gone"
            if earlier.campaign:
                cause = "a campaign does not keep the sampler's files"
            return f"work with another effective-samples, and none can be added, since {cause}"
    return None


def _differs_only_in(
    options: tuple[str, ...], folder: Path, staged: StagedConfig, earlier: Setup
) -> bool:
    """``options`` are of ``[sampler]``."""
    saved, values = RawConfigParser(), _values(staged.config)
    saved.read(folder / earlier.config, encoding="utf-8")
    if saved.has_section("sampler"):
        values["sampler"] = {n: text for n, text in values["sampler"].items() if n not in options}
        values["sampler"] |= {n: text for n, text in saved.items("sampler") if n in options}
    return earlier.digest == _digest(values)


def _has_work(folder: Path, manifest: Manifest) -> bool:
    was_submitted = any(folder.glob("*.condor.sub"))  # condor_submit_dag writes that
    return was_submitted or any(has_begun(folder, name) for name in manifest.names)


def _values(config: ConfigParser) -> dict[str, dict[str, str]]:
    return {section: dict(config.items(section)) for section in config.sections()}


def _digest(values: Mapping[str, Mapping[str, str]]) -> str:
    return _text_digest(json.dumps(values, sort_keys=True))


def _place_of(original: Path) -> Path:
    return layout.INPUTS / short_digest(original) / _safe(original.name)


def _link(link: Path, original: Path, copy: bool) -> None:
    target = original.resolve()
    link.parent.mkdir(parents=True, exist_ok=True)
    if link.exists() and not link.is_symlink():
        return  # a copy, which has its digest in its path; a config may name this very file
    if copy:
        with atomic_path(link) as partial:
            shutil.copyfile(target, partial)
    elif link.resolve() != target:
        link.unlink(missing_ok=True)
        link.symlink_to(target)


def _safe(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_.-]", "_", name)


def _text_digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]
