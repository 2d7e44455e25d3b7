"""The text of config files and overrides, as settings that remember where they came from."""

import re
from dataclasses import dataclass
from pathlib import Path

from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs import spelling
from pycbc_relbin.inputs.text import UNDECODED, plain, read_lines

_OPTION = re.compile(r"(?P<name>[^=:\[]+?)\s*[=:]\s*(?P<value>.*)|(?P<flag>[\w-]+)")


@dataclass(frozen=True)
class Setting:
    name: str
    value: str
    source: str  # for messages
    config: Path | None  # beside which a relative path is looked for first


# Section, then the option's folded name.
Settings = dict[str, dict[str, Setting]]


def add_file(path: Path, settings: Settings) -> None:
    sections: list[str] = []
    for number, text in _statements(path):
        source = f"{path}, line {number}"
        if header := re.fullmatch(r"\[([^\[\]]+)\]", text):
            sections = [spelling.section_name(name) for name in header[1].split("&")]
            for section in sections:
                settings.setdefault(section, {})
            continue
        option = _OPTION.fullmatch(text)
        if not option:
            raise InputError(f"{source}: '{text}' is neither '[section]' nor 'option = value'.")
        if not sections:
            raise InputError(
                f"{source}: '{text}' comes before any [section]. Move it, or start it with '#'."
            )
        for section in sections:
            name = spelling.option_name(section, option["name"] or option["flag"])
            if first := settings[section].get(spelling.folded(name)):
                raise InputError(
                    f"[{section}] {name} is set twice: {first.source} and {source}. "
                    "Keep one, or change it with --config-overrides."
                )
            setting = Setting(name, option["value"] or "", source, path.absolute())
            settings[section][spelling.folded(name)] = setting
    if not sections:
        raise InputError(f"{path} has no [section]. Check that it is the config you mean.")


def add_override(override: str, settings: Settings) -> None:
    section, name, value = [*override.split(":", 2), "", ""][:3]
    if not section or not name or "=" in name:
        raise InputError(f"The override '{override}' must have the form SECTION:OPTION:VALUE.")
    section = spelling.section_name(section)
    name = spelling.option_name(section, name)
    setting = Setting(name, value.strip(), override, None)
    settings.setdefault(section, {})[spelling.folded(name)] = setting


def _statements(path: Path) -> list[tuple[int, str]]:
    """Headers and options with their line numbers; comments dropped, continued lines joined."""
    statements: list[tuple[int, str]] = []
    option_indent = None
    for number, line in enumerate(map(spelling.without_comment, read_lines(path)), start=1):
        text = line.strip()
        if not text:
            continue
        if UNDECODED in text:
            raise InputError(
                f"{path}, line {number}: cannot tell the encoding of '{text}'. "
                "Save the file as UTF-8."
            )
        indent = len(line) - len(line.lstrip())
        if option_indent is not None and indent > option_indent:
            start, before = statements[-1]
            # An option or header that was indented by accident continues nothing.
            stands_alone = re.match(r"[\w-]+\s*=(?!=)|\[[A-Za-z][\w+&-]*\]$", plain(text))
            if not (stands_alone or spelling.is_flag(text)) or before.count("(") > before.count(
                ")"
            ):
                statements[-1] = (start, f"{before} {text}")
                continue
        statements.append((number, text))
        option_indent = None if text.startswith("[") else indent
    return statements
