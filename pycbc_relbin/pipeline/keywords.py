"""From the keywords of the Python interface to the words of the command line."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from pycbc_relbin.console import console
from pycbc_relbin.errors import InputError
from pycbc_relbin.seeding import keeping_state

Name = str | os.PathLike[str]
Files = Name | Sequence[Name] | Mapping[str, Name]
Overrides = Mapping[str, Mapping[str, Any]] | Sequence[str]


@contextmanager
def as_a_guest(verbose: bool) -> Iterator[None]:
    """Leave the caller's process as it was."""
    with keeping_state(), console(verbose=True) if verbose else nullcontext():
        yield


def as_path(name: Name) -> Path:
    return Path(name).expanduser()


def words(files: Files) -> list[str]:
    """As the command line has them."""
    if isinstance(files, Mapping):
        return [f"{det}:{word}" for det, own in files.items() for word in words(own)]
    if isinstance(files, str | os.PathLike):
        return [os.fspath(files)]
    return [os.fspath(each) for each in files]


def override_words(overrides: Overrides | None) -> list[str]:
    if not isinstance(overrides, Mapping):
        return words(overrides or ())
    given = []
    for section, options in overrides.items():
        if not isinstance(options, Mapping):
            raise InputError(
                f"overrides[{section!r}] is {options!r}. Give a dict of options for each section, "
                'as in {"sampler": {"effective-samples": 500}}.'
            )
        given += [f"{section}:{option}:{_text(value)}" for option, value in options.items()]
    return given


def _text(value: Any) -> str:
    """As a config would have it."""
    if isinstance(value, Mapping):
        return " ".join(f"{det}:{_text(own)}" for det, own in value.items())
    if isinstance(value, list | tuple):
        return " ".join(map(_text, value))
    return "" if value is None else str(value)
