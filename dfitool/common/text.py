"""This module reads a namelist or a list of files as text, however an editor saved it."""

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
    """Return what messages call a text file, where the path ``-`` is standard input."""
    return "standard input" if path == "-" else printable(path)


def read_text(path: str | os.PathLike[str], what: str, *, fallback: str = "latin-1") -> str:
    """Return the text of a file, or of standard input for ``-``, with bare newlines.

    `what` names the kind of file in messages, such as "namelist". `fallback` is the encoding that
    is assumed if the bytes are not Unicode.
    """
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
    text = _decode(data, fallback).rstrip("\0")
    if "\0" in text:
        raise DfiError(f"{name} is not text, so it cannot be a {what}.")
    # Joining files leaves byte-order marks in the middle.
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")


def _decode(data: bytes, fallback: str) -> str:
    """Decode bytes by their byte-order mark, as UTF-16 or UTF-8, or else as `fallback`."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    if encoding_without_mark := _unmarked_utf16(data[:256]):
        return data.decode(encoding_without_mark, errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode(fallback, errors="surrogateescape")


def _unmarked_utf16(head: bytes) -> str | None:
    """Return the kind of UTF-16 that these first bytes seem to be, or None if they are neither.

    Text that is mostly ASCII has a zero in nearly every high byte, and in hardly any low byte.
    """
    if head.count(0) >= 0.55 * len(head):
        return None
    for high_bytes, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return None
