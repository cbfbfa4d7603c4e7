"""What a dimension stands for, by its coordinate or else by its name."""

import re

from dfitool.states.roles.conventions import is_vertical
from dfitool.states.variables import Variable, short

MEMBERS = re.compile(r"number|member\w*|ens\w*|realization", re.IGNORECASE)

_LEVELS = re.compile(
    r"\w*lev\w*|\w*lay\w*|z[tmw]?|height|depth|altitude|pressure|bottom_top\w*|_pfnc_complex",
    re.IGNORECASE,
)
#: Standard names, and the names of dimensions in WRF, COSMO, ROMS, FMS and others.
_DIRECTIONS = {
    "X": r"projection_x_coordinate|(grid_)?longitude|r?lon|west_east\w*|xi_\w+|(n|grid_)?x[tu]?",
    "Y": r"projection_y_coordinate|(grid_)?latitude|r?lat|south_north\w*|eta_\w+|(n|grid_)?y[tv]?",
}
_LENGTH = re.compile(r"(\d+\.?\d*(?:e[+-]?\d+)?)? ?(k|kilo)?(?:m|met(?:er|re)s?)", re.IGNORECASE)


def direction(dimension: str, coordinate: Variable | None) -> str:
    """X, Y, or nothing."""
    if coordinate and (axis := coordinate.text("axis").upper()):
        return axis if axis in _DIRECTIONS else ""
    for sign in (coordinate.text("standard_name") if coordinate else "", short(dimension)):
        for axis, names in _DIRECTIONS.items():
            if re.fullmatch(names, sign, re.IGNORECASE):
                return axis
    return ""


def is_level_or_member(dimension: str, coordinate: Variable | None) -> bool:
    is_named = any(names.fullmatch(short(dimension)) for names in (_LEVELS, MEMBERS))
    return is_named or bool(coordinate and is_vertical(coordinate))


def metres_per_unit(coordinate: Variable | None) -> float | None:
    """None if it is no length."""
    match = _LENGTH.fullmatch(coordinate.text("units")) if coordinate else None
    return match and float(match[1] or 1) * (1000 if match[2] else 1)
