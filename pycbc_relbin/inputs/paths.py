"""The files that a config names: which options hold them, how they are written, where they are.

A value in ``[data]`` is one path, or a list of ``DETECTOR:path``. The detectors mark where each
entry starts, so a path needs no quotes even if it has spaces. Elsewhere a value is one path.
"""

import glob
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.text import unquoted

FRAME_OPTIONS = ("frame-files", "injection-frame-files")
STRAIN_OPTIONS = (*FRAME_OPTIONS, "frame-cache", "hdf-store")
_DATA_FILES = {
    *STRAIN_OPTIONS,
    "psd-file",
    "asd-file",
    "fake-strain-from-file",
    "injection-file",
    "sgburst-injection-file",
    "gating-file",
    "veto-definer",
}
_DISTRIBUTION_FILES = {"filename", "file_path", "healpix_file"}
_TRANSFORM_FILES = {"mass_lambda_file", "map_file"}
_OTHER_FILES = {
    "prior": _DISTRIBUTION_FILES,
    "initial": _DISTRIBUTION_FILES,
    "waveform_transforms": _TRANSFORM_FILES,
    "sampling_transforms": _TRANSFORM_FILES,
    "static_params": {"numrel_data"},
    "constraint": {"principal_components_file"},
    "sampler": {"start-file", "inverse-temperatures-file", "betas-file"},
}

_DETECTOR = r"[A-Z][A-Za-z0-9_]+"
_ENTRY = re.compile(
    rf"""(?: (?P<quote>["']) (?P<inner>{_DETECTOR}) : (?P<enclosed>.*?) (?P=quote)
           | (?: (?P<outer>{_DETECTOR}) : \s* )? (?P<path> "[^"]*" | '[^']*' | .+? ) )
         (?: [\s,]*$ | [\s,]+ (?= ["']?{_DETECTOR}: ) )""",
    re.VERBOSE,
)


class Entry(NamedTuple):
    """One file of an option. The detector is empty if the file serves them all."""

    detector: str
    path: str


def section_kind(section: str) -> str:
    """``prior`` for ``[prior-q]``, and ``data`` for a hierarchical model's ``[label__data]``."""
    return section.split("-")[0].split("__")[-1]


def names_files(section: str, option: str) -> bool:
    """Whether the option's value is one or more input files."""
    kind = section_kind(section)
    if kind.endswith("_sample"):  # what a fixed_samples prior is drawn from
        kind = "prior"
    return option in (_DATA_FILES if kind == "data" else _OTHER_FILES.get(kind, ()))


def split_entries(section: str, value: str) -> list[Entry]:
    """The files in a value, without their quotes."""
    if section_kind(section) != "data":
        return [Entry("", unquoted(value))] if value else []
    if re.fullmatch(rf"""(["']){_DETECTOR}:[^"']*[\s,]{_DETECTOR}:[^"']*\1""", value.strip()):
        value = unquoted(value.strip())  # the quotes are around the whole list
    return [
        Entry(m["inner"], m["enclosed"])
        if m["quote"]
        else Entry(m["outer"] or "", unquoted(m["path"]))
        for m in _ENTRY.finditer(value.strip())
    ]


def join_entries(section: str, entries: Iterable[Entry]) -> str:
    """The value that `split_entries` takes apart, with quotes only where they are needed."""
    if section_kind(section) != "data":
        return " ".join(entry.path for entry in entries)
    return " ".join(
        f"{det}:{quoted_path(path)}" if det else quoted_path(path) for det, path in entries
    )


def locate(entry: Entry, folders: Sequence[Path], section: str, option: str) -> list[Entry]:
    """The entry with an absolute path; several, if it is a pattern of frame files.

    Raises
    ------
    InputError
        If none of ``folders`` has the file, or two have different ones.
    """
    name = os.path.expanduser(entry.path.removeprefix("file://"))
    places = list(dict.fromkeys(folder / name for folder in folders))
    matches = (_matches(folder, name, option in FRAME_OPTIONS) for folder in folders)
    found = {tuple(map(os.path.realpath, files)): files for files in matches if files}
    if not found and option in FRAME_OPTIONS and not entry.detector:
        raise InputError(f"[{section}] {option}: give each file its detector, as in H1:FILE.")
    if not found:
        raise InputError(
            f"[{section}] {option}: there is no file {' or '.join(map(str, places))}. "
            "Correct the path."
        )
    if len(found) > 1:
        raise InputError(
            f"[{section}] {option}: {entry.path} is ambiguous, since both "
            f"{' and '.join(map(str, places))} exist. Give the absolute path of the one you mean."
        )
    return [Entry(entry.detector, path) for path in next(iter(found.values()))]


def _matches(folder: Path, name: str, may_be_pattern: bool) -> list[str]:
    # macOS and Linux spell an accent differently, and Windows separates folders by backslashes.
    accents = [unicodedata.normalize(form, name) for form in ("NFC", "NFD")]
    names = [n for n in (name, *accents, name.replace("\\", "/")) if os.path.isfile(folder / n)][:1]
    if not names and may_be_pattern:
        names = sorted(glob.glob(name, root_dir=folder))
    # Resolve only the folder: a link's own name has the extension that tells the format.
    return [str((folder / n).parent.resolve() / Path(n).name) for n in names]


def quoted_path(path: str) -> str:
    if not re.search(r"""[\s'"\\,;#:]""", path):
        return path
    if "'" in path and '"' in path:
        raise InputError(f"The path {path} has both kinds of quote. Rename it, or link to it.")
    return f'"{path}"' if "'" in path else f"'{path}'"
