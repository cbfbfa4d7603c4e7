"""A header whose fields are made of records, and whose other variables are made up for them."""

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

#: Stands for a missing value wherever such fields are written without a bitmap.
FILL = 1e20

TIME = Variable(
    "time",
    ("time",),
    (1,),
    np.dtype("f8"),
    {
        "standard_name": "time",
        "units": "seconds since 1970-01-01 00:00:00",
        "calendar": "proleptic_gregorian",
    },
)

_LARGEST_GRAIN = 2**19


class PackedLevel(Protocol):
    @property
    def path(self) -> str: ...

    def packing(self, handles: Handles) -> Packing:
        """Raises BadLevelError."""

    def __str__(self) -> str:
        """The file and the record, for errors."""


@contextmanager
def naming(record: object) -> Iterator[None]:
    try:
        yield
    except BadLevelError as error:
        raise DfiError(f"{record} {error}.") from None
    except (OverflowError, ZeroDivisionError):
        raise DfiError(f"{record} is damaged: its scale factors are impossible.") from None


@plain_class
class PackedLevels:
    """The source of a field: a record for each index of its leading axes."""

    records: Sequence[PackedLevel]
    leading: Shape
    level: Shape
    dtype: np.dtype[Any] = np.dtype("f8")

    @property
    def block(self) -> Shape:
        return (1,) * (len(self.leading) - 1) + self.level

    def stretch(self, portion: Portion, encoding: Encoding, handles: Handles) -> Stretch:
        record = self.records[portion.block]
        crashes.note_reading(record.path)
        with naming(record):
            return record.packing(handles).stretch(portion.first, portion.size)

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        outer, (rows, *rest) = box[: len(self.leading)], box[len(self.leading) :]
        width = math.prod(self.level[1:])
        for place in np.ndindex(box_shape(outer)):
            index = np.ravel_multi_index(
                [p.start + i for p, i in zip(outer, place, strict=True)], self.leading
            )
            portion = Portion(int(index), rows.start * width, (rows.stop - rows.start) * width)
            decode([self.stretch(portion, Encoding(), handles)], values := np.empty(portion.size))
            out[place] = values.reshape(-1, *self.level[1:])[:, *rest]
        return None


@plain_class
class Known:
    """The source of a coordinate. Its values are worked out only if they are wanted."""

    dtype: np.dtype[Any]
    values: Callable[[], ArrayLike]

    def read(self, box: Box, out: Array, handles: Handles) -> Array | None:
        out[...] = np.asarray(self.values())[box]
        return None


class Description(NamedTuple):
    variable: Variable
    source: Known


def description(
    name: str,
    dimensions: Mapping[str, int],
    values: Callable[[], ArrayLike],
    dtype: str = "f8",
    **attributes: Any,
) -> Description:
    variable = Variable(
        name, tuple(dimensions), tuple(dimensions.values()), np.dtype(dtype), attributes
    )
    return Description(variable, Known(variable.dtype, values))


def time_axis_at(instant: float) -> TimeAxis:
    return TimeAxis(np.array([instant]), ("time",), 0.99, "proleptic_gregorian", ("time",))


@plain_class
class LevelsHeader(Header):
    """It has one time, on an axis of length one that leads every field."""

    known: Mapping[str, Known]

    @abstractmethod
    def levels_of(self, name: str) -> PackedLevels: ...

    def readers(self, names: Sequence[str]) -> Callable[[str, int], FieldReader]:
        def reader(name: str, record: int) -> FieldReader:
            clock = Known(TIME.dtype, partial(np.array, self.time.instants))
            source = clock if name == TIME.name else self.known.get(name) or self.levels_of(name)
            blocks = source if isinstance(source, PackedLevels) else None
            shape, axis = self.state_shape(name), self.time_axis(name)
            return FieldReader(source, Encoding(), shape, axis, 0, blocks)

        return reader

    def as_stored(self, name: str, record: int, handles: Handles, box: Box | None = None) -> Array:
        values = self.readers([name])(name, record).read(handles, box)
        return np.where(np.isnan(values), FILL, values).astype(self.variables[name].dtype)

    def grain(self, name: str) -> Grain | None:
        if name in self.known:
            return None
        records = self.levels_of(name)
        part = fit_shape(records.level, _LARGEST_GRAIN)
        return Grain((1,) * (len(records.leading) - 1) + part, is_decoded_whole=True)
