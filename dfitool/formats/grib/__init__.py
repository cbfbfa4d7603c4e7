"""This package reads and writes GRIB, in editions 1 and 2.

The library ecCodes names and encodes the fields, and decodes the rarer packings.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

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

_EDITION_OFFSET = 7
#: NetCDF files and archives begin with these marks, and may hold the word GRIB by the way.
_FOREIGN_MARKS = (b"CDF", b"\x89HDF", b"\x1f\x8b", b"PK")


def recognises(path: Path, head: bytes) -> bool:
    """Return whether a GRIB message begins in `head`, which are a file's first bytes."""
    start = head.find(b"GRIB")
    if start == 0:
        return True
    if start < 0 or head.startswith(_FOREIGN_MARKS):
        return False
    # A bulletin's heading or some padding may come before the first message.
    return head.startswith((b"\1", b"\2"), start + _EDITION_OFFSET)


def read_headers(paths: Sequence[Path], context: "ReadingContext") -> Iterator[Sequence["Header"]]:
    """Yield the headers of each GRIB file in turn, with names that follow the earlier inputs'."""
    from dfitool.formats.grib.header import grib_headers

    return grib_headers(paths, context.earlier, context.conventions)


def writer(partial: Path, output: "Output", tiles: Mapping[str, tuple[int, ...]]) -> "Writer":
    """Return a writer of `output` as GRIB, into the file `partial`."""
    from dfitool.formats.grib.output_file import GribWriter

    return GribWriter(partial, output, tiles)
