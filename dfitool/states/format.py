"""What a file format provides: it recognises a file, reads headers, and writes.

Fetching blocks is a method of its kind of `Header`.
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
    """A package in `formats/`. Until one of the last two is called, it imports nothing heavy."""

    @property
    def NAMES(self) -> tuple[str, ...]:
        """What its headers give as their format."""

    @property
    def ENDINGS(self) -> tuple[str, ...]:
        """Of its files' names; the first is for those that dfitool names."""

    def recognises(self, path: Path, head: bytes) -> bool:
        """`head` is the file's first bytes."""

    def read_headers(
        self, paths: Sequence[Path], context: ReadingContext
    ) -> Iterator[Sequence[Header]]:
        """Yield for each file of a series its header, one for each time, or none if no state."""

    def writer(self, partial: Path, output: Output, tiles: Mapping[str, Shape]) -> "Writer":
        """`tiles` are the shapes of the pieces in which the computed fields will come."""


class Writer(ABC):
    """An output while it is being written. Between entering and leaving, pieces come in any order.

    A format whose records are packed whole keeps a record's pieces until it has them all.
    """

    def __init__(self, partial: Path, output: Output, tiles: Mapping[str, Shape]) -> None:
        self.partial, self.output, self.tiles = partial, output, tiles
        self.tallies: defaultdict[str, Tally] = defaultdict(Tally)

    @abstractmethod
    def __enter__(self) -> Self: ...

    @abstractmethod
    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None: ...

    @abstractmethod
    def encoder(self, name: str) -> Encoder:
        """How the workers are to prepare a field's values."""

    @abstractmethod
    def store(self, piece: Piece) -> None: ...

    def write(self, piece: Piece) -> None:
        self.tallies[piece.name].add(piece.tally)
        self.store(piece)
