"""Finding the configs that a command names, among the user's files and the bundled examples.

An example is ``ini/NAME.ini``, or a folder ``ini/NAME`` of parts that combine (``data.ini``,
``prior.ini``, ...), each of which can be named alone as ``NAME/PART``. Nothing else lists them.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pycbc_relbin.errors import InputError, did_you_mean
from pycbc_relbin.inputs.paths import Entry, join_entries
from pycbc_relbin.inputs.text import read_lines

# In a checkout this is a link to the top-level ini/; a wheel holds the files themselves.
BUNDLED = (Path(__file__).parents[1] / "ini").resolve()

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Example:
    """A bundled example: the configs that it stands for, and the file or folder they are in."""

    path: Path
    configs: tuple[Path, ...]

    @property
    def summary(self) -> str:
        """The opening comment of its first config."""
        return self.configs[0].read_text(encoding="utf-8").partition("\n")[0].lstrip(";# ")

    @property
    def command(self) -> str:
        """The one that its opening comment gives, for an example that is not whole alone."""
        text = self.configs[0].read_text(encoding="utf-8")
        found = re.search(r"^;\s+(pycbc_relbin run .*)", text, re.MULTILINE)
        return found[1] if found and self.path.stem in found[1].split() else ""


def examples() -> dict[str, Example]:
    """Every bundled example, by name."""
    found = {}
    for path in sorted(BUNDLED.iterdir()):
        configs = tuple(sorted(path.glob("*.ini"))) if path.is_dir() else (path,)
        if configs and configs[0].suffix == ".ini":
            found[path.stem] = Example(path, configs)
    return found


def find_example(name: str, problem: str = "is not a bundled example") -> Example:
    """The example, or the part of one, called ``name``. Raises InputError if there is none."""
    known = examples()
    for folder, example in list(known.items()):
        if example.path.is_dir():
            known |= {f"{folder}/{part.stem}": Example(part, (part,)) for part in example.configs}
    if name not in known:
        cure = f"{did_you_mean(name, known)} `pycbc_relbin examples` lists the examples.".lstrip()
        raise InputError(f"{name} {problem}. {cure}")
    return known[name]


def load(names: Sequence[str | Path], overrides: Sequence[str] = ()) -> Any:
    """Read and combine config files and bundled examples, as a ``WorkflowConfigParser``.

    An example's own ``sampler.ini`` gives way to a ``[sampler]`` section in any other config.
    """
    # Imported here so that `pycbc_relbin examples` does not wait for PyCBC.
    from pycbc_relbin.inputs.config import read_config

    paths: list[Path] = []
    default_samplers: list[Path] = []
    pinned: list[str] = []
    hints: list[str] = []
    for name in map(str, names):
        if Path(name).exists() and not Path(name).is_dir():
            paths.append(Path(name))
            continue
        example = _example_instead_of_file(name)
        if example.command:
            hints.append(f"The example {name} is run as `{example.command}`.")
        for part in example.configs:
            is_default = part == example.path / "sampler.ini"
            (default_samplers if is_default else paths).append(part)
            injection = part.with_name("injection.hdf")
            if part.name == "data.ini" and injection.exists():
                # Or a file of that name in the working folder would make the path ambiguous.
                value = join_entries("data", [Entry("", str(injection))])
                pinned.append(f"data:injection-file:{value}")
    if default_samplers and not any(map(_has_sampler, paths)):
        paths += default_samplers
    try:
        return read_config(paths, [*pinned, *overrides])
    except InputError as error:
        if not hints:
            raise
        raise InputError(" ".join([str(error), *hints])) from error


def _has_sampler(path: Path) -> bool:
    # By its text, since a part of a config need not make sense alone.
    return any(re.match(r"\s*\[\s*sampler\s*\]", line, re.I) for line in read_lines(path))


def _example_instead_of_file(name: str) -> Example:
    folder = Path(name)
    if not folder.is_dir():
        example = find_example(name, "is neither a file nor a bundled example")
    else:
        problem = f"is a folder. Name the configs in it, as in {folder / '*.ini'}"
        example = find_example(name, problem)
        # The user has copied the example here, and may have edited it.
        if any((folder / part.name).exists() for part in example.configs):
            raise InputError(f"{name} {problem}; for the bundled example, work elsewhere.")
    logger.info("Using the bundled example %s", name)
    return example
