"""This module reads and writes the times in one variable.

A time is a count of units since an origin, a date in digits such as 20170521.25, or a text.
"""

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

#: CDO gives these units to a date in digits, with the time of day as its fraction.
DATE_IN_DIGITS = "day as %Y%m%d"
#: So many seconds reach about the year 100,000.
_LATEST = 3e12


class Reading(NamedTuple):
    """A reading holds the times that one variable tells, in seconds."""

    #: A record that was never written has NaN.
    seconds: Floats
    #: Storage may have rounded a difference of two times by this much.
    quantum: float


def seconds_per_unit(variable: Variable, calendar: str) -> float | None:
    """Return the length of the unit of a date or a duration, or None if it has no fixed one."""
    units = variable.text("units")
    unit, _ = split_units(units)
    seconds = unit_seconds("day" if units.startswith(DATE_IN_DIGITS) else unit, calendar)
    return seconds if seconds and math.isfinite(seconds) else None


def decode(variable: Variable, stored: Array, calendar: str, source: str) -> Reading:
    """Return the instants in a variable's `stored` values, or durations if it names no origin.

    Raise ValueError, with the reason, if they cannot be read. `source` names the file in errors.
    """
    if not variable.is_numeric:
        texts = _texts(stored)
        instants = [calendars.parse_instant(text, calendar) if text else np.nan for text in texts]
        return Reading(np.array(instants, dtype=np.float64), 0.0)
    units = variable.text("units")
    unit = seconds_per_unit(variable, calendar)
    if unit is None:
        raise ValueError(f"its units {units!r} have no fixed length; use seconds, hours or days")
    values = encoding_of(variable, source).decode(stored).ravel()
    written = values[np.isfinite(values)]
    largest = np.abs(written).max(initial=0)
    if units.startswith(DATE_IN_DIGITS):
        seconds = np.array([_from_digits(value, calendar) for value in values], dtype=np.float64)
    elif largest * unit > _LATEST:
        raise ValueError(f"it holds {largest:g} {units}, which is no date")
    else:
        seconds = values * unit + _origin(variable, calendar)
    if variable.dtype.kind != "f":
        return Reading(seconds, 0.0)
    # Rounding gives one spacing, and arithmetic done in that precision may add half of another.
    return Reading(seconds, 1.5 * unit * float(np.spacing(variable.dtype.type(largest))))


def encode(variable: Variable, instants: Floats, calendar: str) -> Floats:
    """Return `instants` as numbers in the units of a numeric date, before any packing."""
    if variable.text("units").startswith(DATE_IN_DIGITS):
        days = [_day_in_digits(instant, calendar) for instant in instants.ravel()]
        digits = np.array(days).reshape(instants.shape)
        return np.asarray(digits + instants % 86400 / 86400)
    elapsed = np.round(instants - _origin(variable, calendar), 6)
    return np.asarray(elapsed / (seconds_per_unit(variable, calendar) or 1.0))


def rewritten_text(stored: Array, instant: float, calendar: str) -> Array:
    """Return `instant` as text, in the style, type and width of the one time in `stored`."""
    old = _texts(stored)[0]
    new = _in_style_of(old, instant, calendar)
    if stored.dtype.kind != "S":
        return np.full(stored.shape, new, dtype=object)
    if abs(calendars.parse_instant(new[: stored.size], calendar) - instant) > 0.5:
        raise DfiError(f"The time {new} does not fit the {stored.size} characters of {old!r}.")
    padding = " " if stored.flat[-1] == b" " else "\0"
    characters = list(new.ljust(stored.size, padding)[: stored.size])
    return np.array(characters, "S1").reshape(stored.shape)


def _in_style_of(example: str, instant: float, calendar: str) -> str:
    """Return an instant as text with the separators, decimals and zone that `example` has."""
    has_decimals = "." in example
    day, clock = calendars.format_instant(instant, calendar, 6 if has_decimals else 0).split("T")
    if has_decimals:
        whole_seconds, _, decimals = clock.partition(".")
        clock = f"{whole_seconds}.{decimals.ljust(6, '0')}"
    is_compact = example[:8].isdigit()
    if is_compact:
        day = day.replace("-", "")
        if ":" not in example:
            clock = clock.replace(":", "")
    zone = "Z" if example.endswith("Z") else ""
    return day + _separator(example) + clock + zone


def _separator(example: str) -> str:
    """Return what stands between the day and the clock in a time; "T" if it does not show."""
    if match := re.match(r"-?[\d-]*(?P<separator>[T_ ])", example.upper()):
        return match["separator"]
    return "" if example.isdigit() else "T"


def _origin(variable: Variable, calendar: str) -> float:
    """Return the instant from which a variable counts, or 0 for a duration."""
    _, origin = split_units(variable.text("units"))
    return calendars.parse_instant(origin, calendar, is_origin=True) if origin else 0.0


def _day_in_digits(instant: float, calendar: str) -> float:
    """Return the day of an instant as a number such as 20170521."""
    day, _ = calendars.format_instant(instant - instant % 86400, calendar).split("T")
    return float(day.replace("-", ""))


def _from_digits(value: float, calendar: str) -> float:
    """Return the instant that a number such as 20170521.25 stands for."""
    if not np.isfinite(value):
        return np.nan
    day = int(value)
    midnight = calendars.midnight(day // 10000, day // 100 % 100, day % 100, calendar)
    return midnight + round((value - day) * 86400, 3)


def _texts(stored: Array) -> list[str]:
    """Return the texts in an array of strings, or in the rows of an array of characters."""
    if stored.dtype.kind != "S":
        return [str(text).strip() for text in stored.ravel()]
    if not stored.size or not stored.ndim:
        return []
    rows = stored.reshape(-1, stored.shape[-1])
    return [row.tobytes().partition(b"\0")[0].decode("latin-1").strip() for row in rows]
