"""A result's config, and the input files that it names."""

import re
from pathlib import Path
from typing import Any

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.config import input_files, with_paths
from pycbc_relbin.store.samples import open_result

_BATCH_INPUT = re.compile(r"(?:^|/)(inputs/[0-9a-f]{16}/[^/]+)$")  # named by its contents' digest


def config_of(path: Path) -> Any:
    """The config that a result file holds."""
    with open_result(path) as result:
        if result.config_group not in result:
            raise InputError(
                f"{path} holds no config, so its model is unknown. Use the file that "
                "pycbc_inference wrote."
            )
        cp = result.read_config_file()
    return with_paths(cp, moved) if (moved := _batch_inputs(cp, path)) else cp


def _batch_inputs(cp: Any, result: Path) -> dict[Path, str]:
    """Where a batch's input files are now. Its job saw them from a sandbox that is gone."""
    places = {}
    for path in input_files(cp):
        if not path.exists() and (tail := _BATCH_INPUT.search(path.as_posix())):
            found = (folder / tail[1] for folder in result.absolute().parents)
            if place := next(filter(Path.exists, found), None):
                places[path] = str(place)
    return places
