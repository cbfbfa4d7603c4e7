"""One field through time, read a level at a time."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dfitool.common.arrays import Box, Floats, Shape, box_shape, boxes
from dfitool.diagnostics.axes import MEMBERS
from dfitool.diagnostics.grid_finder import geometry_of
from dfitool.files.handles import Handles
from dfitool.states.series import Readers, State
from dfitool.states.source import FieldReader
from dfitool.states.variables import short

log = logging.getLogger(__name__)


class FieldSeries:
    """A "level" is any index outside the horizontal axes, so each member has levels of its own."""

    def __init__(
        self, states: Sequence[State], name: str, parts: Sequence[str], handles: Handles
    ) -> None:
        """`parts` is its one variable, or a variable for each level; those then lead its axes."""
        self.name, self.parts, self.first, self._handles = name, parts, states[0], handles
        self.geometry = geometry_of(self.first, parts[0])
        readers = Readers(parts)
        self._readers = [[readers(state, part) for part in parts] for state in states]
        self.shape: Shape = self._readers[0][0].shape
        self._dimensions = self.first.header.state_dimensions(parts[0])
        if len(parts) > 1:
            self.shape, self._dimensions = (len(parts), *self.shape), ("level", *self._dimensions)
            self.geometry = replace(self.geometry, axes=tuple(a + 1 for a in self.geometry.axes))
        axes = self.geometry.axes
        self.level_shape = tuple(
            size if axis in axes else 1 for axis, size in enumerate(self.shape)
        )
        self._order = [axis for axis in range(len(self.shape)) if axis not in axes] + list(axes)
        self.has_met_missing = False

    def __len__(self) -> int:
        return len(self._readers)

    @property
    def units(self) -> str:
        return self.first.header.variables[self.parts[0]].text("units")

    @property
    def level_count(self) -> int:
        return math.prod(self.shape) // math.prod(self.level_shape)

    def levels(self) -> list[Box]:
        return list(boxes(self.shape, self.level_shape))

    def columns(self) -> list[list[Box]]:
        """The levels of each ensemble member."""
        member_axes = [
            i for i, name in enumerate(self._dimensions) if MEMBERS.fullmatch(short(name))
        ]
        by_member: dict[tuple[int, ...], list[Box]] = {}
        for level in self.levels():
            by_member.setdefault(tuple(level[axis].start for axis in member_axes), []).append(level)
        return list(by_member.values())

    def read(self, index: int, box: Box) -> Floats:
        """A box of one state, with NaN for what is missing or not finite."""
        readers = self._readers[index]
        if len(readers) == 1:
            values = self._box_of(readers[0], box)
        else:
            values = np.stack([reader.read(self._handles, box[1:]) for reader in readers[box[0]]])
        if not (present := np.isfinite(values)).all():
            values[~present] = np.nan
            if not self.has_met_missing:
                self.has_met_missing = True
                log.warning(
                    "%s has missing values, %d in the first level met with any. They are left out.",
                    *(self.name, present.size - np.count_nonzero(present)),
                )
        return values

    def _box_of(self, reader: FieldReader, box: Box) -> Floats:
        """Its file may differ from the first in axes of length one."""
        if reader.shape == self.shape:
            return reader.read(self._handles, box)
        parts = (part for part, size in zip(box, self.shape, strict=True) if size > 1)
        own = tuple(next(parts) if size > 1 else slice(0, 1) for size in reader.shape)
        return reader.read(self._handles, own).reshape(box_shape(box))

    def level(self, index: int, level: Box) -> Floats:
        """One level of one state, with only its horizontal axes, in the geometry's order."""
        values = self.read(index, level).transpose(self._order)
        return values.reshape([self.shape[axis] for axis in self.geometry.axes])

    def as_stored(self, level_values: Floats) -> Floats:
        """The inverse of what `level` does to the axes."""
        ordered = level_values.reshape([self.level_shape[axis] for axis in self._order])
        return ordered.transpose(np.argsort(self._order))
