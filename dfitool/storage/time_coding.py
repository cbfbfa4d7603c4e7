"""The ways in which one variable can tell time, read and written."""

import re
from typing import NamedTuple

import numpy as np

from dfitool.arrays import Array, Floats
from dfitool.storage import calendars
from dfitool.storage.encoding import encoding_of
from dfitool.storage.variables import Variable

_RELATIVE = re.compile(r"(\w+)\s+(?:since|after|from)\s+(.*)", re.IGNORECASE | re.DOTALL)
_ABSOLUTE = "day as %Y%m%d"
_TEXT_NAMES = ("times", "xtime", "time", "valid_time", "time_str", "datetime")
_LATEST = 3e12  # seconds: about the year 100,000


class Reading(NamedTuple):
    seconds: Floats  # NaN where a record was never written
    quantum: float  # how far storage may have rounded a difference of two of them


def is_dated(variable: Variable) -> bool:
    """Whether its units are those of a date."""
    units = variable.text("units")
    return variable.is_numeric and (units.startswith(_ABSOLUTE) or bool(_RELATIVE.match(units)))


def is_text_time(variable: Variable) -> bool:
    """WRF's ``Times``, MPAS's ``xtime`` and their like."""
    return variable.dtype.kind in "SO" and variable.short_name.lower() in _TEXT_NAMES


def time_dimensions(variable: Variable) -> tuple[str, ...]:
    """Its dimensions, less that of the characters in a string."""
    return variable.dimensions[:-1] if variable.dtype.kind == "S" else variable.dimensions


def seconds_per_unit(variable: Variable, calendar: str) -> float | None:
    """For a date or a duration."""
    units = variable.text("units")
    if units.startswith(_ABSOLUTE):
        return 86400.0
    relative = _RELATIVE.match(units)
    return calendars.unit_seconds(relative[1] if relative else units, calendar)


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
        days = [calendars.format_instant(t - t % 86400, calendar)[:10] for t in instants.ravel()]
        digits = np.array([float(day.replace("-", "")) for day in days]).reshape(instants.shape)
        return np.asarray(digits + instants % 86400 / 86400)
    elapsed = np.round(instants - _origin(variable, calendar), 6)
    return np.asarray(elapsed / (seconds_per_unit(variable, calendar) or 1.0))


def rewritten_text(stored: Array, instant: float, calendar: str) -> Array:
    """One time as text, in the style and the width of `stored`."""
    old = _texts(stored)[0]
    new = calendars.format_instant(instant, calendar, digits=6 if "." in old else 0)
    if "." in old:
        new = (new if "." in new else f"{new}.").ljust(26, "0")
    new = new.replace("T", old[10:11] or "T") + ("Z" if old.endswith("Z") else "")
    if stored.dtype.kind != "S":
        return np.full(stored.shape, new, dtype=object)
    characters = stored.copy()
    characters.flat[: len(new)] = list(new[: stored.size])
    return characters


def _origin(variable: Variable, calendar: str) -> float:
    relative = _RELATIVE.match(variable.text("units"))
    return calendars.parse_instant(relative[2], calendar) if relative else 0.0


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
