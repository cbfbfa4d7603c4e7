"""This package reads and writes NetCDF in all its variants."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dfitool.states.format import ReadingContext, Writer
    from dfitool.states.header import Header
    from dfitool.states.output import Output

#: These are the names that ``--format`` takes, as in NCO, each with the library's name for it.
VARIANTS = {
    "classic": "NETCDF3_CLASSIC",
    "64bit-offset": "NETCDF3_64BIT_OFFSET",
    "64bit-data": "NETCDF3_64BIT_DATA",
    "netcdf4": "NETCDF4",
    "netcdf4-classic": "NETCDF4_CLASSIC",
}
_NICKNAMES = {
    "netcdf3": "classic",
    "64bit": "64bit-offset",
    "cdf5": "64bit-data",
    "nc4": "netcdf4",
}

TITLE = "NetCDF"
NAMES = tuple(VARIANTS)
#: The library's spellings, such as NETCDF3_CLASSIC, put a prefix before ours.
ALIASES = {
    **_NICKNAMES,
    **{f"netcdf3-{nickname}": name for nickname, name in _NICKNAMES.items()},
    **{f"netcdf3-{name}": name for name in NAMES},
}
ENDINGS = (".nc", ".nc4", ".nc3", ".cdf", ".netcdf")
HAS_FILE_PER_STEP = False
WRITES_ANY_STATE = True

CLASSIC_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF5_MARK = b"\x89HDF\r\n\x1a\n"
#: This attribute holds, as JSON, what a state from another format declared of its grid.
FRAME_ATTRIBUTE = "source_frame"


def variant_name(data_model: str) -> str | None:
    """Return our name for what the library calls `data_model`, such as NETCDF3_CLASSIC."""
    return next((name for name, model in VARIANTS.items() if model == data_model), None)


def recognises(path: Path, head: bytes) -> bool:
    """Return whether the file at `path`, whose first bytes are `head`, is NetCDF of any variant."""
    return head.startswith((*CLASSIC_MARKS, HDF5_MARK)) or is_hdf5(path)


def is_hdf5(path: Path) -> bool:
    """Return whether a file has the mark of HDF5, at its start or after a user block."""
    with open(path, "rb", buffering=0) as file:
        # A user block has 512 bytes, times a power of two.
        offsets = [0, *(2**power for power in range(9, path.stat().st_size.bit_length()))]
        marks = (os.pread(file.fileno(), len(HDF5_MARK), offset) for offset in offsets)
        return HDF5_MARK in marks


def read_headers(paths: Sequence[Path], context: "ReadingContext") -> Iterator[Sequence["Header"]]:
    """Yield the headers of each NetCDF file in turn."""
    from dfitool.formats.netcdf.header import HeaderReader

    return map(HeaderReader(context).read, paths)


def writer(partial: Path, output: "Output", tiles: Mapping[str, tuple[int, ...]]) -> "Writer":
    """Return a writer of `output` as NetCDF, into the file `partial`."""
    from dfitool.formats.netcdf.output_file import NetcdfWriter

    return NetcdfWriter(partial, output, tiles)
