"""These classes say what a file format provides: it recognises files, reads headers and writes.

A format fetches blocks of values through a method of its own subclass of `Header`.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol, Self

from dfitool.common.arrays import Shape
from dfitool.states.conventions import KnownConventions
from dfitool.states.header import Header
from dfitool.states.output import Output
from dfitool.states.pieces import Encoder, Piece, Tally


class ReadingContext(NamedTuple):
    """This is what a format is told, besides the names of the files, when it reads headers."""

    conventions: KnownConventions
    time_variable: str | None = None  # This is the user's --time-variable.
    #: The files will be combined with these inputs. Names that a format makes up must follow them.
    earlier: Sequence[Header] = ()


class Format(Protocol):
    """A package in `formats/` has these constants and functions in its ``__init__.py``.

    It imports nothing heavy until `read_headers` or `writer` is called.
    """

    @property
    def TITLE(self) -> str:
        """Return what messages and help call the format, such as "GRIB"."""

    @property
    def NAMES(self) -> tuple[str, ...]:
        """Return the names that its headers give as their format, one for each variant."""

    @property
    def ALIASES(self) -> Mapping[str, str]:
        """Return further spellings of `NAMES` for ``--format``, in lower case with hyphens."""

    @property
    def ENDINGS(self) -> tuple[str, ...]:
        """Return the endings of its files' names. Files that dfitool names get the first."""

    @property
    def HAS_FILE_PER_STEP(self) -> bool:
        """Return whether each time needs a file to itself, so that a model run is a folder."""

    @property
    def WRITES_ANY_STATE(self) -> bool:
        """Return whether it can write a state that was read from another format."""

    def recognises(self, path: Path, head: bytes) -> bool:
        """Return whether the file at `path`, whose first bytes are `head`, has this format."""

    def read_headers(
        self, paths: Sequence[Path], context: ReadingContext
    ) -> Iterator[Sequence[Header]]:
        """Yield the headers of each file in turn.

        A file may have one header, one for each of its times, or none if it holds no state.
        """

    def writer(self, partial: Path, output: Output, tiles: Mapping[str, Shape]) -> "Writer":
        """Return a writer of `output` into the file `partial`, which gets its final name later.

        `tiles` gives the shape of the pieces in which each computed field will come.
        """


class Writer(ABC):
    """A writer fills one output file. Inside its ``with`` block, pieces come in any order.

    A format that packs each level whole keeps a level's pieces until it has them all.
    """

    def __init__(self, partial: Path, output: Output, tiles: Mapping[str, Shape]) -> None:
        self.partial = partial
        self.output = output
        self.tiles = tiles
        self.tallies: defaultdict[str, Tally] = defaultdict(Tally)

    @abstractmethod
    def __enter__(self) -> Self:
        """Make the file ready to take pieces."""

    @abstractmethod
    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        """Close the file, having completed it unless an exception of some `kind` was raised."""

    @abstractmethod
    def encoder(self, name: str) -> Encoder:
        """Return the encoder with which the workers prepare the values of the field `name`."""

    @abstractmethod
    def store(self, piece: Piece) -> None:
        """Put one encoded piece of a field in its place in the file."""

    def write(self, piece: Piece) -> None:
        """Store a piece, and add its counts of missing and clipped values to its field's."""
        self.tallies[piece.name].add(piece.tally)
        self.store(piece)
