"""The ways in which one variable can tell time, read and written."""

import math
import re
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.errors import DfiError
from dfitool.formats.netcdf.packing import encoding_of
from dfitool.formats.netcdf.time_units import split_units, unit_seconds
from dfitool.states import calendars
from dfitool.states.variables import Variable

_ABSOLUTE = "day as %Y%m%d"
_LIKE_A_DATE = re.compile(r"[+-]?\d+-\d|\d{4}(?![\d.])|\d{6}")
_TEXT_NAMES = ("times", "xtime", "time", "valid_time", "time_str", "datetime")
_LATEST = 3e12  # seconds: about the year 100,000


class Reading(NamedTuple):
    seconds: Floats  # NaN where a record was never written
    quantum: float  # how far storage may have rounded a difference of two of them


def is_dated(variable: Variable) -> bool:
    """Whether its units are those of a date, as "m from surface" and "days since snow" are not."""
    units = variable.text("units")
    unit, origin = split_units(units)
    if not (variable.is_numeric and origin):
        return variable.is_numeric and units.startswith(_ABSOLUTE)
    signs = unit_seconds(unit) is not None, bool(_LIKE_A_DATE.match(origin)), is_marked(variable)
    return sum(signs) >= 2


def is_marked(variable: Variable) -> bool:
    """Whether its name or its place say that it may be the time."""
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


def time_dimensions(variable: Variable) -> tuple[str, ...]:
    """Its dimensions, less that of the characters in a string."""
    return variable.dimensions[:-1] if variable.dtype.kind == "S" else variable.dimensions


def seconds_per_unit(variable: Variable, calendar: str) -> float | None:
    """For a date or a duration."""
    units = variable.text("units")
    seconds = unit_seconds(
        "day" if units.startswith(_ABSOLUTE) else split_units(units)[0], calendar
    )
    return seconds if seconds and math.isfinite(seconds) else None


def decode(variable: Variable, stored: Array, calendar: str, source: str) -> Reading:
    """Instants, or durations if the units name no date. Raises ValueError with the reason."""
    if not variable.is_numeric:
        texts = _texts(stored)
        instants = [calendars.parse_instant(text, calendar) if text else np.nan for text in texts]
        return Reading(np.array(instants, dtype=np.float64), 0.0)
    units, unit = variable.text("units"), seconds_per_unit(variable, calendar)
    if unit is None:
        raise ValueError(f"its units {units!r} have no fixed length; use seconds, hours or days")
    values = encoding_of(variable, source).decode(stored).ravel()
    written = values[np.isfinite(values)]
    largest = np.abs(written).max(initial=0)
    if units.startswith(_ABSOLUTE):
        seconds = np.array([_from_digits(value, calendar) for value in values], dtype=np.float64)
    elif largest * unit > _LATEST:
        raise ValueError(f"it holds {largest:g} {units}, which is no date")
    else:
        seconds = values * unit + _origin(variable, calendar)
    # Half a spacing more than rounding alone gives, for arithmetic done in that precision.
    is_float = variable.dtype.kind == "f"
    return Reading(
        seconds, 1.5 * unit * float(np.spacing(variable.dtype.type(largest))) if is_float else 0.0
    )


def encode(variable: Variable, instants: Floats, calendar: str) -> Floats:
    """The inverse of `decode` for a numeric date."""
    if variable.text("units").startswith(_ABSOLUTE):
        days = [calendars.format_instant(t - t % 86400, calendar)[:-9] for t in instants.ravel()]
        digits = np.array([float(day.replace("-", "")) for day in days]).reshape(instants.shape)
        return np.asarray(digits + instants % 86400 / 86400)
    elapsed = np.round(instants - _origin(variable, calendar), 6)
    return np.asarray(elapsed / (seconds_per_unit(variable, calendar) or 1.0))


def rewritten_text(stored: Array, instant: float, calendar: str) -> Array:
    """One time as text, in the style and the width of `stored`."""
    old = _texts(stored)[0]
    day, clock = calendars.format_instant(instant, calendar, 6 if "." in old else 0).split("T")
    if "." in old:
        clock = (clock if "." in clock else f"{clock}.").ljust(15, "0")
    if old[:8].isdigit():
        day, clock = day.replace("-", ""), clock if ":" in old else clock.replace(":", "")
    gap = re.match(r"-?[\d-]*([T_ ]?)", old.upper())
    new = day + (gap[1] if gap and (gap[1] or old.isdigit()) else "T") + clock
    new += "Z" if old.endswith("Z") else ""
    if stored.dtype.kind != "S":
        return np.full(stored.shape, new, dtype=object)
    if abs(calendars.parse_instant(new[: stored.size], calendar) - instant) > 0.5:
        raise DfiError(f"The time {new} does not fit the {stored.size} characters of {old!r}.")
    padding = " " if stored.flat[-1] == b" " else "\0"
    characters = list(new.ljust(stored.size, padding)[: stored.size])
    return np.array(characters, "S1").reshape(stored.shape)


def _origin(variable: Variable, calendar: str) -> float:
    origin = split_units(variable.text("units"))[1]
    return calendars.parse_instant(origin, calendar, is_origin=True) if origin else 0.0


def _from_digits(value: float, calendar: str) -> float:
    if not np.isfinite(value):
        return np.nan
    day = int(value)
    midnight = calendars.midnight(day // 10000, day // 100 % 100, day % 100, calendar)
    return midnight + round((value - day) * 86400, 3)


def _texts(stored: Array) -> list[str]:
    if stored.dtype.kind != "S":
        return [str(text).strip() for text in stored.ravel()]
    rows = stored.reshape(-1, stored.shape[-1]) if stored.size and stored.ndim else np.empty((0, 0))
    return [row.tobytes().partition(b"\0")[0].decode("latin-1").strip() for row in rows]
