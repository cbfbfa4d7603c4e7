"""This package reads and writes FA, the format of ARPEGE, ALADIN and AROME.

Météo-France's library aborts the process on a truncated file, crashes beside ecCodes, and is
several times slower than this. It is the oracle of the tests.
"""

import struct
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dfitool.states.format import ReadingContext, Writer
    from dfitool.states.header import Header
    from dfitool.states.output import Output

TITLE = "FA"
NAMES = ("fa",)
ALIASES: Mapping[str, str] = {}
ENDINGS = (".fa",)
HAS_FILE_PER_STEP = True
WRITES_ANY_STATE = False

#: A file that only lists the parts of a state begins with this mark.
PARTS_MARK = b"LFI_ALTM"
#: The second and fourth words of an FA file are the lengths of a name and of the file's header.
_NAME_AND_HEADER_LENGTHS = (16, 22)


def recognises(path: Path, head: bytes) -> bool:
    """Return whether a file that begins with the bytes `head` is FA, in either byte order."""
    lengths = (struct.unpack_from(f"{order}8xq8xq", head.ljust(32)) for order in "><")
    return head.startswith(PARTS_MARK) or _NAME_AND_HEADER_LENGTHS in lengths


def read_headers(paths: Sequence[Path], context: "ReadingContext") -> Iterator[Sequence["Header"]]:
    """Yield the headers of each FA file in turn."""
    from dfitool.formats.fa.header import fa_headers

    return fa_headers(paths, context.conventions)


def writer(partial: Path, output: "Output", tiles: Mapping[str, tuple[int, ...]]) -> "Writer":
    """Return a writer of `output` as FA, into the file `partial`."""
    from dfitool.formats.fa.output_file import FaWriter

    return FaWriter(partial, output, tiles)
