"""This module turns computed values into stored numbers. It runs in the workers."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dfitool.common.arrays import Array, Box, Floats
from dfitool.common.plain_class import plain_class

_BEYOND_ANY_RESULT = 1e19
#: Packing may move a whole number by this much.
_WHOLE_SLACK = 1e-4
_GLIMPSE_VALUES = 64
_SAMPLE_VALUES = 1024


def has_fractions(values: Array) -> bool:
    """Return whether any finite value is no whole number. The first few mostly settle that."""
    flat = values.reshape(-1)
    with np.errstate(invalid="ignore"):
        return any(
            np.any(np.abs(part - np.rint(part)) > _WHOLE_SLACK)
            for part in (flat[:_GLIMPSE_VALUES], flat[::_GLIMPSE_VALUES], flat)
        )


def _is_continuous(values: Array) -> bool:
    """Return whether a large sample has hardly a value twice, unlike an average of categories."""
    if values.size < _SAMPLE_VALUES:
        return False
    sample = np.sort(values.reshape(-1)[:: values.size // _SAMPLE_VALUES])
    return bool(np.count_nonzero(sample[1:] > sample[:-1]) > 0.99 * sample.size)


@dataclass
class Tally:
    """A tally counts the values of one field that the user should hear about."""

    missing: int = 0
    clipped: int = 0
    inputs_out_of_range: int = 0
    outputs_out_of_range: int = 0
    pieces_with_fractions: int = 0
    continuous_pieces: int = 0

    def add(self, other: "Tally") -> None:
        """Add the counts of another tally to this one."""
        for name, count in vars(other).items():
            setattr(self, name, getattr(self, name) + count)


@dataclass(eq=False, repr=False)
class Piece:
    """A piece is one box of one field at one record of an output, ready to be stored."""

    file: Path
    name: str
    record: int
    box: Box
    #: These are the values, or what the encoder's `pack` made of them.
    stored: Any
    tally: Tally


@plain_class
class Encoder:
    """An encoder prepares the computed values of one field for one output file."""

    file: Path
    name: str
    dtype: np.dtype[Any]
    fill: float = np.nan
    valid_range: tuple[float, float] | None = None
    non_negative: bool = False
    #: This does whatever else the format needs, such as compression.
    pack: Callable[[Array, Box], Any] | None = None

    def encode(self, values: Floats, record: int, box: Box) -> Piece:
        """Return the piece that stores `values` in `box` at `record`.

        Values that are not finite in the stored type become the fill value. Negative ones become
        zero if the field is `non_negative`. Those outside the valid range are only counted.
        """
        tally = Tally()
        with np.errstate(over="ignore", invalid="ignore"):
            # The checks below are several times as quick in the machine's own byte order.
            stored = values.astype(self.dtype.newbyteorder("="))
        present = np.isfinite(stored)
        tally.missing = stored.size - int(np.count_nonzero(present))
        tally.pieces_with_fractions = int(has_fractions(stored))
        tally.continuous_pieces = int(_is_continuous(stored))
        if self.non_negative:
            negative = stored < 0
            tally.clipped = int(np.count_nonzero(negative & present))
            stored[negative] = 0
        if self.valid_range:
            low, high = self.valid_range
            tally.outputs_out_of_range = int(np.count_nonzero((stored < low) | (stored > high)))
        if abs(self.fill) < _BEYOND_ANY_RESULT:
            # A true result of 0 or −999 must not be read as missing, so it moves by one bit.
            fill = self.dtype.type(self.fill)
            stored[stored == fill] = np.nextafter(fill, self.dtype.type(np.inf))
        if tally.missing:
            stored[~present] = self.fill
        stored = stored.astype(self.dtype, copy=False)
        packed = self.pack(stored, box) if self.pack else stored
        return Piece(self.file, self.name, record, box, packed, tally)
