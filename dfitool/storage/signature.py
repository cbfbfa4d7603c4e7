"""What kind of file this is, from its first bytes."""

import os
import shlex
import struct
from pathlib import Path

from dfitool.errors import printable

CLASSIC_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05")
HDF5_MARK = b"\x89HDF\r\n\x1a\n"

_ARCHIVES = {
    b"\x1f\x8b": ("gzip", "gunzip"),
    b"BZh": ("bzip2", "bunzip2"),
    b"\xfd7zXZ": ("xz", "unxz"),
    b"\x28\xb5\x2f\xfd": ("zstd", "unzstd"),
    b"PK\x03\x04": ("zip", "unzip"),
}


def first_bytes(path: Path) -> bytes:
    with open(path, "rb", buffering=0) as file:
        return file.read(4096)


def _peek(path: Path) -> bytes:
    try:
        return first_bytes(path) if path.is_file() else b""
    except OSError:
        return b""


def is_hdf5(path: Path) -> bool:
    """Its mark follows a user block, if there is one, of 512 bytes times a power of two."""
    if not _peek(path):
        return False
    with open(path, "rb", buffering=0) as file:
        places = [0, *(2**power for power in range(9, path.stat().st_size.bit_length()))]
        return any(os.pread(file.fileno(), len(HDF5_MARK), at) == HDF5_MARK for at in places)


def is_netcdf(path: Path) -> bool:
    return _peek(path).startswith(CLASSIC_MARKS) or is_hdf5(path)


def foreign_format(path: Path) -> str:
    """What a file that is not NetCDF is and how to convert it, or nothing if that is unknown."""
    head, name = _peek(path), printable(path)
    for mark, (kind, command) in _ARCHIVES.items():
        if head.startswith(mark):
            return f"{name} is a {kind} archive, not NetCDF. Unpack it first, with {command}."
    if _is_fa(head):
        return (
            f"{name} is an FA (LFI) file of ARPEGE or ALADIN, not NetCDF. Convert it first, for "
            "example with EPyGrAM (epy_conv -o nc), or have the model write GRIB and use "
            "cdo -f nc4 copy."
        )
    start = head.find(b"GRIB", 0, 256)  # a bulletin heading may come first
    if start == 0 or (start > 0 and head[start + 7 : start + 8] in (b"\x01", b"\x02")):
        return (
            f"{name} is a GRIB file, not NetCDF. Convert it first, which keeps spectral fields "
            f"spectral: cdo -f nc4 copy {shlex.quote(name)} converted.nc"
        )
    return ""


def _is_fa(head: bytes) -> bool:
    """An LFI file begins with 64-bit words: its record length, a flag, 16 and 22."""
    if b"CADRE-DIMENSIONS" in head or head.startswith(b"LFI_ALTM"):
        return True
    if len(head) < 32:
        return False
    words = [struct.unpack_from(f"{order}4q", head) for order in "><"]
    return any(0 < length < 2**24 and (names, size) == (16, 22) for length, _, names, size in words)
