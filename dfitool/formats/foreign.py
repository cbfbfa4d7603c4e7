"""Advice on files in a format that dfitool does not read."""

import shlex
from contextlib import suppress
from pathlib import Path

from dfitool.errors import DfiError, printable
from dfitool.files.paths import first_bytes

_ARCHIVES = {
    b"\x1f\x8b": ("gzip", "gunzip"),
    b"BZh": ("bzip2", "bunzip2"),
    b"\xfd7zXZ": ("xz", "unxz"),
    b"\x28\xb5\x2f\xfd": ("zstd", "unzstd"),
    b"PK\x03\x04": ("zip", "unzip"),
}


def foreign_format(path: Path) -> str:
    """What a file that is not NetCDF is and how to convert it, or nothing if that is unknown."""
    head, name = b"", printable(path)
    with suppress(DfiError):
        head = first_bytes(path)
    for mark, (kind, command) in _ARCHIVES.items():
        if head.startswith(mark):
            return f"{name} is a {kind} archive, not NetCDF. Unpack it first, with {command}."
    start = head.find(b"GRIB", 0, 256)  # a bulletin heading may come first
    if start == 0 or (start > 0 and head[start + 7 : start + 8] in (b"\x01", b"\x02")):
        return (
            f"{name} is a GRIB file, not NetCDF. Convert it first, which keeps spectral fields "
            f"spectral: cdo -f nc4 copy {shlex.quote(name)} converted.nc"
        )
    return ""
