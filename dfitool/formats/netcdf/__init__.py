"""NetCDF in all its variants. This module is light enough for ``--help``."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dfitool.states.format import ReadingContext, Writer
    from dfitool.states.header import Header
    from dfitool.states.output import Output

#: The names that ``--format`` takes, as in NCO, with the library's own.
VARIANTS = {
    "classic": "NETCDF3_CLASSIC",
    "64bit-offset": "NETCDF3_64BIT_OFFSET",
    "64bit-data": "NETCDF3_64BIT_DATA",
    "netcdf4": "NETCDF4",
    "netcdf4-classic": "NETCDF4_CLASSIC",
}
NAMES = tuple(VARIANTS)
ENDINGS = (".nc", ".nc4", ".nc3", ".cdf", ".netcdf")
CLASSIC_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF5_MARK = b"\x89HDF\r\n\x1a\n"
#: What a state from FA or GRIB declared of its grid, as JSON.
FRAME_ATTRIBUTE = "source_frame"

_ALIASES = {"netcdf3": "classic", "64bit": "64bit-offset", "cdf5": "64bit-data", "nc4": "netcdf4"}


def variant_name(text: str) -> str | None:
    """The name in `VARIANTS`, also for the library's spellings, such as NETCDF3_CLASSIC."""
    name = text.lower().replace("_", "-").removeprefix("netcdf3-")
    name = _ALIASES.get(name, name)
    return name if name in VARIANTS else None


def recognises(path: Path, head: bytes) -> bool:
    return head.startswith((*CLASSIC_MARKS, HDF5_MARK)) or is_hdf5(path)


def is_hdf5(path: Path) -> bool:
    """Its mark follows a user block, if there is one, of 512 bytes times a power of two."""
    with open(path, "rb", buffering=0) as file:
        places = [0, *(2**power for power in range(9, path.stat().st_size.bit_length()))]
        return any(os.pread(file.fileno(), len(HDF5_MARK), at) == HDF5_MARK for at in places)


def read_headers(paths: Sequence[Path], context: "ReadingContext") -> Iterator[Sequence["Header"]]:
    from dfitool.formats.netcdf.header import HeaderReader

    return map(HeaderReader(context).read, paths)


def writer(partial: Path, output: "Output", tiles: Mapping[str, tuple[int, ...]]) -> "Writer":
    from dfitool.formats.netcdf.output_file import NetcdfWriter

    return NetcdfWriter(partial, output, tiles)
