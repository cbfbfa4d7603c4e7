"""This package reads and writes GRIB, in editions 1 and 2.

The library ecCodes names and encodes the fields, and decodes the rarer packings.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dfitool.files.paths import reading

if TYPE_CHECKING:
    from dfitool.states.format import ReadingContext, Writer
    from dfitool.states.header import Header
    from dfitool.states.output import Output

TITLE = "GRIB"
NAMES = ("grib",)
ALIASES: Mapping[str, str] = {}
ENDINGS = (".grib", ".grb", ".grib1", ".grib2", ".grb1", ".grb2")
HAS_FILE_PER_STEP = False
WRITES_ANY_STATE = False

#: A message opens with its mark, three bytes, and its edition.
_MESSAGE_START = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)
_LONGEST_PREAMBLE = 2**20  # bytes
_HDF5_MARK = b"\x89HDF"  # It may follow a block of the user's.
#: NetCDF files and archives begin with these marks, and may hold the word GRIB by the way.
_FOREIGN_MARKS = (b"CDF", _HDF5_MARK, b"\x1f\x8b", b"PK", b"BZh", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


def recognises(path: Path, head: bytes) -> bool:
    """Return whether a GRIB message begins near the start of a file, whose first bytes are `head`.

    A bulletin's heading, an index or some padding may come before the first message.
    """
    if head.startswith(b"GRIB"):
        return True
    if head.startswith(_FOREIGN_MARKS):
        return False
    if not _MESSAGE_START.search(head):
        with reading(path), open(path, "rb") as file:
            head = file.read(_LONGEST_PREAMBLE)
    start = _MESSAGE_START.search(head)
    return start is not None and _HDF5_MARK not in head[: start.start()]


def read_headers(paths: Sequence[Path], context: "ReadingContext") -> Iterator[Sequence["Header"]]:
    """Yield the headers of each GRIB file in turn, with names that follow the earlier inputs'."""
    from dfitool.formats.grib.header import grib_headers

    return grib_headers(paths, context.earlier, context.conventions)


def writer(partial: Path, output: "Output", tiles: Mapping[str, tuple[int, ...]]) -> "Writer":
    """Return a writer of `output` as GRIB, into the file `partial`."""
    from dfitool.formats.grib.output_file import GribWriter

    return GribWriter(partial, output, tiles)
