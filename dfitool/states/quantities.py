"""These functions tell which physical quantity a variable holds, by CF's marks or by its name."""

import re
from functools import lru_cache

from dfitool.states.conventions import KnownConventions, in_any_case
from dfitool.states.variables import Variable

_LATITUDE_NAMES = in_any_case(r"lat|latitude")
_LONGITUDE_NAMES = in_any_case(r"lon|longitude")
_DEGREES_NORTH = in_any_case(r"degrees?_?(north|n)")
_DEGREES_EAST = in_any_case(r"degrees?_?(east|e)")
_LEVEL_NAMES = in_any_case(r"\w*lev(el)?|height|depth|pressure")
_AREA_UNITS = in_any_case(
    r"|([kc]?m|met(er|re)s?|rad(ians?)?) ?(\^|\*\*)?2|sr|steradians?|square.*"
)
_ANGLE_UNITS = in_any_case(
    r"((arc_?|angular_)?deg(rees?|s)?|°|rad(ians?)?)\.?"
    # Any remark may follow, such as "true" or "(0-360)", but no temperature and no rate.
    r"([-_ (\[,]+(?![ckf]\b|celsius|kelvin|fahr|per\b|.*(/|[a-z](\^|\*\*)?-\d))\w.*)?"
)
_UNITS_OF_A_RATE = re.compile(r"-\d|/")
_DIRECTION_NAMES = in_any_case(
    r"(?!.*spr)"  # A directional spread is an angle that can be averaged.
    r"(.*(dir|azim|heading|bearing).*|(m|p)?wd(_?\d+m?|_.*)?|dd(_?\d+m?)?|md(ww|ts)|vmdr.*)"
)


def is_named_latitude(name: str, conventions: KnownConventions) -> bool:
    """Return whether a variable's name is a usual one for latitudes."""
    patterns = (_LATITUDE_NAMES, *(system.latitude_names for system in conventions))
    return any(pattern.fullmatch(name) for pattern in patterns)


def is_named_longitude(name: str, conventions: KnownConventions) -> bool:
    """Return whether a variable's name is a usual one for longitudes."""
    patterns = (_LONGITUDE_NAMES, *(system.longitude_names for system in conventions))
    return any(pattern.fullmatch(name) for pattern in patterns)


def is_latitude(variable: Variable, conventions: KnownConventions) -> bool:
    """Return whether a variable's standard name, units or name say that it holds latitudes."""
    return (
        variable.text("standard_name") == "latitude"
        or bool(_DEGREES_NORTH.fullmatch(variable.text("units")))
        or is_named_latitude(variable.short_name, conventions)
    )


def is_longitude(variable: Variable, conventions: KnownConventions) -> bool:
    """Return whether a variable's standard name, units or name say that it holds longitudes."""
    return (
        variable.text("standard_name") == "longitude"
        or bool(_DEGREES_EAST.fullmatch(variable.text("units")))
        or is_named_longitude(variable.short_name, conventions)
    )


def is_position(variable: Variable, conventions: KnownConventions) -> bool:
    """Return whether a variable holds latitudes or longitudes."""
    return is_latitude(variable, conventions) or is_longitude(variable, conventions)


def has_units_of_position(variable: Variable) -> bool:
    """Return whether the units are degrees north or degrees east."""
    units = variable.text("units")
    return bool(_DEGREES_NORTH.fullmatch(units) or _DEGREES_EAST.fullmatch(units))


def has_units_of_area(variable: Variable) -> bool:
    """Return whether the units are those of an area, or absent."""
    return bool(_AREA_UNITS.fullmatch(variable.text("units")))


def is_direction(variable: Variable) -> bool:
    """Return whether a variable is a compass direction, such as that of the wind."""
    units = variable.text("units")
    is_angle = bool(_ANGLE_UNITS.fullmatch(units))
    if {"direction", "azimuth"} & set(variable.text("standard_name").split("_")):
        # Some velocities and rates of turning have those words in their standard names too.
        return is_angle or not _UNITS_OF_A_RATE.search(units)
    description = f"{variable.text('long_name')} {variable.text('description')}".lower()
    return is_angle and bool(
        _DIRECTION_NAMES.fullmatch(variable.short_name) or re.search(r"\bdirection\b", description)
    )


def is_vertical(variable: Variable) -> bool:
    """Return whether a coordinate gives levels, heights or pressures."""
    return (
        variable.text("axis") == "Z"
        or bool(variable.text("positive"))
        or variable.text("units") in ("Pa", "hPa", "mb", "mbar", "millibars")
        or bool(_LEVEL_NAMES.fullmatch(variable.short_name))
    )


@lru_cache(maxsize=1024)  # Every state of a series is asked about the same variables.
def is_fixed_in_time(variable: Variable, rank: int, conventions: KnownConventions) -> bool:
    """Return whether a part of the grid that is stored for each time must stay the same.

    `rank` counts its axes other than time. The pressure or height of each point may change, but
    the positions and the list of levels may not.
    """
    if is_position(variable, conventions):
        return True
    return variable.is_numeric and (rank == 1 or (rank == 0 and is_vertical(variable)))


def is_orography(variable: Variable) -> bool:
    """Return whether a variable is the height or the geopotential of the ground."""
    is_named = variable.short_name.lower() in ("zs", "geosp", "orog", "orography")
    is_marked = variable.text("standard_name") in ("surface_geopotential", "surface_altitude")
    return is_named or is_marked


def is_mean_wind(variable: Variable) -> bool:
    """Return whether a variable is a limited area's mean wind.

    Vorticity and divergence cannot hold that wind, so it is stored beside them.
    """
    return variable.short_name in ("u_mean", "v_mean")
