"""A result's config, and the input files that it names."""

import os
import shutil
from pathlib import Path
from typing import Any

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.config import input_files, strain_files, with_paths
from pycbc_relbin.inputs.relocation import kept_place
from pycbc_relbin.store.files import atomic_path, file_digest
from pycbc_relbin.store.samples import open_result


def keep_inputs(cp: Any, folder: Path) -> None:
    """Copy the config's files into ``folder``; but not the strain, which the result will hold."""
    for path in set(input_files(cp)) - strain_files(cp):
        copy = folder / kept_place(path)
        if not (copy.exists() and file_digest(copy) == file_digest(path)):
            copy.parent.mkdir(parents=True, exist_ok=True)
            with atomic_path(copy) as partial:
                shutil.copyfile(path, partial)


def config_of(path: Path) -> Any:
    """The config that a result file holds, with its input files where they are now."""
    with open_result(path) as result:
        if result.config_group not in result:
            raise InputError(
                f"{path} holds no config, so its model is unknown. Use the file that "
                "pycbc_inference wrote."
            )
        cp = result.read_config_file()
    moved = {old: str(new) for old in input_files(cp) if (new := _present_place(old, path)) != old}
    return with_paths(cp, moved) if moved else cp


def _present_place(path: Path, result: Path) -> Path:
    """A copy comes first, since the file itself may have changed.

    The first releases kept no copies, and ``event`` wrote its files beside the result.
    """
    copies = [folder / kept_place(path) for folder in result.absolute().parents]
    return next(filter(os.path.isfile, [*copies, path, result.with_name(path.name)]), path)
