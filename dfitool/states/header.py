"""A header holds all that is known about a file without reading its fields."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from dfitool.common.arrays import Array, Box, Floats, Shape, removed
from dfitool.common.plain_class import plain_class
from dfitool.errors import DfiError, printable
from dfitool.files.handles import Handles
from dfitool.files.paths import file_stamp
from dfitool.states.conventions import KnownConventions
from dfitool.states.roles import Role, Use
from dfitool.states.source import FieldReader
from dfitool.states.variables import Variable

KIND_ATTRIBUTE = "dfitool_output"
#: This numbers the form of what dfitool adds to a file. Later releases must still read each form.
FORMAT_VERSION = 1

#: These keys of a header's `domain` are stored in converted files, so they must never change.
HYBRID_LEVELS = "the levels' A or B"
STRETCHING = "the stretching or its pole"
AREA_CENTRE = "the area's centre"
SAME_AT_ANY_RESOLUTION = (HYBRID_LEVELS, STRETCHING, AREA_CENTRE)


@plain_class
class TimeAxis:
    """A time axis gives the time of each record of a file, and the variables that tell it."""

    #: There is one instant for each record, or None if the file tells no time.
    instants: Floats | None
    #: A scalar time has no dimension. Each group of a file may define one for itself.
    dimensions: tuple[str, ...] = ()
    #: Storage may have rounded a difference of two instants by this many seconds.
    quantum: float = 0.0
    calendar: str = "standard"
    #: These variables tell the valid time, or its bounds.
    valid: tuple[str, ...] = ()
    #: These variables tell the time since the forecast's start.
    leads: tuple[str, ...] = ()
    #: These variables tell any other date, such as that start.
    others: tuple[str, ...] = ()
    #: If there are no instants, this is the reason, worded for a message.
    why_timeless: str = ""

    @property
    def names(self) -> tuple[str, ...]:
        """Return the names of all variables that tell a time of any kind."""
        return self.valid + self.leads + self.others


class Grain(NamedTuple):
    """A grain is the block in which a field is stored, such as a chunk or a packed level."""

    #: This is the block's shape without the axis of time.
    shape: Shape
    #: One block spans this many records.
    times: int = 1
    #: If so, a part of a block costs as much to read as all of it.
    is_decoded_whole: bool = False


@lru_cache(maxsize=256)
def axis_among(dimensions: tuple[str, ...], wanted: tuple[str, ...]) -> int | None:
    """Return the index of the first of `dimensions` that is in `wanted`, or None."""
    return next((axis for axis, name in enumerate(dimensions) if name in wanted), None)


@plain_class
class Header(ABC):
    """A header describes a file. Each format's subclass adds how to fetch the values."""

    path: Path
    #: The file, or each file that the header joins, has a stamp that changes when the file does.
    stamps: Mapping[Path, tuple[int, ...]]
    format: str
    dimensions: Mapping[str, int]
    variables: Mapping[str, Variable]
    attributes: Mapping[str, Any]
    time: TimeAxis
    roles: Mapping[str, Role]
    #: These are hashes of the small variables that describe the grid, to spare comparing values.
    digests: Mapping[str, int]
    #: The file declares this of its tile or grid. The keys are worded for messages.
    domain: Mapping[str, Any]
    conventions: KnownConventions  # By these its variables are understood.
    #: This names a model that starts only from a file of this very shape. Given as the initial
    #: state, the file is then the output but for the filtered fields.
    start_file_of: str | None = field(default=None, kw_only=True)
    #: A static file tells no time, and adds its constants to every state of a series.
    is_static: bool = field(default=False, kw_only=True)

    @abstractmethod
    def readers(self, names: Sequence[str]) -> Callable[[str, int], FieldReader]:
        """Return a function that makes a reader from a variable's name and a record.

        The file is looked into once, for all the variables in `names`.
        """

    @abstractmethod
    def as_stored(self, name: str, record: int, handles: Handles, box: Box | None = None) -> Array:
        """Return a variable of any type at one record, undecoded: all of it, or only `box`.

        Places that were never written hold the variable's mark for a missing value.
        """

    @abstractmethod
    def grain(self, name: str) -> Grain | None:
        """Return the block in which a variable is stored, or None if blocks do not matter.

        They do not matter if reading any box costs only as much as the values in it.
        """

    def grid_differences(
        self, name: str, second: "Header", at_any_resolution: bool
    ) -> Sequence[tuple[str, str, str]]:
        """Return how a field's grid differs in another file, if its format describes it per field.

        Each difference is a key, its value here and its value there. With `at_any_resolution`,
        what changes with the truncation of a spectral field does not count.
        """
        return []

    def holder(self, name: str, record: int) -> "tuple[Header, int]":
        """Return the header of the file that holds a variable, and `record` as counted there."""
        return self, record

    @property
    def parts(self) -> "list[tuple[Header, int]]":
        """Return the files that this header joins, each with its record; none for one file."""
        return []

    @cached_property
    def name(self) -> str:
        """Return the file's name as messages print it."""
        return printable(self.path)

    @property
    def kind(self) -> str:
        """Return what dfitool wrote the file as, such as "bias"; "state" for a foreign file."""
        return str(self.attributes.get(KIND_ATTRIBUTE, "state"))

    def time_axis(self, name: str) -> int | None:
        """Return the index of a variable's time dimension, or None if it has none."""
        return axis_among(self.variables[name].dimensions, self.time.dimensions)

    def state_shape(self, name: str) -> Shape:
        """Return a variable's shape without the axis of time."""
        return removed(self.variables[name].shape, self.time_axis(name))

    def state_dimensions(self, name: str) -> tuple[str, ...]:
        """Return the names of a variable's dimensions, without that of time."""
        return removed(self.variables[name].dimensions, self.time_axis(name))

    @cached_property
    def descriptions(self) -> frozenset[str]:
        """Return the names of the variables that describe the grid.

        These are coordinates, bounds, map projections, cell areas and level coefficients.
        """
        return frozenset(self.names_for(Use.GRID))

    def names_for(self, *uses: Use) -> list[str]:
        """Return the names of the variables whose role has one of the given uses."""
        return [name for name, role in self.roles.items() if role.use in uses]

    def is_data(self, name: str) -> bool:
        """Return whether a variable neither tells time nor describes the grid."""
        return name not in self.roles or self.roles[name].use not in (Use.GRID, Use.TIME)

    @property
    def records(self) -> int:
        """Return how many records the file has. A file without a time dimension has one."""
        return self.dimensions.get(self.time.dimensions[0], 1) if self.time.dimensions else 1

    def varies(self, name: str) -> bool:
        """Return whether a variable is data that change with this file's time."""
        return self.is_data(name) and self.roles[name].varies

    def field_names(self) -> list[str]:
        """Return the names of the variables that are filtered by default."""
        return self.names_for(Use.FIELD)

    def without_times(self) -> "Header":
        """Return this header as it would be if the file told no time."""
        if self.time.instants is None:
            return self
        time = replace(self.time, instants=None, valid=(), leads=(), others=self.time.names)
        return replace(self, time=time)

    def check_unchanged(self) -> None:
        """Raise an error if the file has changed since this header was read."""
        if any(file_stamp(path) != stamp for path, stamp in self.stamps.items()):
            raise DfiError(
                f"{self.name} changed while it was being read. Wait for its writer to end."
            )
