"""What becomes of each variable, and why. Every such rule is in this folder."""

from enum import Enum, auto
from typing import NamedTuple


class Use(Enum):
    FIELD = auto()  # filtered
    HELD = auto()  # part of the state, but an average of it would be nonsense
    AT_CENTRE = auto()  # not filtered by the model, which takes it from the middle of the window
    AT_START = auto()  # not filtered by the model, which takes it from the initial state
    GRID = auto()  # never zeroed, and alike in all states
    TIME = auto()
    OTHER = auto()


class Role(NamedTuple):
    use: Use
    reason: str  # completes a sentence that begins with the variable's name
    varies: bool  # with time, as far as its file tells
    on_request: bool = False  # whether -v filters it after all
    is_suspect: bool = False  # so like a field that passing it over needs a warning
    is_clipped: bool = False  # at zero, when it is filtered


TIME_ROLE = Role(Use.TIME, "is a time coordinate", True)
GRID_ROLE = Role(Use.GRID, "is a coordinate or describes the grid", False)
FIELD_ROLE = Role(Use.FIELD, "is a real field that varies with time", True)
