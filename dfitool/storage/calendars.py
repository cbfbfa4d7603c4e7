"""Dates in every CF calendar. An instant is seconds since 1970-01-01 in its own calendar."""

import datetime
import re
import warnings
from functools import lru_cache

import cftime

_ALIASES = {
    "": "standard",
    "gregorian": "standard",
    "365_day": "noleap",
    "365_days": "noleap",
    "no_leap": "noleap",
    "gregorian_noleap": "noleap",
    "366_day": "all_leap",
    "360_days": "360_day",
    "360day": "360_day",
}
_CALENDARS = ("standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day")

_UNIT_SECONDS = {
    spelling: seconds
    for spellings, seconds in {
        "nanosecond ns": 1e-9,
        "microsecond us": 1e-6,
        "millisecond msec ms": 1e-3,
        "second sec s": 1.0,
        "minute min": 60.0,
        "hour hr h": 3600.0,
        "day d": 86400.0,
        "week": 604800.0,
    }.items()
    for word in spellings.split()
    for spelling in (word, f"{word}s" if len(word) > 1 else word)
}

_ZONE = r"\s*(?:Z|UTC|GMT)?\s*(?:(?P<sign>[+-]|(?<=\s))(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
_DATE_FORMS = (
    re.compile(
        r"(-?\d{1,5})-(\d\d?)-(\d\d?)(?:[T_\s]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
        + _ZONE,
        re.IGNORECASE,
    ),
    re.compile(r"(\d{4})(\d\d)(\d\d)(?:T?(\d\d)(\d\d)?(\d\d(?:\.\d*)?)?)?" + _ZONE, re.IGNORECASE),
)


def calendar_name(text: str) -> str:
    name = _ALIASES.get(text.lower(), text.lower())
    if name not in _CALENDARS:
        raise ValueError(f"its calendar {text!r} is none of {', '.join(_CALENDARS)}")
    return name


def same_calendar(first: str, second: str) -> bool:
    """The two Gregorian calendars count the same seconds, and agree on dates since 1582."""
    return first == second or {first, second} == {"standard", "proleptic_gregorian"}


def unit_seconds(unit: str, calendar: str = "standard") -> float | None:
    """The length of a unit of time, if it has a fixed one."""
    unit = unit.strip().lower()
    if unit in ("month", "months") and calendar == "360_day":
        return 30 * 86400.0
    return _UNIT_SECONDS.get(unit)


@lru_cache(maxsize=256)
def midnight(year: int, month: int, day: int, calendar: str) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cftime remarks on years before 1
        date = cftime.datetime(year, month, day, calendar=calendar)
        epoch = cftime.datetime(1970, 1, 1, calendar=calendar, has_year_zero=date.has_year_zero)
        return float((date - epoch).total_seconds())


def parse_instant(text: str, calendar: str) -> float:
    """ISO 8601, and its looser forms in CF units, WRF and MPAS. Raises ValueError."""
    match = next(filter(None, (form.fullmatch(text.strip()) for form in _DATE_FORMS)), None)
    if match is None:
        raise ValueError(f"{text!r} is not a date such as 2017-05-21T06:00:00")
    hour, minute, second = (float(part or 0) for part in match.group(4, 5, 6))
    try:
        day = midnight(int(match[1]), int(match[2]), int(match[3]), calendar)
    except ValueError:
        raise ValueError(f"{text!r} is not a day of the {calendar} calendar") from None
    if hour > 24 or minute > 59 or second > 60:
        raise ValueError(f"{text!r} has no valid time of day")
    zone = 3600 * int(match["hours"] or 0) + 60 * int(match["minutes"] or 0)
    return day + 3600 * hour + 60 * minute + second - (-zone if match["sign"] == "-" else zone)


def format_instant(instant: float, calendar: str, digits: int = 3) -> str:
    """ISO 8601, with a fraction of a second only where there is one."""
    seconds, fraction = divmod(round(instant * 10**digits), 10**digits)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        date = cftime.datetime(1970, 1, 1, calendar=calendar) + datetime.timedelta(seconds=seconds)
    text = f"{date.year:04d}-{date.month:02d}-{date.day:02d}"
    text += f"T{date.hour:02d}:{date.minute:02d}:{date.second:02d}"
    return text + (f".{fraction:0{digits}d}".rstrip("0") if fraction else "")
