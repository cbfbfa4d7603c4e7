"""This module reads and writes dates in every CF calendar.

An instant is a count of seconds since 1970-01-01 in the calendar at hand.
"""

import datetime
import re
import warnings
from functools import cache, lru_cache

import cftime

#: Each calendar, with the other spellings that CF allows or that models use.
_SPELLINGS = {
    "standard": "gregorian",
    "proleptic_gregorian": "gregorian_proleptic 365.2425",
    "julian": "365.25",
    "noleap": "no_leap gregorian_noleap common_year 365",
    "all_leap": "366",
    "360_day": "thirty_day_months 360",
    "utc": "",
    "tai": "",
    "none": "no_calendar",
}
_DAYS_IN_YEAR = re.compile(r"([\d.]+?)(?:\.0*)?[ _]?(?:d|days?|days in every year)")
_COUNTED_AS_GREGORIAN = ("utc", "tai", "none")

#: The months that began after a leap second, from the IERS's Bulletin C.
_AFTER_LEAP_SECONDS = {
    1: (*range(1973, 1981), 1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017),
    7: (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015),
}

_DASHED_DATE = r"(?P<year>[+-]?\d{1,5})-(?P<month>\d\d?)(?:-(?P<day>\d\d?))?"
_COMPACT_DATE = r"(?P<year>[+-]?\d{1,4}+)(?P<month>\d\d?+)?(?P<day>\d\d?+)?"
_CLOCK = r"(?P<hour>\d\d?+)(?::?(?P<minute>\d\d?+)(?::?(?P<second>\d\d?+(?:\.\d*)?))?)?"
_ZONE = (
    r"\s*(?:Z|UTC|GMT)?\s*"
    r"(?:(?P<zone_sign>[+-]|(?<=\s))(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?)?"
)
_DASHED_TIMESTAMP = re.compile(rf"{_DASHED_DATE}(?:[T_\s]+{_CLOCK})?{_ZONE}", re.IGNORECASE)
_COMPACT_TIMESTAMP = re.compile(rf"{_COMPACT_DATE}(?:[T_\s]*{_CLOCK})?{_ZONE}", re.IGNORECASE)


def calendar_name(text: str) -> str:
    """Return CF's name for the calendar that `text` spells, or raise ValueError.

    An empty text means the standard calendar.
    """
    spelling = text.lower() or "standard"
    if days := _DAYS_IN_YEAR.fullmatch(spelling):
        spelling = days[1]
    for name, others in _SPELLINGS.items():
        if spelling in (name, *others.split()):
            return name
    raise ValueError(f"its calendar {text!r} is none of {', '.join(_SPELLINGS)}")


def same_calendar(first: str, second: str) -> bool:
    """Return whether instants of two calendars, given by CF's names, can be compared.

    The two Gregorian calendars count the same seconds, and agree on all dates since 1582.
    """
    return first == second or {first, second} == {"standard", "proleptic_gregorian"}


def _date(year: int, month: int, day: int, calendar: str) -> cftime.datetime:
    counted_as = "proleptic_gregorian" if calendar in _COUNTED_AS_GREGORIAN else calendar
    return cftime.datetime(year, month, day, calendar=counted_as)


@cache
def _leap_midnights() -> list[float]:
    """Return the midnights that followed a leap second, as instants of the standard calendar."""
    starts = [(year, month) for month, years in _AFTER_LEAP_SECONDS.items() for year in years]
    return [midnight(year, month, 1, "standard") for year, month in sorted(starts)]


@lru_cache(maxsize=256)
def midnight(year: int, month: int, day: int, calendar: str) -> float:
    """Return the instant at which a day begins. Raise ValueError if the calendar lacks the day."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cftime remarks on years before 1.
        date = _date(year, month, day, calendar)
        epoch = date.replace(year=1970, month=1, day=1, has_year_zero=date.has_year_zero)
        seconds = float((date - epoch).total_seconds())
    if calendar == "utc":
        return seconds + sum(leap_midnight <= seconds for leap_midnight in _leap_midnights())
    return seconds


def parse_instant(text: str, calendar: str, is_origin: bool = False) -> float:
    """Return the instant that a date and time stand for, or raise ValueError with the reason.

    The text is ISO 8601, or one of its looser forms in UDUNITS and in models' files. `is_origin`
    says that it follows "since" in the units of a time. Only there may it leave out the day.
    """
    match = _DASHED_TIMESTAMP.fullmatch(text.strip()) or _COMPACT_TIMESTAMP.fullmatch(text.strip())
    if match is None or not (match["day"] or is_origin):
        raise ValueError(f"{text!r} is not a date such as 2017-05-21T06:00:00")
    year, month, day = (int(part or 1) for part in match.group("year", "month", "day"))
    if calendar == "none":  # Such a file may count from 0000-00-00.
        month = month or 1
        day = day or 1
    try:
        start = midnight(year, month, day, calendar)
    except ValueError:
        raise ValueError(f"{text!r} is not a day of the {calendar} calendar") from None
    hour, minute, second = (float(part or 0) for part in match.group("hour", "minute", "second"))
    zone = _zone_offset(match)
    if hour > 24 or minute > 59 or second >= 61 or abs(zone) > 86400:
        raise ValueError(f"{text!r} has no valid time of day")
    if is_origin and zone and not match["hour"]:
        raise ValueError(
            f"{text!r} ends in a time zone to ISO 8601, but in a time of day to UDUNITS; give both"
        )
    return start + 3600 * hour + 60 * minute + second - zone


def _zone_offset(timestamp: re.Match[str]) -> int:
    """Return by how many seconds a timestamp's zone is ahead of UTC."""
    seconds = 3600 * int(timestamp["zone_hours"] or 0) + 60 * int(timestamp["zone_minutes"] or 0)
    return -seconds if timestamp["zone_sign"] == "-" else seconds


def format_instant(instant: float, calendar: str, digits: int = 3) -> str:
    """Return an instant in ISO 8601, with up to `digits` decimals if it is no whole second."""
    seconds, fraction = divmod(round(instant * 10**digits), 10**digits)
    leap_seconds = []
    if calendar == "utc":
        leap_seconds = [start + earlier for earlier, start in enumerate(_leap_midnights())]
    elapsed = datetime.timedelta(seconds=seconds - sum(leap <= seconds for leap in leap_seconds))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cftime remarks on years before 1.
        date = _date(1970, 1, 1, calendar) + elapsed
    year = 0 if date.year == -1 and not date.has_year_zero else date.year
    sign = "-" if year < 0 else ""
    second = date.second + 1 if seconds in leap_seconds else date.second
    text = f"{sign}{abs(year):04d}-{date.month:02d}-{date.day:02d}"
    text += f"T{date.hour:02d}:{date.minute:02d}:{second:02d}"
    if fraction:
        text += f".{fraction:0{digits}d}".rstrip("0")
    return text
