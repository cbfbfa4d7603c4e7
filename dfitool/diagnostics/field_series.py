"""This module reads one field through time, a level at a time."""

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
    """A field series reads one field from each of several states.

    A "level" is any index outside the horizontal axes, so each ensemble member has its own levels.
    """

    def __init__(
        self, states: Sequence[State], name: str, variables: Sequence[str], handles: Handles
    ) -> None:
        """Prepare to read the field that messages will call `name`.

        `variables` names its one variable, or a variable for each level. Several are stacked
        along a new first axis.
        """
        self.name = name
        self.first = states[0]
        self.units = self.first.header.variables[variables[0]].text("units")
        self.geometry = geometry_of(self.first, variables[0])
        self.has_met_missing = False
        self._handles = handles
        reader_of = Readers(variables)
        self._readers = [[reader_of(state, variable) for variable in variables] for state in states]
        self.shape: Shape = self._readers[0][0].shape
        self._dimensions = self.first.header.state_dimensions(variables[0])
        if len(variables) > 1:
            self.shape = (len(variables), *self.shape)
            self._dimensions = ("level", *self._dimensions)
            shifted_axes = tuple(axis + 1 for axis in self.geometry.axes)
            self.geometry = replace(self.geometry, axes=shifted_axes)
        horizontal = self.geometry.axes
        self.level_shape = tuple(
            size if axis in horizontal else 1 for axis, size in enumerate(self.shape)
        )
        level_axes = [axis for axis in range(len(self.shape)) if axis not in horizontal]
        self._horizontal_last = [*level_axes, *horizontal]

    def __len__(self) -> int:
        """Return the number of states."""
        return len(self._readers)

    @property
    def level_count(self) -> int:
        """Return the number of levels, counting those of every ensemble member."""
        return math.prod(self.shape) // math.prod(self.level_shape)

    def levels(self) -> list[Box]:
        """List the box of each level, in the order in which they are stored."""
        return list(boxes(self.shape, self.level_shape))

    def levels_by_member(self) -> list[list[Box]]:
        """List the levels of each ensemble member. A field without members counts as one."""
        member_axes = [
            axis for axis, name in enumerate(self._dimensions) if MEMBERS.fullmatch(short(name))
        ]
        by_member: dict[tuple[int, ...], list[Box]] = {}
        for level in self.levels():
            member = tuple(level[axis].start for axis in member_axes)
            by_member.setdefault(member, []).append(level)
        return list(by_member.values())

    def read(self, index: int, box: Box) -> Floats:
        """Read a box of the state at `index`, with NaN for what is missing or not finite."""
        readers = self._readers[index]
        if len(readers) == 1:
            values = self._read_variable(readers[0], box)
        else:
            stacked, within_each = box[0], box[1:]
            values = np.stack(
                [reader.read(self._handles, within_each) for reader in readers[stacked]]
            )
        present = np.isfinite(values)
        if not present.all():
            values[~present] = np.nan
            if not self.has_met_missing:
                self.has_met_missing = True
                log.warning(
                    "%s has missing values, %d in the first level met with any. They are left out.",
                    self.name,
                    present.size - np.count_nonzero(present),
                )
        return values

    def _read_variable(self, reader: FieldReader, box: Box) -> Floats:
        """Read a box from a file whose shape may differ from the first's by axes of length one."""
        if reader.shape == self.shape:
            return reader.read(self._handles, box)
        long_axes = (part for part, size in zip(box, self.shape, strict=True) if size > 1)
        box_in_file = tuple(next(long_axes) if size > 1 else slice(0, 1) for size in reader.shape)
        return reader.read(self._handles, box_in_file).reshape(box_shape(box))

    def level(self, index: int, level: Box) -> Floats:
        """Read a level of the state at `index`, with only the axes of `geometry`, in its order."""
        values = self.read(index, level).transpose(self._horizontal_last)
        return values.reshape([self.shape[axis] for axis in self.geometry.axes])

    def as_stored(self, level_values: Floats) -> Floats:
        """Give an array that is shaped as `level` returns it the axes of the stored field."""
        ordered = level_values.reshape([self.level_shape[axis] for axis in self._horizontal_last])
        return ordered.transpose(np.argsort(self._horizontal_last))
