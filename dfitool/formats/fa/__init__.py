"""FA, the format of ARPEGE, ALADIN and AROME.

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

NAMES = ("fa",)
ENDINGS = (".fa",)
PARTS_MARK = b"LFI_ALTM"


def recognises(path: Path, head: bytes) -> bool:
    """Its second and fourth words are the lengths of a name and of its header."""
    words = (struct.unpack_from(f"{order}8xq8xq", head.ljust(32)) for order in "><")
    return head.startswith(PARTS_MARK) or (16, 22) in words


def read_headers(paths: Sequence[Path], context: "ReadingContext") -> Iterator[Sequence["Header"]]:
    from dfitool.formats.fa.header import fa_headers

    return fa_headers(paths, context.conventions)


def writer(partial: Path, output: "Output", tiles: Mapping[str, tuple[int, ...]]) -> "Writer":
    from dfitool.formats.fa.output_file import FaWriter

    return FaWriter(partial, output, tiles)
