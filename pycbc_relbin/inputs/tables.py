"""Tables of numbers in text, whatever heads them and separates their columns."""

import re
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pycbc_relbin.arrays import FloatArray
from pycbc_relbin.errors import InputError
from pycbc_relbin.inputs.text import NUMBER, plain, read_lines

_VALUE = re.compile(rf"{NUMBER}|[-+]?(inf|infinity|nan)", re.IGNORECASE)
_SPREADSHEET_ERROR = r"#(N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!)"  # a cell, and no comment
_COMMENT = re.compile(rf"(?!{_SPREADSHEET_ERROR})#.*|^\s*(%|//).*")


@dataclass(frozen=True)
class Table:
    """The numbers, of shape (rows, columns), and the lines above them, comments included."""

    values: FloatArray
    header: list[str]


def read_table(path: Path, row: str, width: int | None = None) -> Table:
    """The table in a file. ``row`` says in words what a row holds, for the error.

    Raises
    ------
    InputError
        If a row is damaged, or has another ``width`` than is asked for or than most rows have.
    """
    lines = read_lines(path)
    first = next((index for index, line in enumerate(lines) if _is_row(line, width)), len(lines))
    values = parse_rows(path, lines[first:], first + 1, row, width)
    for number, line in enumerate(lines[:first], start=1):
        is_one_column = not len(values) and not width and len(_fields(line)) == 1
        if not is_one_column and _is_damaged_row(line, values):
            raise _bad_row(path, number, line, row)
    return Table(values, lines[:first])


def parse_rows(
    path: Path, lines: list[str], first_number: int, row: str, width: int | None = None
) -> FloatArray:
    """The numbers in ``lines``, which start at line ``first_number`` and hold no header."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # numpy only warns of an empty file
            values: FloatArray = np.loadtxt(lines, ndmin=2)
        dropped = (line for line in lines if line.startswith("#") and _fields(line))
        if width in (None, values.shape[1]) and not any(dropped):
            return values
    except (ValueError, UserWarning):
        pass
    rows = {index: fields for index, line in enumerate(lines) if (fields := _fields(line))}
    if width is None:
        width = Counter(map(len, rows.values())).most_common(1)[0][0] if rows else 0
    for index, fields in rows.items():
        if len(fields) != width or not _are_numbers(fields):
            raise _bad_row(path, first_number + index, lines[index], row)
        if len(fields) > 2 and re.search(r"^[^.]*,\d+,\d+[eE][^.]*$", lines[index]):
            raise InputError(
                f"{path}, line {first_number + index}: commas seem both to separate the columns "
                "and to mark the decimals. Write decimal points."
            )
    return np.array(list(rows.values()), dtype=float).reshape(len(rows), width)


def _fields(line: str) -> list[str]:
    """One row, whatever separates its columns; empty for a comment."""
    text = _COMMENT.sub("", plain(line))
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text)  # Fortran's exponent
    fields = re.sub(r"""\s*[;|"']\s*|,\s+|\s+,""", " ", text).split()
    fields = [field.strip(",") for field in fields if field.strip(",")]
    if len(fields) == 1:
        return fields[0].split(",")
    # Something else separates the columns, so a comma can only be a decimal point.
    return [field.replace(",", ".") for field in fields]


def _are_numbers(fields: Iterable[str]) -> bool:
    return all(map(_VALUE.fullmatch, fields))


def _is_row(line: str, width: int | None) -> bool:
    fields = _fields(line)
    return len(fields) >= (width or 2) and _are_numbers(fields)


def _is_damaged_row(line: str, values: FloatArray) -> bool:
    """Whether a line above the first good row is such a row gone wrong, and not a header."""
    fields = _fields(line)
    if not fields:
        return False
    text, width = "".join(fields), max(values.shape[1], 2)
    numbers = [field for field in fields if re.fullmatch(NUMBER, field)]
    if len(fields) <= width and not all(number.isdigit() for number in numbers):
        return True
    if fields[0] in numbers and len(values):
        # A title may start with a year or a count, which does not continue the first column.
        first, last = values[[0, -1], 0]
        lead = float(fields[0])
        if (lead <= first) if first <= last else (first <= lead <= 1.1 * first):
            return True
    # Numbers run together, or with a wrong character in each. A date has no decimals.
    has_decimals = re.search(r"\d[eE][-+]\d", text) or len(re.findall(r"\d\.\d", text)) >= width
    return bool(has_decimals) and 3 * sum(map(str.isdigit, text)) >= len(text)


def _bad_row(path: Path, number: int, line: str, row: str) -> InputError:
    return InputError(
        f"{path}, line {number}: '{line.strip()[:60]}' is not a whole row of the table. "
        f"Write {row}, or start the line with '#' if it is a note."
    )
