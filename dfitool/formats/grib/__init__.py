"""GRIB, editions 1 and 2. ecCodes names and encodes the fields, and decodes rarer packings."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dfitool.states.format import ReadingContext, Writer
    from dfitool.states.header import Header
    from dfitool.states.output import Output

NAMES = ("grib",)
ENDINGS = (".grib", ".grb", ".grib1", ".grib2", ".grb1", ".grb2")


def recognises(path: Path, head: bytes) -> bool:
    """A bulletin's heading or some padding may come first."""
    start = head.find(b"GRIB")
    is_marked = start > 0 and head[start + 7 : start + 8] in (b"\1", b"\2")
    return start == 0 or (
        is_marked and not head.startswith((b"CDF", b"\x89HDF", b"\x1f\x8b", b"PK"))
    )


def read_headers(paths: Sequence[Path], context: "ReadingContext") -> Iterator[Sequence["Header"]]:
    from dfitool.formats.grib.header import grib_headers

    return grib_headers(paths, context.earlier, context.conventions)


def writer(partial: Path, output: "Output", tiles: Mapping[str, tuple[int, ...]]) -> "Writer":
    from dfitool.formats.grib.output_file import GribWriter

    return GribWriter(partial, output, tiles)
