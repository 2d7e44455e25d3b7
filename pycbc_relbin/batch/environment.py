"""The environment of a pool's jobs, by value.

``getenv`` would copy DAGMan's environment, which has little of the user's.
"""

import os
from collections.abc import Mapping
from pathlib import Path

from pycbc_relbin.errors import InputError

DETECTORS = "PYCBC_DETECTOR_CONFIG"
# These name software on this machine, which must not shadow a container's own.
_SOFTWARE_PATHS = ("PATH", "PYTHONPATH", "LD_LIBRARY_PATH")
_DATA_PATHS = ("LAL_DATA_PATH", "NUMBA_CACHE_DIR")
_SETTINGS = (
    "PYCBC_WAVEFORM",
    "GWDATAFIND_SERVER",
    "LIGO_DATAFIND_SERVER",
    "HDF5_USE_FILE_LOCKING",
)


def search_paths(in_container: bool) -> dict[str, list[str]]:
    """The variables that list folders, each made absolute."""
    names = _DATA_PATHS if in_container else (*_SOFTWARE_PATHS, *_DATA_PATHS)
    return {
        name: [os.path.abspath(entry) for entry in os.environ[name].split(os.pathsep) if entry]
        for name in names
        if os.environ.get(name)
    }


def detector_files() -> list[Path]:
    """Those in which the user describes detectors to PyCBC. They travel with the jobs."""
    return [Path(entry).absolute() for entry in os.environ.get(DETECTORS, "").split(":") if entry]


def variables(in_container: bool, detectors: list[Path]) -> dict[str, str]:
    """``detectors`` are the `detector_files`, as a job finds them."""
    chosen = {name: os.pathsep.join(paths) for name, paths in search_paths(in_container).items()}
    chosen |= {name: os.environ[name] for name in _SETTINGS if os.environ.get(name)}
    return chosen | ({DETECTORS: ":".join(map(str, detectors))} if detectors else {})


def as_command(chosen: Mapping[str, str], users_own: str = "") -> str:
    """The value of ``environment``. ``users_own`` is in either of HTCondor's forms, and wins."""
    words = [f"{name}={_quoted(_without_macros(name, value))}" for name, value in chosen.items()]
    if users_own.startswith('"'):
        words.append(users_own[1:].removesuffix('"'))
    else:
        pairs = (pair.strip().partition("=") for pair in users_own.split(";") if pair.strip())
        words += [f"{name}={_quoted(value)}" for name, _, value in pairs]
    return f'"{" ".join(words)}"'


def _without_macros(name: str, value: str) -> str:
    if not value.isprintable() or "$$(" in value:
        raise InputError(
            f"HTCondor cannot pass on {name}={value!r}. Change that variable, or unset it."
        )
    return value.replace("$", "$(DOLLAR)")


def _quoted(value: str) -> str:
    return "'{}'".format(value.replace("'", "''").replace('"', '""'))
