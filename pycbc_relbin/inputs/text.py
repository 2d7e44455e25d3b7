"""Text files, whichever editor or system saved them."""

import codecs
import gzip
import re
import zlib
from pathlib import Path

from pycbc_relbin.errors import InputError

# Stands for a byte of an unmarked code page. Harmless in a comment; readers refuse it in a value.
UNDECODED = "\ufffd"

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors and web pages put in place of ASCII.
_LOOKALIKES = str.maketrans(
    "\u00a0\u2009\u202f\u2212\u2013\u2018\u2019\u201c\u201d", "   --''\"\"", "\u200b"
)


def read_lines(path: Path) -> list[str]:
    """The lines of a file, gzipped or not, in UTF-8, -16 or -32 and with any line ending."""
    try:
        raw = path.read_bytes()
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.decompress(raw)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the name and the file.") from None
    text = raw.decode(_encoding(raw), errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check the name, or save it as UTF-8 text.")
    # Joining files leaves marks in the middle, and DOS tools end a file with Ctrl-Z.
    return re.split(r"\r*\n|\r", text.replace("\ufeff", "").rstrip("\x1a"))


def plain(text: str) -> str:
    """``text`` with typographic spaces, minus signs and quotes replaced by ASCII's."""
    return text if text.isascii() else text.translate(_LOOKALIKES)


def unquoted(text: str) -> str:
    """``text`` without a pair of quotes that encloses all of it."""
    match = re.fullmatch(r"\"([^\"]*)\"|'([^']*)'|\u201c(.*)\u201d|\u2018(.*)\u2019", text)
    return match[match.lastindex or 0] if match else text


def table_fields(line: str) -> list[str]:
    """One row of a table of numbers, whatever separates its columns; empty for a comment."""
    text = re.sub(r"#.*|^\s*(%|//).*", "", plain(line))
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text)  # Fortran's exponent
    fields = re.sub(r"""\s*[;|"']\s*|,\s+|\s+,""", " ", text).split()
    fields = [field.strip(",") for field in fields if field.strip(",")]
    if len(fields) == 1:
        return fields[0].split(",")
    # Something else separates the columns, so a comma can only be a decimal point.
    return [field.replace(",", ".") for field in fields]


def _encoding(raw: bytes) -> str:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    # Unmarked UTF-16 shows in the zero byte that accompanies each ASCII character.
    head = raw[:400]
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    return "utf-8"
