"""Text files, whichever editor or system saved them."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pycbc_relbin.errors import InputError

# A finite decimal number. It has no group, so it can be part of any pattern.
NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"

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
    with _unzipped(path) as file:
        raw = file.read()
    text = raw.decode(_encoding(raw), errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check the name, or save it as UTF-8 text.")
    # Joining files leaves marks in the middle, and DOS tools end a file with Ctrl-Z.
    return re.split(r"\r*\n|\r", text.replace("\ufeff", "").rstrip("\x1a"))


@contextmanager
def open_text(path: Path) -> Iterator[io.TextIOWrapper]:
    """A file like those of `read_lines`, but too long to hold in memory."""
    encoding = _encoding(first_bytes(path)).replace("utf-8", "utf-8-sig")
    with _unzipped(path) as file:
        yield io.TextIOWrapper(file, encoding, errors="replace")


def first_bytes(path: Path) -> bytes:
    """Enough of a file, gzipped or not, to tell its format."""
    with _unzipped(path) as file:
        return file.read(2048)


def plain(text: str) -> str:
    """``text`` with typographic spaces, minus signs and quotes replaced by ASCII's."""
    return text if text.isascii() else text.translate(_LOOKALIKES)


def unquoted(text: str) -> str:
    """``text`` without a pair of quotes that encloses all of it."""
    match = re.fullmatch(r"\"([^\"]*)\"|'([^']*)'|\u201c(.*)\u201d|\u2018(.*)\u2019", text)
    return match[match.lastindex or 0] if match else text


@contextmanager
def _unzipped(path: Path) -> Iterator[Any]:
    try:
        with path.open("rb") as file:
            yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {cause}. Check the name and the file.") from None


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
