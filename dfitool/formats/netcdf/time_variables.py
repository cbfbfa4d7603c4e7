"""This module tells, from a variable's definition alone, what kind of time it may hold."""

import re
from functools import lru_cache
from typing import NamedTuple

from dfitool.formats.netcdf.time_coding import DATE_IN_DIGITS
from dfitool.formats.netcdf.time_units import split_units, unit_seconds
from dfitool.states.variables import Variable

_LIKE_A_DATE = re.compile(r"[+-]?\d+-\d|\d{4}(?![\d.])|\d{6}")
_TEXT_NAMES = ("times", "xtime", "time", "valid_time", "time_str", "datetime")
_REFERENCE_NAMES = ("forecast_reference_time", "reftime", "ref_time", "reference_time", "init_time")
_LEAD_NAMES = ("forecast_period", "step", "leadtime", "lead_time", "lead", "forecast_time")


class Survey(NamedTuple):
    """A survey lists a file's dates and lead times, and the size of each dimension."""

    dates: list[Variable]
    leads: list[Variable]
    sizes: dict[str, int]


@lru_cache(maxsize=4)
def survey(variables: tuple[Variable, ...]) -> Survey:
    """Return the survey of a file's variables. It is remembered, since a run's files share them."""
    return Survey(
        dates=[variable for variable in variables if is_dated(variable) or is_text_time(variable)],
        leads=list(filter(is_lead, variables)),
        sizes={
            dimension: size
            for variable in variables
            for dimension, size in zip(variable.dimensions, variable.shape, strict=True)
        },
    )


def is_dated(variable: Variable) -> bool:
    """Return whether a variable is numeric and has the units of a date.

    Two of three signs must show it, since "m from surface" and "days since snow" each have one.
    """
    if not variable.is_numeric:
        return False
    units = variable.text("units")
    unit, origin = split_units(units)
    if not origin:
        return units.startswith(DATE_IN_DIGITS)
    signs = [unit_seconds(unit) is not None, bool(_LIKE_A_DATE.match(origin)), is_marked(variable)]
    return signs.count(True) >= 2


def is_marked(variable: Variable) -> bool:
    """Return whether a variable is a coordinate, or is named or labelled as the time."""
    return (
        variable.is_coordinate
        or is_text_time(variable)
        or variable.short_name.lower() in ("time", "xtime", "valid_time")
        or variable.text("standard_name") == "time"
        or variable.text("axis") == "T"
    )


def is_text_time(variable: Variable) -> bool:
    """Return whether a variable is text with a usual name for dates, such as ``Times``."""
    return variable.dtype.kind in "SO" and variable.short_name.lower() in _TEXT_NAMES


def is_lead(variable: Variable) -> bool:
    """Return whether a variable tells the time since the forecast's start."""
    is_named = (
        variable.text("standard_name") == "forecast_period" or variable.short_name in _LEAD_NAMES
    )
    is_duration = unit_seconds(variable.text("units")) is not None
    return is_named and variable.is_numeric and is_duration and len(variable.dimensions) <= 1


def is_reference(variable: Variable) -> bool:
    """Return whether a variable is named as the time at which the forecast started."""
    is_named = variable.short_name in _REFERENCE_NAMES
    return is_named or variable.text("standard_name") == "forecast_reference_time"


def is_counter(variable: Variable) -> bool:
    """Return whether a variable is named as the time, whatever its units."""
    name = variable.short_name.lower()
    if name == "t":
        return variable.is_coordinate  # Otherwise t is a temperature.
    return name == "time" and len(variable.shape) <= 1


def time_dimensions(variable: Variable) -> tuple[str, ...]:
    """Return the dimensions of a time variable, without that of the characters in a text."""
    return variable.dimensions[:-1] if variable.dtype.kind == "S" else variable.dimensions


def long_dimensions(variable: Variable) -> list[str]:
    """Return those dimensions of a time variable whose length is not one."""
    sizes = zip(time_dimensions(variable), variable.shape, strict=False)
    return [name for name, size in sizes if size != 1]
