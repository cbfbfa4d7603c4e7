"""These functions tell what a dimension stands for, by its coordinate or else by its name."""

import re

from dfitool.states.conventions import in_any_case
from dfitool.states.header import Header
from dfitool.states.quantities import is_vertical
from dfitool.states.variables import Variable, short

MEMBERS = in_any_case(r"number|member\w*|ens\w*|realization")

_LEVELS = in_any_case(r"\w*lev\w*|\w*lay\w*|z[tmw]?|height|depth|altitude|pressure|_pfnc_complex")
#: These are the standard names, and the usual names of dimensions, along x and along y.
_X_NAMES = in_any_case(r"projection_x_coordinate|(grid_)?longitude|r?lon|n?x[tu]?")
_Y_NAMES = in_any_case(r"projection_y_coordinate|(grid_)?latitude|r?lat|n?y[tv]?")
_LENGTH = re.compile(
    r"(?P<factor>\d+\.?\d*(?:e[+-]?\d+)?)? ?(?P<kilo>k|kilo)?(?:m|met(?:er|re)s?)", re.IGNORECASE
)


def direction(dimension: str, header: Header) -> str:
    """Return "X" or "Y" for a horizontal dimension of a file, and an empty text for any other."""
    coordinate = header.variables.get(dimension)
    if coordinate and (axis := coordinate.text("axis").upper()):
        return axis if axis in ("X", "Y") else ""
    patterns = {
        "X": [_X_NAMES, *(system.x_dimensions for system in header.conventions)],
        "Y": [_Y_NAMES, *(system.y_dimensions for system in header.conventions)],
    }
    standard_name = coordinate.text("standard_name") if coordinate else ""
    for name in (standard_name, short(dimension)):
        for axis, names in patterns.items():
            if any(pattern.fullmatch(name) for pattern in names):
                return axis
    return ""


def is_level_or_member(dimension: str, header: Header) -> bool:
    """Return whether a dimension of a file runs over levels, or over an ensemble's members."""
    patterns = [_LEVELS, MEMBERS, *(system.level_dimensions for system in header.conventions)]
    if any(pattern.fullmatch(short(dimension)) for pattern in patterns):
        return True
    return dimension in header.variables and is_vertical(header.variables[dimension])


def metres_per_unit(coordinate: Variable | None) -> float | None:
    """Return the length of a coordinate's unit in metres, or None if its unit is no length."""
    match = _LENGTH.fullmatch(coordinate.text("units")) if coordinate else None
    if match is None:
        return None
    return float(match["factor"] or 1) * (1000 if match["kilo"] else 1)
