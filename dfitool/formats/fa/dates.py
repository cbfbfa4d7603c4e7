"""An FA file has its base time and its lead in the article DATE, and to the second in DATX.

Météo-France's library refuses any negative word in them. A backward run can hardly avoid negative
leads and a negative time step, so those alone are read all the same. They are never written.
"""

import re
from typing import NamedTuple

import numpy as np

from dfitool.errors import DfiError
from dfitool.formats.fa.container import INTEGER, WORD_BYTES, words_of
from dfitool.formats.levels.header import CALENDAR
from dfitool.states import calendars

DATE = "DATE-DES-DONNEES"
DATX = "DATX-DES-DONNEES"

_ARTICLE_WORDS = 11
_LONGEST_LEAD = 1e11  # seconds

# The unit of the lead, and the indicator of what it means, have the codes of GRIB 1.
_HOURS, _DAYS = 1, 2
_UNIT_SECONDS = {0: 60, _HOURS: 3600, _DAYS: 86400, 254: 1}
_ANALYSIS, _FORECAST, _LAST_INDICATOR = 0, 10, 254


class _Date(NamedTuple):
    """These are the words of DATE. Its leads count in its `unit`."""

    year: int
    month: int
    day: int
    hour: int
    minute: int
    unit: int
    lead: int
    second_lead: int
    indicator: int
    previous_lead: int = 0  # of the last output, at which accumulations began
    earlier_lead: int = 0


class _Datx(NamedTuple):
    """These are the first words of DATX, and the rest are spare. Its times are in seconds."""

    is_in_use: int = 0
    name_format: int = 0
    time_of_day: int = 0
    lead: int = 0
    previous_lead: int = 0
    earlier_lead: int = 0
    time_step: int = 0


def _parsed(date: bytes, datx: bytes | None) -> tuple[_Date, _Datx]:
    """Return the words of both articles, or raise ValueError if there are too many or too few."""
    if any(
        len(words) != WORD_BYTES * _ARTICLE_WORDS for words in (date, datx) if words is not None
    ):
        raise ValueError(f"its date does not have {_ARTICLE_WORDS} words")
    named_words = words_of(datx or b"")[: len(_Datx._fields)]
    return _Date(*words_of(date)), _Datx(*named_words)


def base_and_lead(date: bytes, datx: bytes | None) -> tuple[int, int]:
    """Return the base time in seconds since 1970, and the lead in seconds.

    `date` and `datx` are the two articles, of which a file may lack the second. Impossible dates
    raise ValueError or OverflowError.
    """
    rough, exact = _parsed(date, datx)
    _check_date(rough)
    midnight = int(calendars.midnight(rough.year, rough.month, rough.day, CALENDAR))
    if exact.is_in_use:
        spare_words = words_of(datx or b"")[len(exact) :]
        if min(exact.is_in_use, exact.name_format, exact.time_of_day, *spare_words) < 0:
            raise ValueError(f"{DATX} has a negative word")
        _check_agreement(rough, exact)
        return midnight + exact.time_of_day, exact.lead
    return midnight + _time_of_day(rough), rough.lead * _UNIT_SECONDS[rough.unit]


def _time_of_day(date: _Date) -> int:
    return 3600 * date.hour + 60 * date.minute


def _check_date(date: _Date) -> None:
    is_possible = 1 <= date.year < 10_000 and 0 <= date.hour < 24 and 0 <= date.minute < 60
    are_codes_known = date.unit in _UNIT_SECONDS and 0 <= date.indicator <= _LAST_INDICATOR
    if not (is_possible and are_codes_known):
        raise ValueError("its date is impossible")
    if abs(date.lead) * _UNIT_SECONDS[date.unit] > _LONGEST_LEAD or date.second_lead < 0:
        raise ValueError("its lead is impossible")
    if 0 < date.previous_lead <= date.earlier_lead:
        raise ValueError("the leads of its earlier outputs are out of order")


def _check_agreement(rough: _Date, exact: _Datx) -> None:
    if rough.unit not in (_HOURS, _DAYS):
        raise ValueError(f"beside {DATX}, its lead must be in hours or days")
    unit = _UNIT_SECONDS[rough.unit]
    gaps = (
        exact.lead - unit * rough.lead,
        exact.previous_lead - unit * rough.previous_lead,
        exact.earlier_lead - unit * rough.earlier_lead,
    )
    if abs(exact.time_of_day - _time_of_day(rough)) > 3600 or max(map(abs, gaps)) > unit:
        raise ValueError("its two dates disagree")


def redated(date: bytes, datx: bytes | None, instant: int) -> dict[str, bytes]:
    """Return both date articles, by name, for a file valid at `instant`; or none if they serve.

    The base time stays, unless the lead would be negative. What the articles say of earlier
    outputs and of accumulations is cleared.
    """
    base, lead = base_and_lead(date, datx)
    if base + lead == instant and min(words_of(date + (datx or b""))) >= 0:
        return {}
    base = min(base, instant)
    lead = instant - base
    if base < calendars.midnight(1, 1, 1, CALENDAR):
        raise DfiError("FA cannot hold a date before the year 1. Give the inputs a later date.")
    base_text = calendars.format_instant(base, CALENDAR)
    year, month, day, hour, minute, *_ = map(int, re.split(r"\D", base_text))
    indicator = _FORECAST if lead else _ANALYSIS
    rough = _Date(year, month, day, hour, minute, _HOURS, lead // 3600, 0, indicator)
    _, old = _parsed(date, datx)
    exact = _Datx(is_in_use=1, time_of_day=base % 86400, lead=lead, time_step=abs(old.time_step))
    return {DATE: _article_of(rough), DATX: _article_of(exact)}


def _article_of(words: tuple[int, ...]) -> bytes:
    """Return a date article that begins with these words, and has zeros for the rest."""
    return np.array(words, INTEGER).tobytes().ljust(WORD_BYTES * _ARTICLE_WORDS, b"\0")
