"""Computed values to the numbers that are stored. This part of writing runs in the workers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dfitool.arrays import Array, Box, Floats, Shape, boxes, whole
from dfitool.classes import plain_class
from dfitool.storage import compression


@dataclass
class Tally:
    """What happened to the values of one field."""

    missing: int = 0
    clipped: int = 0
    inputs_out_of_range: int = 0
    outputs_out_of_range: int = 0

    def add(self, other: "Tally") -> None:
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)


@dataclass(eq=False, repr=False)
class Piece:
    """A box of one field at one output time: as values, or as compressed chunks by origin."""

    name: str
    record: int
    box: Box
    values: Array | None
    chunks: list[tuple[Shape, bytes]] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)


@plain_class
class Deflation:
    chunk: Shape  # at one time
    level: int
    shuffle: bool


@plain_class
class Encoder:
    name: str
    dtype: np.dtype[Any]
    fill: float = np.nan
    valid_range: tuple[float, float] | None = None
    non_negative: bool = False
    deflation: Deflation | None = None

    def encode(self, values: Floats, record: int, box: Box) -> Piece:
        tally = Tally()
        with np.errstate(over="ignore", invalid="ignore"):
            stored = values.astype(self.dtype)
        present = np.isfinite(stored)
        tally.missing = stored.size - int(np.count_nonzero(present))
        if self.non_negative:
            negative = stored < 0
            tally.clipped = int(np.count_nonzero(negative & present))
            stored[negative] = 0
        if self.valid_range:
            low, high = self.valid_range
            tally.outputs_out_of_range = int(np.count_nonzero((stored < low) | (stored > high)))
        if abs(self.fill) < 1e19:  # a true result of 0 or −999 must not be read as missing
            fill = self.dtype.type(self.fill)
            stored[stored == fill] = np.nextafter(fill, self.dtype.type(np.inf))
        if tally.missing:
            stored[~present] = self.fill
        if self.deflation is None:
            return Piece(self.name, record, box, stored, tally=tally)
        return Piece(self.name, record, box, None, _chunks(stored, box, self.deflation), tally)


def _chunks(stored: Array, box: Box, deflation: Deflation) -> list[tuple[Shape, bytes]]:
    chunks = []
    for part in boxes(stored.shape, deflation.chunk):
        chunk = stored[part]
        if chunk.shape != deflation.chunk:  # HDF5 stores the chunks at the edges at full size
            chunk = np.zeros(deflation.chunk, stored.dtype)
            chunk[whole(stored[part].shape)] = stored[part]
        origin = tuple(outer.start + inner.start for outer, inner in zip(box, part, strict=True))
        chunks.append((origin, compression.compress(chunk, deflation.level, deflation.shuffle)))
    return chunks
