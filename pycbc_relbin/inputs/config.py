"""Config files as people write them.

`read_config` decodes the files, drops comments, respells names and values as PyCBC wants them,
lets PyCBC expand shared sections and ``${...}``, and makes every input path absolute. What comes
out is an ordinary PyCBC config that means the same from any folder.
"""

import configparser
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from pycbc.workflow.configuration import WorkflowConfigParser

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs import spelling
from pycbc_relbin.inputs.comments import Comments, as_lines
from pycbc_relbin.inputs.paths import (
    STRAIN_OPTIONS,
    Entry,
    join_entries,
    locate,
    names_files,
    quoted_path,
    section_kind,
    split_entries,
)
from pycbc_relbin.inputs.relocation import relocated
from pycbc_relbin.inputs.statements import Settings, add_file, add_override
from pycbc_relbin.inputs.text import unquoted

# PyCBC copies the process's environment here. It may hold secrets, so no copy of ours has it.
_ENVIRONMENT = "environment"
# Holds the place of a literal % while PyCBC, which unescapes values twice, expands them.
_PERCENT = "\ue000"


def read_config(paths: Sequence[str | Path], overrides: Sequence[str] = ()) -> WorkflowConfigParser:
    """Combine config files, then apply ``SECTION:OPTION[:VALUE]`` overrides.

    Raises
    ------
    InputError
        If a file cannot be read or parsed, an option is set twice, or an input file that the
        config names is missing or ambiguous.
    """
    settings: Settings = {}
    for path in paths:
        add_file(Path(path).expanduser(), settings)
    for override in overrides:
        add_override(override, settings)
    spelling.check_sections(settings)
    cp = _respelt(_expanded(settings))
    for section, option, entries in _file_options(cp):
        setting = settings.get(section, {}).get(spelling.folded(option))
        folders = [Path.cwd()]
        if setting and setting.config:
            folders.insert(0, setting.config.parent)
            entries = [Entry(det, relocated(path, setting.config)) for det, path in entries]
        found = [file for entry in entries for file in locate(entry, folders, section, option)]
        set_value(cp, section, option, join_entries(section, found))
    return cp


def tidy(cp: configparser.ConfigParser) -> WorkflowConfigParser:
    """A copy of a config that PyCBC has read, without trailing comments and in PyCBC's spelling."""
    values = _values(cp)
    for section, options in values.items():
        for name, value in options.items():
            if not _is_one_path(section, name):
                options[name] = spelling.without_comment(value)
            elif not os.path.isfile(value):  # whose name may have what looks like a comment
                options[name] = unquoted(spelling.without_comment(value))
    return _respelt(values)


def write_config(
    cp: configparser.ConfigParser, path: str | Path, comments: Comments | None = None
) -> None:
    """Write a file that `read_config` and PyCBC's own reader both read back as ``cp``."""
    lines, comments = [], comments or {}
    for section, options in _values(cp).items():
        lines += [*as_lines(comments.get((section, ""), "")), f"[{section}]"]
        for option, value in options.items():
            if _is_one_path(section, option) and spelling.without_comment(value) != value:
                value = quoted_path(value)
            escaped = value.replace("%", "%%%%").replace("\n", " ")
            lines += as_lines(comments.get((section, option), ""))
            lines.append(f"{option} = {escaped}".rstrip())
        lines.append("")
    partial = Path(f"{path}.{os.getpid()}.partial")
    try:
        partial.write_text("\n".join(lines), encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def input_files(cp: configparser.ConfigParser, but_data: bool = False) -> list[Path]:
    """Every input file that the config names, once each; or all ``but_data``'s."""
    files = (
        Path(entry.path)
        for section, _, entries in _file_options(cp)
        if not (but_data and section_kind(section) == "data")
        for entry in entries
    )
    return list(dict.fromkeys(files))


def strain_files(cp: configparser.ConfigParser) -> set[Path]:
    """Those of the `input_files` that hold or list strain."""
    options = (entries for _, option, entries in _file_options(cp) if option in STRAIN_OPTIONS)
    return {Path(entry.path) for entries in options for entry in entries}


def with_paths(cp: configparser.ConfigParser, mapping: Mapping[Path, str]) -> WorkflowConfigParser:
    """A copy of the config in which the `input_files` that are in ``mapping`` have new paths."""
    values = _values(cp)
    for section, option, entries in _file_options(cp):
        moved = (Entry(det, str(mapping.get(Path(path), path))) for det, path in entries)
        values[section][option] = join_entries(section, moved)
    return from_values(values)


def set_value(cp: configparser.ConfigParser, section: str, option: str, value: str) -> None:
    """``cp.set`` for a value that is meant literally, even if it has a percent sign."""
    cp.set(section, option, value.replace("%", "%%"))


def _is_one_path(section: str, option: str) -> bool:
    """Such a value stands without quotes in a parser, since PyCBC opens it as it is."""
    return names_files(section, option) and section_kind(section) != "data"


def _file_options(cp: configparser.ConfigParser) -> Iterator[tuple[str, str, list[Entry]]]:
    for section in cp.sections():
        for option in cp.options(section):
            if names_files(section, option):
                yield section, option, split_entries(section, cp.get(section, option))


def _values(cp: configparser.ConfigParser) -> dict[str, dict[str, str]]:
    return {name: dict(cp.items(name)) for name in cp.sections() if name != _ENVIRONMENT}


def from_values(values: Mapping[str, Mapping[str, str]]) -> WorkflowConfigParser:
    cp = WorkflowConfigParser()
    cp.remove_section(_ENVIRONMENT)
    for section, options in values.items():
        cp.add_section(section)
        for option, value in options.items():
            set_value(cp, section, option, value)
    return cp


def _respelt(values: Mapping[str, Mapping[str, str]]) -> WorkflowConfigParser:
    clean: dict[str, dict[str, str]] = {}
    seen: dict[tuple[str, str], str] = {}
    for written, options in values.items():
        section = spelling.section_name(written)
        clean.setdefault(section, {})
        for name, text in options.items():
            option = spelling.option_name(section, name)
            if (section, option) in seen:
                first = seen[section, option]
                raise InputError(f"[{section}] has both {first} and {name}. Keep one.")
            seen[section, option] = name
            value = spelling.option_value(section, option, text)
            if value is not None:
                clean[section][option] = value
    return from_values(clean)


def _expanded(settings: Settings) -> dict[str, dict[str, str]]:
    """The values after the steps that PyCBC takes once it has parsed its files."""
    cp = WorkflowConfigParser()
    try:
        for section, options in settings.items():
            values = {
                s.name: re.sub(r"%%%%|%%|%(?!\(\w+\)s)", _PERCENT, s.value)
                for s in options.values()
            }
            cp.read_dict({section: values})
        cp.populate_shared_sections()
        cp.sanity_check_subsections()
        cp.perform_exe_expansion()
        cp.resolve_urls()
        _refuse_circular_references(cp)
        cp.perform_extended_interpolation()
        expanded = _values(cp)
    except (configparser.Error, ValueError, AssertionError) as error:
        raise InputError(
            f"Cannot expand the config's shared options or ${{...}}: {error}"
        ) from None
    return {
        section: {option: value.replace(_PERCENT, "%") for option, value in options.items()}
        for section, options in expanded.items()
    }


def _refuse_circular_references(cp: configparser.ConfigParser) -> None:
    """PyCBC would follow them for ever."""

    def follow(*chain: tuple[str, str]) -> None:
        section, option = chain[-1]
        if chain[-1] in chain[:-1]:
            raise ValueError(f"[{section}] {option} refers to itself. Give it a value.")
        for other, name in re.findall(r"\$\{(?:([^|}]*)\|)?([^}]*)\}", cp.get(section, option)):
            follow(*chain, (other or section, name))

    for section, options in _values(cp).items():
        for option in options:
            follow((section, option))
