"""Bytes of a namelist or a list of files to text, however an editor saved them."""

import codecs
import os
import sys

from dfitool.errors import DfiError, printable

MAX_BYTES = 16 * 2**20

# UTF-32 goes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def source_name(path: str | os.PathLike[str]) -> str:
    return "standard input" if path == "-" else printable(path)


def read_text(path: str | os.PathLike[str], what: str, *, fallback: str = "latin-1") -> str:
    """Read a file, or standard input for ``-``. Lines end in a bare newline."""
    name = source_name(path)
    try:
        if path == "-":
            data = sys.stdin.buffer.read(MAX_BYTES + 1) if sys.stdin else b""
        else:
            with open(path, "rb") as file:
                data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise DfiError(f"Cannot read the {what} {name}: {error.strerror}.") from error
    if len(data) > MAX_BYTES:
        raise DfiError(f"{name} is larger than 16 MB, the limit for a {what}. Is it one?")
    text = _decode(data, fallback)
    if "\0" in text.rstrip("\0"):
        raise DfiError(f"{name} is not text, so it cannot be a {what}.")
    # Joining files leaves byte-order marks in the middle.
    return text.rstrip("\0").replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, fallback: str) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:256]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros) and head.count(0) < 0.55 * len(head):
            return data.decode(encoding, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode(fallback, errors="surrogateescape")
