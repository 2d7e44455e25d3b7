"""A config that is being put together, with a comment on each choice."""

from configparser import ConfigParser
from dataclasses import dataclass, field

from pycbc_relbin.inputs.comments import Comments
from pycbc_relbin.inputs.config import from_values


@dataclass
class Draft:
    """``notes`` are what the user must be told."""

    values: dict[str, dict[str, str]] = field(default_factory=dict)
    comments: Comments = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, section: str, options: dict[str, object], comment: str = "") -> None:
        """The comment goes above the first of the options."""
        self.values.setdefault(section, {}).update({n: str(value) for n, value in options.items()})
        if comment:
            self.comments[section, next(iter(options), "")] = comment

    def parser(self) -> ConfigParser:
        return from_values(self.values)
