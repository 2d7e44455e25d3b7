"""The comments of a config that we wrote, so that they outlive its rewriting."""

import re
import textwrap
from configparser import ConfigParser
from pathlib import Path

# By section and option, or by section and "" for the section's own.
Comments = dict[tuple[str, str], str]


def as_lines(comment: str) -> list[str]:
    return [f"; {line}" for part in comment.splitlines() for line in textwrap.wrap(part, 98)]


def comments_that_hold(path: Path, cp: ConfigParser, skipped: int = 0) -> Comments:
    """Those above the options that have the same value in ``cp``, after ``skipped`` lines."""
    comments, section, above = {}, "", list[str]()
    for line in path.read_text(encoding="utf-8", errors="replace").splitlines()[skipped:]:
        if (line := line.strip()).startswith((";", "#")):
            above.append(line[1:].strip())
        elif header := re.fullmatch(r"\[(.+)\]", line):
            section = header[1]
            comments[section, ""], above = "\n".join(above), []
        elif line:
            option, _, value = (part.strip() for part in line.partition("="))
            if cp.get(section, option, fallback=None) == value:
                comments[section, option] = "\n".join(above)
            above = []
    return comments
