"""What to do with a compressed archive."""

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


def archive_advice(path: Path) -> str:
    head, name = b"", printable(path)
    with suppress(DfiError):
        head = first_bytes(path)
    for mark, (kind, command) in _ARCHIVES.items():
        if head.startswith(mark):
            return f"{name} is a {kind} archive. Unpack it first, with {command}."
    return ""
