"""All that is known about a file without reading its fields."""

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
#: Of what dfitool adds to a file. A reader of a later format must still accept this one.
FORMAT_VERSION = 1


@plain_class
class TimeAxis:
    instants: Floats | None  # one for each record; None if the file tells no time
    dimensions: tuple[str, ...] = ()  # empty for a scalar time; groups may each have their own
    quantum: float = 0.0
    calendar: str = "standard"
    valid: tuple[str, ...] = ()  # the variables that tell the valid time, and their bounds
    leads: tuple[str, ...] = ()  # those that tell the time since the forecast's start
    others: tuple[str, ...] = ()  # any other dates, such as that start
    why_timeless: str = ""

    @property
    def names(self) -> tuple[str, ...]:
        return self.valid + self.leads + self.others


class Grain(NamedTuple):
    """The block in which a field is stored."""

    shape: Shape  # at one time
    times: int = 1
    is_decoded_whole: bool = False  # so that a part of it costs as much as all


@lru_cache(maxsize=256)
def axis_among(dimensions: tuple[str, ...], wanted: tuple[str, ...]) -> int | None:
    return next((axis for axis, name in enumerate(dimensions) if name in wanted), None)


@plain_class
class Header(ABC):
    """Each format adds where the values lie, and how to fetch them."""

    path: Path
    stamps: Mapping[Path, tuple[int, ...]]  # of its file and any parts; they change if those do
    format: str
    dimensions: Mapping[str, int]
    variables: Mapping[str, Variable]
    attributes: Mapping[str, Any]
    time: TimeAxis
    roles: Mapping[str, Role]
    digests: Mapping[str, int]  # of small descriptions: equal ones need no second look
    domain: Mapping[str, Any]  # what it declares of its tile or grid, by a name for messages
    conventions: KnownConventions  # By these its variables are understood.
    #: This names a model that starts only from a file of this very shape. Given as the initial
    #: state, the file is then the output but for the filtered fields.
    start_file_of: str | None = field(default=None, kw_only=True)

    @abstractmethod
    def readers(self, names: Sequence[str]) -> Callable[[str, int], FieldReader]:
        """Look into the file once for all `names`. The result takes a name and a record."""

    @abstractmethod
    def as_stored(self, name: str, record: int, handles: Handles, box: Box | None = None) -> Array:
        """A variable of any type, undecoded. What was never written has its mark."""

    @abstractmethod
    def grain(self, name: str) -> Grain | None:
        """None if any box costs only its own values to read."""

    def holder(self, name: str, record: int) -> "tuple[Header, int]":
        """The file that has a variable, and its record there."""
        return self, record

    @property
    def parts(self) -> "list[tuple[Header, int]]":
        """The files that it joins, each with its record there; none if it is one file's."""
        return []

    @cached_property
    def name(self) -> str:
        return printable(self.path)

    @property
    def kind(self) -> str:
        """What dfitool wrote it as. Other programs' files are states."""
        return str(self.attributes.get(KIND_ATTRIBUTE, "state"))

    def time_axis(self, name: str) -> int | None:
        return axis_among(self.variables[name].dimensions, self.time.dimensions)

    def state_shape(self, name: str) -> Shape:
        """A variable's shape at one time."""
        return removed(self.variables[name].shape, self.time_axis(name))

    def state_dimensions(self, name: str) -> tuple[str, ...]:
        return removed(self.variables[name].dimensions, self.time_axis(name))

    @cached_property
    def descriptions(self) -> frozenset[str]:
        """Coordinates, bounds, map projections, cell areas and level coefficients."""
        return frozenset(self.names_for(Use.GRID))

    def names_for(self, *uses: Use) -> list[str]:
        return [name for name, role in self.roles.items() if role.use in uses]

    def is_data(self, name: str) -> bool:
        """Whether it neither tells time nor describes the grid."""
        return name not in self.roles or self.roles[name].use not in (Use.GRID, Use.TIME)

    @property
    def records(self) -> int:
        return self.dimensions.get(self.time.dimensions[0], 1) if self.time.dimensions else 1

    def varies(self, name: str) -> bool:
        """Whether it is data that follow this file's time."""
        return self.is_data(name) and self.roles[name].varies

    def field_names(self) -> list[str]:
        """What is filtered by default."""
        return self.names_for(Use.FIELD)

    def without_times(self) -> "Header":
        time = replace(self.time, instants=None, valid=(), leads=(), others=self.time.names)
        return self if self.time.instants is None else replace(self, time=time)

    def check_unchanged(self) -> None:
        if any(file_stamp(path) != stamp for path, stamp in self.stamps.items()):
            raise DfiError(
                f"{self.name} changed while it was being read. Wait for its writer to end."
            )
