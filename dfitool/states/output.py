"""These classes hold the plan of an output file, which the writer of any format follows."""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

from dfitool.common.plain_class import plain_class
from dfitool.files.paths import PathLike
from dfitool.states.series import State


class OutputTime(NamedTuple):
    """This is one of the times that an output holds."""

    state: State  # It gives the variables that tell time, and those that are copied.
    instant: float | None = None  # This is the valid time, if that differs from the state's.

    @property
    def valid_instant(self) -> float:
        """Return the instant at which the output's values are valid."""
        return self.state.instant if self.instant is None else self.instant


class Treatment(Enum):
    """These are the ways in which a variable of an output gets its values."""

    COMPUTED = auto()  # The writer is handed the values in pieces.
    COPIED = auto()  # The writer copies the values as they are stored.
    ZEROED = auto()  # The writer stores zeros, in the variable's stored type.
    RETIMED = auto()  # The variable tells time, and the writer makes it tell the output's times.


class PlannedVariable(NamedTuple):
    """This says how one variable of an output is made."""

    treatment: Treatment
    source: State  # The variable takes after this state's, whose values a copy has too.
    is_clipped: bool = False  # Computed values below zero become zero.


class Storage(NamedTuple):
    """These options say how an output is stored."""

    format: str | None = None  # Without one, the file's name or the input decides.
    deflate: int | None = None  # Without a level, each variable keeps its compression.
    is_series: bool = False  # The file is a series, even if it has only one time.
    #: The small scales are those of the base state, and packing must not move them.
    keeps_small_scales: bool = False
    is_exact: bool = False  # Computed fields are plain doubles, whatever their type in the input.


class Provenance(NamedTuple):
    """This is what an output says of its own making."""

    kind: str  # It is "state", "bias", "increment" or "gradient".
    command: str  # This becomes the newest line of the file's history.
    attributes: Mapping[str, Any]  # These are further global attributes.


@plain_class
class Output:
    """An output is the plan of one file, in which all is decided for every variable."""

    target: PathLike
    times: Sequence[OutputTime]
    variables: Mapping[str, PlannedVariable]  # They are in the order of the file.
    fields: Sequence[str]  # These variables are filtered, or otherwise made anew.
    #: A format that rewrites an existing file takes after the first of these that it can.
    templates: Sequence[State]
    storage: Storage
    provenance: Provenance

    @property
    def base(self) -> State:
        """Return the state of the first time, which gives the grid and the global attributes."""
        return self.times[0].state

    @cached_property
    def computed(self) -> dict[str, State]:
        """Return the source of each computed variable by its name, with the fields first."""
        return {
            name: self.variables[name].source
            for name in (*self.fields, *self.variables)
            if self.variables[name].treatment is Treatment.COMPUTED
        }
