"""This module reads units of time as UDUNITS spells them.

That library has no wheel, so it serves only as the oracle of the tests.
"""

import math
import re
from functools import lru_cache

_DAY = 86400.0
_SYMBOLS = {"s": 1.0, "min": 60.0, "h": 3600.0, "hr": 3600.0, "d": _DAY, "yr": math.nan}
_NAMES = {
    "second": 1.0,
    "sec": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": _DAY,
    "week": 7 * _DAY,
    "fortnight": 14 * _DAY,
    "common_year": 365 * _DAY,
    "leap_year": 366 * _DAY,
    "julian_year": 365.25 * _DAY,
    "gregorian_year": 365.2425 * _DAY,
    "sidereal_day": 86164.09,
    # UDUNITS gives these an average length, which is not what a model means by them.
    "month": math.nan,
    "year": math.nan,
}
_PREFIXES = {
    prefix: 10.0**power
    for power, spellings in {
        -12: "pico p",
        -9: "nano n",
        -6: "micro u µ μ",
        -3: "milli m",
        -2: "centi c",
        -1: "deci d",
        1: "deka da",
        2: "hecto h",
        3: "kilo k",
        6: "mega M",
        9: "giga G",
    }.items()
    for prefix in spellings.split()
} | {"": 1.0}
#: The candela and the phot would otherwise be read as a centiday and a picohour.
_LOOK_ALIKES = ("cd", "ph")

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_UNIT = re.compile(
    rf"\(?(?:(?P<factor>{_NUMBER})[\s*.]*)?"
    r"(?P<word>[^\W\d]+)"
    rf"(?:\s*(?:/|per)\s*(?P<divisor>{_NUMBER}))?\)?",
    re.IGNORECASE,
)
_SHIFT = re.compile(r"@|\s(?:since|after|from|ref)\s", re.IGNORECASE)


def split_units(units: str) -> tuple[str, str]:
    """Split units such as ``hours since 2017-05-21`` into the unit and the origin.

    The origin of a duration is an empty text.
    """
    unit, *origin = _SHIFT.split(units, maxsplit=1)
    return unit.strip(), "".join(origin).strip()


@lru_cache(maxsize=256)
def unit_seconds(unit: str, calendar: str = "standard") -> float | None:
    """Return the seconds in a unit of time, or None if `unit` is no such unit.

    The result is NaN if the unit has no fixed length in the calendar, as a month mostly has not.
    """
    if not (match := _UNIT.fullmatch(unit)):
        return None
    factor = float(match["factor"] or 1)
    word = match["word"]
    divisor = float(match["divisor"] or 1)
    if word.lower() in ("month", "months") and calendar == "360_day":
        factor *= 30
        word = "day"
    # Files also have SEC, H and hrs, which UDUNITS refuses.
    seconds = _seconds(word) or _seconds(word.lower()) or _seconds(word.lower().removesuffix("s"))
    return factor * seconds / divisor if seconds and factor and divisor else None


def _seconds(word: str) -> float | None:
    """Return the seconds in a unit's name or symbol, which may have a prefix, or None."""
    for prefix, factor in _PREFIXES.items():
        if word.startswith(prefix) and word not in _LOOK_ALIKES:
            rest = word[len(prefix) :]
            if base := _SYMBOLS.get(rest) or _NAMES.get(rest.lower().removesuffix("s")):
                return factor * base
    return None
