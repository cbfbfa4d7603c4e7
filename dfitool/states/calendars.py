"""Dates in every CF calendar. An instant is seconds since 1970-01-01 in its own calendar."""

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

_DATES = (r"([+-]?\d{1,5})-(\d\d?)(?:-(\d\d?))?", r"([+-]?\d{1,4}+)(\d\d?+)?(\d\d?+)?")
_CLOCK = r"(\d\d?+)(?::?(\d\d?+)(?::?(\d\d?+(?:\.\d*)?))?)?"
_ZONE = r"\s*(?:Z|UTC|GMT)?\s*(?:(?P<sign>[+-]|(?<=\s))(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
_TIMESTAMPS = [
    re.compile(rf"{date}(?:{gap}{_CLOCK})?{_ZONE}", re.IGNORECASE)
    for date, gap in zip(_DATES, (r"[T_\s]+", r"[T_\s]*"), strict=True)
]


def calendar_name(text: str) -> str:
    spelling = text.lower() or "standard"
    if days := _DAYS_IN_YEAR.fullmatch(spelling):
        spelling = days[1]
    for name, others in _SPELLINGS.items():
        if spelling in (name, *others.split()):
            return name
    raise ValueError(f"its calendar {text!r} is none of {', '.join(_SPELLINGS)}")


def same_calendar(first: str, second: str) -> bool:
    """The two Gregorian calendars count the same seconds, and agree on dates since 1582."""
    return first == second or {first, second} == {"standard", "proleptic_gregorian"}


def _date(year: int, month: int, day: int, calendar: str) -> cftime.datetime:
    counted_as = "proleptic_gregorian" if calendar in _COUNTED_AS_GREGORIAN else calendar
    return cftime.datetime(year, month, day, calendar=counted_as)


@cache
def _leap_midnights() -> list[float]:
    starts = [(year, month) for month, years in _AFTER_LEAP_SECONDS.items() for year in years]
    return [midnight(year, month, 1, "standard") for year, month in sorted(starts)]


@lru_cache(maxsize=256)
def midnight(year: int, month: int, day: int, calendar: str) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # cftime remarks on years before 1
        date = _date(year, month, day, calendar)
        epoch = date.replace(year=1970, month=1, day=1, has_year_zero=date.has_year_zero)
        seconds = float((date - epoch).total_seconds())
    return seconds + (sum(t <= seconds for t in _leap_midnights()) if calendar == "utc" else 0)


def parse_instant(text: str, calendar: str, is_origin: bool = False) -> float:
    """ISO 8601, and its looser forms in UDUNITS and in models' files. Raises ValueError.

    Only the origin of a time's units may leave out the day.
    """
    match = next(filter(None, (form.fullmatch(text.strip()) for form in _TIMESTAMPS)), None)
    if match is None or not (match[3] or is_origin):
        raise ValueError(f"{text!r} is not a date such as 2017-05-21T06:00:00")
    year, month, day = (int(part or 1) for part in match.group(1, 2, 3))
    if calendar == "none":  # Such a file may count from 0000-00-00.
        month, day = month or 1, day or 1
    try:
        start = midnight(year, month, day, calendar)
    except ValueError:
        raise ValueError(f"{text!r} is not a day of the {calendar} calendar") from None
    hour, minute, second = (float(part or 0) for part in match.group(4, 5, 6))
    zone = 3600 * int(match["hours"] or 0) + 60 * int(match["minutes"] or 0)
    if hour > 24 or minute > 59 or second >= 61 or zone > 86400:
        raise ValueError(f"{text!r} has no valid time of day")
    if is_origin and zone and not match[4]:
        raise ValueError(
            f"{text!r} ends in a time zone to ISO 8601, but in a time of day to UDUNITS; give both"
        )
    return start + 3600 * hour + 60 * minute + second - (-zone if match["sign"] == "-" else zone)


def format_instant(instant: float, calendar: str, digits: int = 3) -> str:
    """ISO 8601, with a fraction of a second only where there is one."""
    seconds, fraction = divmod(round(instant * 10**digits), 10**digits)
    leaps = [t + n for n, t in enumerate(_leap_midnights())] if calendar == "utc" else []
    elapsed = datetime.timedelta(seconds=seconds - sum(leap <= seconds for leap in leaps))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        date = _date(1970, 1, 1, calendar) + elapsed
    year = 0 if date.year == -1 and not date.has_year_zero else date.year
    text = f"{'-' * (year < 0)}{abs(year):04d}-{date.month:02d}-{date.day:02d}"
    text += f"T{date.hour:02d}:{date.minute:02d}:{date.second + (seconds in leaps):02d}"
    return text + (f".{fraction:0{digits}d}".rstrip("0") if fraction else "")
