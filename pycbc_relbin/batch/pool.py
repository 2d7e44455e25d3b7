"""What the user says of a pool, and what would stop the jobs there."""

import difflib
import re
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from pycbc_relbin.batch import environment
from pycbc_relbin.errors import InputError, RelbinWarning

# The jobs depend on these, so an extra submit line may not replace them.
_RESERVED = {
    "arguments",
    "checkpoint_exit_code",
    "executable",
    "initialdir",
    "preserve_relative_paths",
    "queue",
    "should_transfer_files",
    "transfer_checkpoint_files",
    "transfer_input_files",
    "transfer_output_files",
}
_IMAGE_SCHEMES = "docker oras library shub osdf pelican stash http https s3 gs file".split()  # noqa: SIM905
_MOUNTED_ON_DEMAND = Path("/cvmfs")
_FETCHED_IMAGE_MB = 8000  # a few GB, and its layers while they are unpacked


@dataclass(frozen=True)
class Pool:
    """``python`` and ``container_image`` are as a job finds them."""

    python: str = sys.executable
    shared_filesystem: bool = False
    container_image: str | None = None
    accounting_group: str | None = None
    retries: int = 2
    checkpoint_seconds: float = 3600.0
    submit_lines: Sequence[str] = ()

    @cached_property
    def extra_commands(self) -> dict[str, str]:
        """The ``submit_lines``, by command."""
        commands = {}
        for line in self.submit_lines:
            form = r"\s*(\+|(?i:my)\.)?([A-Za-z_]\w*)[ \t]*=[ \t]*(.*[^\s\\])\s*"
            if not (parts := re.fullmatch(form, line)):
                raise InputError(f"--submit-line {line!r} must be one line: 'command = value'.")
            command = f"MY.{parts[2]}" if parts[1] else parts[2].lower()
            if command in _RESERVED:
                raise InputError(
                    f"--submit-line: the jobs depend on their own {command}. Leave it out."
                )
            if command in commands:
                raise InputError(f"--submit-line sets {command} twice. Keep one.")
            commands[command] = parts[3]
        return commands

    @property
    def image_mb(self) -> float:
        """The room that the image takes in a job's sandbox."""
        image = self.container_image or ""
        if "://" in image:
            return _FETCHED_IMAGE_MB
        is_sent = Path(image).is_file() and not self.shared_filesystem
        return Path(image).stat().st_size / 2**20 if is_sent else 0

    @property
    def needs(self) -> str:
        """What the pool's machines must have, in words."""
        if self.container_image:
            software = f"{self.python}, with pycbc-relbin installed, in {self.container_image}"
        else:
            software = (
                f"{self.python}, with pycbc-relbin installed, on the machine that runs it. That is "
                "not transferred: if the machines lack it, use --python or --container-image"
            )
        return f"Each job needs {software}."


def as_jobs_find_them(python: str | None, image: str | None) -> tuple[str, str | None]:
    """The interpreter and the image that the user names. Jobs start in another folder."""
    if image and Path(image).exists():
        image = str(Path(image).absolute())
    python = python or ("python3" if image else sys.executable)
    return str(Path(python).absolute()) if "/" in python and not image else python, image


def check_pool(pool: Pool, folder: Path) -> None:
    """Refuse, before anything is written, what could not work on any pool."""
    texts = {
        "--output-dir": str(folder.resolve()),
        "--python": pool.python,
        "--container-image": pool.container_image,
        "--accounting-group": pool.accounting_group,
    }
    for option, text in texts.items():
        if text is not None and not re.fullmatch(r"[\w/.:@+~-]+", text):
            raise InputError(
                f"{option}: HTCondor cannot be relied on to take {text!r} intact. "
                "Use only letters, digits and / . : @ + ~ _ -."
            )
    environment.as_command(environment.variables(bool(pool.container_image), []))
    if "getenv" in pool.extra_commands:
        _warn(
            "--submit-line getenv copies DAGMan's environment, which has little of yours. Give "
            """the values instead: --submit-line 'environment = "NAME=value"'."""
        )
    if pool.container_image:
        _check_image(pool.container_image, "transfer_container" in pool.extra_commands)
    elif shutil.which(pool.python) is None:
        _warn(f"--python: this machine has no {pool.python}. Jobs will fail unless theirs have.")


def warn_of_temporary_folders(pool: Pool, folder: Path, inputs: Iterable[Path]) -> None:
    """Not an error, since a personal pool of one machine does show them to its jobs."""
    paths = environment.search_paths(bool(pool.container_image))
    paths.pop("PATH", None)  # most of it is of no use to a job
    seen = {name: list(map(Path, entries)) for name, entries in paths.items()}
    if not pool.container_image:
        seen["The interpreter"] = [Path(shutil.which(pool.python) or pool.python)]
        if pool.python == sys.executable:
            seen["This package"] = [Path(__file__).parents[1]]
    if pool.shared_filesystem:
        seen["--output-dir"] = [folder]
        if not pool.container_image:  # a container gets copies of them
            seen["An input file"] = list(inputs)
        elif "://" not in pool.container_image:
            seen["--container-image"] = [Path(pool.container_image)]
    for what, candidates in seen.items():
        if path := next(filter(_is_temporary, candidates), None):
            _warn(
                f"{what} is in this machine's temporary folder ({path}). HTCondor gives each job "
                "an empty one of its own, so the jobs will not find it. Move it to a folder that "
                "all the machines share."
            )


def _is_temporary(path: Path) -> bool:
    roots = {
        Path(name).resolve() for name in (tempfile.gettempdir(), "/tmp", "/var/tmp", "/dev/shm")
    }
    # An interpreter is a link, and its environment is beside the link.
    places = path.resolve(), path.absolute().parent.resolve()
    return any(place.is_relative_to(root) for place in places for root in roots)


def _check_image(image: str, may_be_elsewhere: bool) -> None:
    scheme, is_url, rest = image.partition("://")
    if is_url and scheme not in _IMAGE_SCHEMES:
        if near := difflib.get_close_matches(scheme, _IMAGE_SCHEMES, 1, 0.7):
            raise InputError(f"--container-image {image}: did you mean {near[0]}://{rest}?")
        _warn(f"--container-image: jobs will fail unless the pool has a plugin for {scheme}://.")
    elif is_url and not rest:
        raise InputError(f"--container-image {image} names no image. Add its name.")
    elif not is_url and not Path(image).exists():
        if not (may_be_elsewhere or Path(image).is_relative_to(_MOUNTED_ON_DEMAND)):
            raise InputError(
                f"--container-image: there is no file {image}. Correct the path; or for an image "
                "in a registry, write docker://NAME."
            )
        _warn(f"--container-image: this machine has no {image}. Jobs will fail unless theirs have.")


def _warn(message: str) -> None:
    warnings.warn(message, RelbinWarning, stacklevel=3)
