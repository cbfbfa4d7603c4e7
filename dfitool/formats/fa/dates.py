"""The two articles of dates: a base time and a lead in DATE, and the same to the second in DATX."""

import re

import numpy as np

from dfitool.states import calendars

DATE, DATX = "DATE-DES-DONNEES", "DATX-DES-DONNEES"

_CALENDAR = "proleptic_gregorian"
_UNIT_SECONDS = {0: 60, 1: 3600, 2: 86400, 254: 1}
_FORECAST = 10  # GRIB 1's indicator for a lead that takes two bytes


def _words(article: bytes | None) -> list[int]:
    return list(np.frombuffer((article or b"").ljust(88, b"\0"), ">i8").tolist())


def base_and_lead(date: bytes, datx: bytes | None) -> tuple[int, int]:
    """In seconds. Raises ValueError, or OverflowError."""
    year, month, day, hour, minute, unit, lead, *_ = _words(date)
    has_seconds, _, seconds, lead_seconds, *_ = _words(datx)
    if unit not in _UNIT_SECONDS or not (
        0 <= year < 10_000 and 0 <= hour <= 24 and 0 <= minute < 60
    ):
        raise ValueError("its date is impossible")
    midnight = int(calendars.midnight(year, month, day, _CALENDAR))
    base, lead = midnight + 3600 * hour + 60 * minute, lead * _UNIT_SECONDS[unit]
    if abs(lead) > 1e11:
        raise ValueError("its lead is impossible")
    if not has_seconds:
        return base, lead
    if max(abs(midnight + seconds - base), abs(lead_seconds - lead)) > max(
        3600, _UNIT_SECONDS[unit]
    ):
        raise ValueError("its two dates disagree")
    return midnight + seconds, lead_seconds


def redated(date: bytes, datx: bytes | None, instant: int) -> dict[str, bytes]:
    """The articles for another valid time. The base time stays, but a lead may not be negative."""
    base, lead = base_and_lead(date, datx)
    if base + lead == instant and lead >= 0:
        return {}
    base = min(base, instant)
    lead, words, more = instant - base, _words(date), _words(datx)
    parts = calendars.format_instant(base, _CALENDAR)
    words[:5] = list(map(int, re.split(r"\D", parts)))[:5]
    words[5:10] = 1, lead // 3600, 0, _FORECAST if lead else 0, 0
    more[:6] = 1, 0, base % 86400, lead, 0, 0
    return {DATE: np.array(words, ">i8").tobytes(), DATX: np.array(more, ">i8").tobytes()}
