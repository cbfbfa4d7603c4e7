"""FA and GRIB share a header whose fields are stacks of packed levels.

Neither format stores coordinates as variables, so those are made up from what the file declares.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from dfitool.common.arrays import Array, Box, Shape, box_shape, fit_shape
from dfitool.common.plain_class import plain_class
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.formats.levels.packing import BadLevelError, Packing
from dfitool.kernel.stretch import Encoding, Stretch
from dfitool.kernel.weighted_sum import decode
from dfitool.runtime import crashes
from dfitool.states.header import Grain, Header, TimeAxis
from dfitool.states.source import FieldReader, Portion
from dfitool.states.variables import Variable

#: This stands for a missing value wherever such fields are written without a bitmap.
FILL = 1e20

CALENDAR = "proleptic_gregorian"

TIME = Variable(
    "time",
    ("time",),
    (1,),
    np.dtype("f8"),
    {"standard_name": "time", "units": "seconds since 1970-01-01 00:00:00", "calendar": CALENDAR},
)

_TIME_QUANTUM = 0.99  # seconds; both formats date their fields to a whole second
_LARGEST_GRAIN = 2**19  # values; a larger level is summed in parts


class PackedLevel(Protocol):
    """A packed level is one horizontal field in a file: an FA article or a GRIB message."""

    @property
    def path(self) -> str:
        """Return the path of the file that holds the level."""

    def packing(self, handles: Handles) -> Packing:
        """Read how the level's values are stored, or raise `BadLevelError`."""

    def __str__(self) -> str:
        """Name the file and the level, as the subject of an error's sentence."""


@contextmanager
def naming(level: object) -> Iterator[None]:
    """Turn a fault in a packed level into an error for the user that opens with `str(level)`."""
    try:
        yield
    except BadLevelError as error:
        raise DfiError(f"{level} {error}.") from None
    except (OverflowError, ZeroDivisionError):
        raise DfiError(f"{level} is damaged: its scale factors are impossible.") from None


@plain_class
class PackedLevels:
    """This is the source of a field, with a packed level for each index of its leading axes."""

    stack: Sequence[PackedLevel]  # in C order over the leading axes
    leading: Shape  # the sizes of the time axis, and of any axes of members and levels
    level: Shape  # the shape of one level
    dtype: np.dtype[Any] = np.dtype("f8")

    @property
    def block(self) -> Shape:
        """Return the shape that one packed level has in the field, without the time axis."""
        return (1,) * (len(self.leading) - 1) + self.level

    def stretch(self, portion: Portion, encoding: Encoding, handles: Handles) -> Stretch:
        """Fetch a portion of one level. `encoding` is ignored, since each level states its own."""
        packed_level = self.stack[portion.block]
        crashes.note_reading(packed_level.path)
        with naming(packed_level):
            return packed_level.packing(handles).stretch(portion.first, portion.size)

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        """Decode a box of the field into `out`, by whole rows of one level at a time."""
        leading_box = box[: len(self.leading)]
        rows, *within_rows = box[len(self.leading) :]
        row_shape = self.level[1:]
        row_size = math.prod(row_shape)
        for place in np.ndindex(box_shape(leading_box)):
            place_in_field = [
                axis.start + offset for axis, offset in zip(leading_box, place, strict=True)
            ]
            index = int(np.ravel_multi_index(place_in_field, self.leading))
            portion = Portion(index, rows.start * row_size, (rows.stop - rows.start) * row_size)
            stretch = self.stretch(portion, Encoding(), handles)
            values = np.empty(portion.size)
            decode([stretch], values)
            out[place] = values.reshape(-1, *row_shape)[:, *within_rows]
        return None


@plain_class
class CoordinateSource:
    """This is the source of a made-up coordinate, whose values are worked out only on demand."""

    dtype: np.dtype[Any]
    values: Callable[[], ArrayLike]

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        """Work out the coordinate's values, and put a box of them into `out`."""
        out[...] = np.asarray(self.values())[box]
        return None


class Coordinate(NamedTuple):
    """A coordinate is a variable that we make up to describe a grid, a truncation or levels."""

    variable: Variable
    source: CoordinateSource


def make_coordinate(
    name: str,
    dimensions: Mapping[str, int],
    values: Callable[[], ArrayLike],
    dtype: str = "f8",
    **attributes: Any,
) -> Coordinate:
    """Make up a coordinate on dimensions of these names and sizes. `values` is not called yet."""
    variable = Variable(
        name, tuple(dimensions), tuple(dimensions.values()), np.dtype(dtype), attributes
    )
    return Coordinate(variable, CoordinateSource(variable.dtype, values))


def time_axis_at(instant: float) -> TimeAxis:
    """Return a time axis that holds one instant, in seconds since 1970."""
    return TimeAxis(np.array([instant]), ("time",), _TIME_QUANTUM, CALENDAR, ("time",))


@plain_class
class LevelsHeader(Header):
    """A header of packed levels has one time, on an axis of length one that leads every field."""

    coordinate_sources: Mapping[str, CoordinateSource]

    @abstractmethod
    def levels_of(self, name: str) -> PackedLevels:
        """Return the packed levels that make up the field of this name."""

    def readers(self, names: Sequence[str]) -> Callable[[str, int], FieldReader]:
        """Return a function that makes the reader of a variable, given its name and a record."""
        return self._reader

    def _reader(self, name: str, record: int) -> FieldReader:
        source = self._source_of(name)
        blocks = source if isinstance(source, PackedLevels) else None
        shape, axis = self.state_shape(name), self.time_axis(name)
        return FieldReader(source, Encoding(), shape, axis, 0, blocks)

    def _source_of(self, name: str) -> CoordinateSource | PackedLevels:
        if name == TIME.name:
            return CoordinateSource(TIME.dtype, partial(np.array, self.time.instants))
        if name in self.coordinate_sources:
            return self.coordinate_sources[name]
        return self.levels_of(name)

    def as_stored(self, name: str, record: int, handles: Handles, box: Box | None = None) -> Array:
        """Return a variable, or a box of it, in its declared type and with `FILL` where missing."""
        values = self._reader(name, record).read(handles, box)
        return np.where(np.isnan(values), FILL, values).astype(self.variables[name].dtype)

    def grain(self, name: str) -> Grain | None:
        """Return the block in which a field is best read: one level, or a part of a large one."""
        if name in self.coordinate_sources:
            return None
        levels = self.levels_of(name)
        part = fit_shape(levels.level, _LARGEST_GRAIN)
        return Grain((1,) * (len(levels.leading) - 1) + part, is_decoded_whole=True)
