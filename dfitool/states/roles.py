"""A role says what becomes of a variable when its state is filtered, and why."""

from enum import Enum, auto
from typing import NamedTuple


class Use(Enum):
    """These are the things that can become of a variable."""

    FIELD = auto()  # It is filtered.
    HELD = auto()  # It is part of the state, but an average of it would be nonsense.
    AT_CENTRE = auto()  # The model's own DFI takes it unfiltered from the middle of the window.
    AT_START = auto()  # The model's own DFI takes it unfiltered from the initial state.
    GRID = auto()  # It describes the grid, so it is never zeroed, and is alike in all states.
    TIME = auto()  # It tells the time.
    OTHER = auto()  # It is no part of the state, and is copied.


class Role(NamedTuple):
    """A role is a variable's use, with the reason that messages give for it."""

    use: Use
    reason: str  # This completes a sentence that begins with the variable's name.
    varies: bool  # It changes with time, as far as its file tells.
    on_request: bool = False  # Naming it in -v filters it after all.
    is_suspect: bool = False  # It is so like a field that passing it over needs a warning.
    is_clipped: bool = False  # Filtering must not leave it below zero.
    is_recomputed: bool = False  # The model works it out at each start, so a run may lack it.


TIME_ROLE = Role(Use.TIME, "is a time coordinate", varies=True)
GRID_ROLE = Role(Use.GRID, "is a coordinate or describes the grid", varies=False)
FIELD_ROLE = Role(Use.FIELD, "is a real field that varies with time", varies=True)
