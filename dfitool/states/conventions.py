"""These are the questions that a modelling system can answer about its files.

Each system in `families/` answers those that apply to it. Every system is asked about every file,
because files that were cut down or converted often no longer say which model wrote them.
"""

import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from dfitool.common.arrays import Array, Floats
from dfitool.states.roles import FIELD_ROLE, Role
from dfitool.states.variables import Variable

NO_NAMES = re.compile(r"(?!)")


def in_any_case(pattern: str) -> re.Pattern[str]:
    """Compile a pattern of names that takes no notice of upper and lower case."""
    return re.compile(pattern, re.IGNORECASE)


#: These patterns match the names of quantities that belong together, with one for each quantity.
Partners: TypeAlias = tuple[re.Pattern[str], ...]


def partners(*patterns: str) -> Partners:
    """Compile the patterns of names of quantities that a model needs filtered all or not at all.

    If the patterns capture text, only names in which they capture the same text belong together.
    """
    return tuple(map(re.compile, patterns))


class WindNames(NamedTuple):
    """These variables hold the wind, with one for each level, and the pressure beneath it."""

    eastward: list[str]
    northward: list[str]
    log_surface_pressure: str


class Run(NamedTuple):
    """A run of a model is known by when it began and which way it went."""

    start: float | None
    is_backward: bool
    advice: str  # This tells a user whose window mixes two runs how to get a clean one.


class StartTimeLimit(NamedTuple):
    """A model reads the time of a start file of this format only in multiples of `seconds`."""

    format: str
    seconds: int
    reason: str  # This completes the sentence "The result is valid at some time, but ...".


class Conventions:
    """Conventions say what one system's files mean beyond CF. The defaults claim nothing."""

    #: These match the names of its variables of latitude and longitude.
    latitude_names = NO_NAMES
    longitude_names = NO_NAMES
    #: These match the names of its dimensions along x, along y and in the vertical.
    x_dimensions = NO_NAMES
    y_dimensions = NO_NAMES
    level_dimensions = NO_NAMES
    #: This matches the global attributes that tell one domain, tile or grid from another.
    domain_attributes = NO_NAMES
    #: These variables hold the areas of the cells.
    area_names: tuple[str, ...] = ()
    #: Each of these pairs of variables holds the map factors along x and along y.
    map_factor_names: tuple[tuple[str, str], ...] = ()
    #: These global attributes name the calendar.
    calendar_attributes: tuple[str, ...] = ()
    #: These global attributes give the triangular truncation of spectral fields.
    truncation_attributes: tuple[str, ...] = ()
    #: A start file must take these global attributes from the initial state.
    start_attributes: tuple[str, ...] = ()
    #: Its model cannot start at every time that a file can state.
    start_time_limit: StartTimeLimit | None = None
    #: Its model needs these fields together, besides those that have CF's or other usual names.
    needed_together: tuple[Partners, ...] = ()

    def describes_grid(self, variable: Variable) -> bool:
        """Return whether a variable is a part of the grid, although CF's marks do not say so."""
        return False

    def why_not_averaged(
        self, variable: Variable, variables: Mapping[str, Variable], attributes: Mapping[str, Any]
    ) -> str | None:
        """Return why an average of a real variable would be nonsense, or None if it would not.

        `variables` and `attributes` are those of its file. The reason completes a sentence that
        begins with the variable's name.
        """
        return None

    def can_tell_if_category(self, variable: Variable) -> bool:
        """Return whether `why_not_averaged` is the last word on a variable, whatever its values."""
        return False

    def role_of_field(self, variable: Variable) -> Role | None:
        """Return the role of a field that bears this system's marks, or None for any other."""
        return None

    def domain_marks(
        self, path: Path, variables: Mapping[str, Variable], attributes: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return what tells a file's domain from others, besides the `domain_attributes`.

        Each key is a phrase by which a message can name the value.
        """
        return {}

    def trusted_time(self, attributes: Mapping[str, Any]) -> str | None:
        """Return the variable that is right where a file's clocks disagree, if that is known."""
        return None

    def runs_of_records(
        self,
        attributes: Mapping[str, Any],
        instants: Floats,
        calendar: str,
        read: Callable[[str], Array | None],
    ) -> list[Run] | None:
        """Return the run that wrote each record of a file, or None if this system cannot tell.

        `instants` are the records' times, and `read` gives a variable at all of them, if it exists.
        """
        return None

    def redated_attributes(self, attributes: Mapping[str, Any], date: str) -> dict[str, Any]:
        """Return the global attributes that change when a start file gets the ISO 8601 `date`."""
        return {}

    def is_in_radians(self, variable: Variable) -> bool:
        """Return whether a variable is an angle in radians, although its units do not say so."""
        return False

    def grid_spacing(self, attributes: Mapping[str, Any]) -> tuple[float, float] | None:
        """Return the spacing in y and x, in metres, that a file's global attributes state."""
        return None

    def spectral_winds(self, levels: int) -> WindNames | None:
        """Return the names of the winds on so many levels, if the system stores them spectrally."""
        return None


#: The conventions of all the systems that dfitool knows.
KnownConventions: TypeAlias = tuple[Conventions, ...]


def role_of_field(
    variable: Variable, conventions: KnownConventions, default: Role = FIELD_ROLE
) -> Role:
    """Return the role that some system gives a field, or `default` if none claims it."""
    roles = (system.role_of_field(variable) for system in conventions)
    return next(filter(None, roles), default)
