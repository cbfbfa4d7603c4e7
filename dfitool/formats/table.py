"""This table lists the file formats, and picks the one that a file has or an output gets.

The command line's help is worded from it, so it imports nothing heavy.
"""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dfitool.errors import DfiError, printable
from dfitool.files import paths
from dfitool.formats import fa, grib, netcdf
from dfitool.runtime import progress

if TYPE_CHECKING:
    from dfitool.common.arrays import Shape
    from dfitool.states.format import Format, ReadingContext, Writer
    from dfitool.states.header import Header
    from dfitool.states.output import Output

log = logging.getLogger(__name__)

#: A file has the first of these formats that recognises it.
FORMATS: tuple["Format", ...] = (fa, grib, netcdf)
#: A series or a compressed output gets this format, and messages name it first.
DEFAULT_FORMAT: "Format" = netcdf

#: These are the formats under their titles in lower case, in the order in which users see them.
FORMAT_BY_LABEL = {format.TITLE.lower(): format for format in (DEFAULT_FORMAT, *FORMATS)}
#: The user may ask for an output in these formats, under these names, whatever the input is.
OUTPUT_FORMATS = [format for format in FORMAT_BY_LABEL.values() if format.WRITES_ANY_STATE]
OUTPUT_NAMES = [name for format in OUTPUT_FORMATS for name in format.NAMES]

#: An archive begins with one of these marks, which tells its kind and the command that unpacks it.
_ARCHIVES = {
    b"\x1f\x8b": ("gzip", "gunzip"),
    b"BZh": ("bzip2", "bunzip2"),
    b"\xfd7zXZ": ("xz", "unxz"),
    b"\x28\xb5\x2f\xfd": ("zstd", "unzstd"),
    b"PK\x03\x04": ("zip", "unzip"),
}
_MOST_ARCHIVES_TRIED = 20
_FEWEST_BYTES = 8  # A shorter file may have lost part of its format's mark.


def format_titles(formats: Sequence["Format"] = tuple(FORMAT_BY_LABEL.values())) -> str:
    """Return the titles of some formats, or of all, worded for a message as "A, B or C"."""
    return _alternatives([format.TITLE for format in formats])


def _alternatives(words: Sequence[str]) -> str:
    *leading, last = words
    return f"{', '.join(leading)} or {last}" if leading else last


def format_named(name: str) -> "Format":
    """Return the format that goes by `name`, as a header or ``--format`` gives it."""
    return next(format for format in FORMATS if name in format.NAMES)


def output_name(text: str) -> str | None:
    """Return the one of `OUTPUT_NAMES` that the user means by `text`, or None if there is none."""
    spelling = text.lower().replace("_", "-")
    for format in OUTPUT_FORMATS:
        name = format.ALIASES.get(spelling, spelling)
        if name in format.NAMES:
            return name
    return None


def format_by_content(path: Path) -> "Format | None":
    """Return the format that recognises the file's first bytes, or None if none does."""
    head = paths.first_bytes(path)
    return next((format for format in FORMATS if format.recognises(path, head)), None)


def _format_by_ending(path: paths.PathLike) -> "Format | None":
    ending = Path(path).suffix.lower()
    return next((format for format in FORMATS if ending in format.ENDINGS), None)


def read_headers(files: paths.Files, context: "ReadingContext") -> list["Header"]:
    """Read the headers of the files that the user named, in that order, whatever their formats."""
    all_paths = paths.expand(files, _states_among)
    formats = [_known_format(path) for path in all_paths]
    paths_by_format: dict[Format, list[Path]] = {}
    for path, format in zip(all_paths, formats, strict=True):
        paths_by_format.setdefault(format, []).append(path)
    readers = {
        format: format.read_headers(its_paths, context)
        for format, its_paths in paths_by_format.items()
    }
    headers: list[Header] = []
    with progress.track("Reading headers", len(all_paths)) as advance:
        for format in formats:
            headers += next(readers[format])
            advance(1)
    return headers


def _known_format(path: Path) -> "Format":
    """Return the format of a file, or refuse the file if no format recognises it."""
    if format := format_by_content(path):
        return format
    if advice := _archive_advice(path):
        raise DfiError(advice)
    if len(paths.first_bytes(path)) < _FEWEST_BYTES:
        raise DfiError(f"{printable(path)} is empty or cut short.")
    first, *rest = (format.TITLE for format in FORMAT_BY_LABEL.values())
    raise DfiError(f"{printable(path)} is not a {_alternatives([f'{first} file', *rest])}.")


def _states_among(folder: Path, files: list[Path]) -> list[Path]:
    """Return those of a folder's files that hold states, and refuse a folder that has none."""
    if states := [path for path in files if _seems_a_state(path)]:
        return states
    message = f"The directory {printable(folder)} holds no {format_titles()} file."
    for path in files[:_MOST_ARCHIVES_TRIED]:
        if advice := _archive_advice(path):
            raise DfiError(f"{message} {advice}")
    raise DfiError(message)


def _seems_a_state(path: Path) -> bool:
    """Return whether a file has the ending or the content of a known format."""
    if _format_by_ending(path):
        return True  # A damaged state must be refused later, and not passed over here.
    try:
        return format_by_content(path) is not None
    except DfiError:
        return False


def _archive_advice(path: Path) -> str | None:
    """Return a message that says how to unpack a file, or None if the file is no archive."""
    try:
        head = paths.first_bytes(path)
    except DfiError:
        return None
    for mark, (kind, command) in _ARCHIVES.items():
        if head.startswith(mark):
            return f"{printable(path)} is a {kind} archive. Unpack it first, with {command}."
    return None


def format_for(output: "Output") -> "Format":
    """Return the format that is asked for, or else that of the state which `output` takes after."""
    by_ending = _format_by_ending(output.target)
    if output.storage.format:
        return format_named(output.storage.format)
    if by_ending and by_ending.WRITES_ANY_STATE:
        return by_ending
    if output.storage.is_series or output.storage.deflate:
        return DEFAULT_FORMAT
    return format_named(output.base.header.format)


def writer_for(partial: Path, output: "Output", tiles: Mapping[str, "Shape"]) -> "Writer":
    """Return a writer of `output` into the file `partial`, which gets its final name later.

    `tiles` gives the shape of the pieces in which each computed field will come.
    """
    format = format_for(output)
    if format.WRITES_ANY_STATE and _format_by_ending(output.target) not in (None, format):
        target = printable(output.target)
        log.warning("%s is written as %s, whatever its name.", target, format.TITLE)
    return format.writer(partial, output, tiles)
