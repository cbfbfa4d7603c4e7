"""Computed values to the numbers that are stored. This part of writing runs in the workers."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dfitool.common.arrays import Array, Box, Floats
from dfitool.common.plain_class import plain_class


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
    """A box of one field at one time of one output."""

    file: Path
    name: str
    record: int
    box: Box
    stored: Any  # the values, or what the encoder's `pack` made of them
    tally: Tally


@plain_class
class Encoder:
    file: Path
    name: str
    dtype: np.dtype[Any]
    fill: float = np.nan
    valid_range: tuple[float, float] | None = None
    non_negative: bool = False
    pack: Callable[[Array, Box], Any] | None = None  # the format's own work, such as compression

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
        packed = self.pack(stored, box) if self.pack else stored
        return Piece(self.file, self.name, record, box, packed, tally)
