"""Where the input files of an output folder are, once it has been renamed or sent elsewhere.

The first line of the folder's config says where the folder was, and the folder has copies of the
small files that lay outside it.
"""

import hashlib
import json
import os
import re
from contextlib import suppress
from pathlib import Path

HEADER = "; pycbc_relbin "
_KEPT = re.compile(r"(?:^|/)(inputs/[0-9a-f]{16}/[^/]+)$")


def kept_place(path: Path) -> Path:
    """That of a file's copy, within a folder. A batch's inputs have such places already."""
    if tail := _KEPT.search(path.as_posix()):
        return Path(tail[1])
    return Path("inputs", hashlib.sha256(os.fsencode(path)).hexdigest()[:16], path.name)


def relocated(name: str, config: Path) -> str:
    """Where the file is now that ``config`` names; as it stands, unless we wrote that config."""
    path, folder = Path(name), config.absolute().parent
    if not path.is_absolute() or (header := _header(config)) is None:
        return name
    places = [path, folder / kept_place(path)]
    if "folder" not in header:  # as in the first releases
        places.append(folder / path.name)
    elif path.is_relative_to(header["folder"]):
        places.insert(0, folder / path.relative_to(header["folder"]))
    return str(next(filter(os.path.isfile, places), name))


def _header(config: Path) -> dict[str, str] | None:
    with suppress(OSError, ValueError, TypeError), config.open(errors="replace") as file:
        if (line := file.readline()).startswith(HEADER):
            return dict(json.loads(line.removeprefix(HEADER)))
    return None
