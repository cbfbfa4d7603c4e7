"""An FA file has its base time and its lead in the article DATE, and to the second in DATX."""

import re

import numpy as np

from dfitool.formats.fa.container import INTEGER, WORD_BYTES, words_of
from dfitool.formats.levels.header import CALENDAR
from dfitool.states import calendars

DATE = "DATE-DES-DONNEES"
DATX = "DATX-DES-DONNEES"

_ARTICLE_WORDS = 11
_LONGEST_LEAD = 1e11  # seconds

# The unit of the lead, and the indicator of what it means, have the codes of GRIB 1.
_HOURS = 1
_UNIT_SECONDS = {0: 60, _HOURS: 3600, 2: 86400, 254: 1}
_ANALYSIS, _FORECAST = 0, 10


def _padded_words(article: bytes | None) -> list[int]:
    """Return the words of a date article, with zeros for those that it lacks."""
    return words_of((article or b"").ljust(WORD_BYTES * _ARTICLE_WORDS, b"\0"))


def base_and_lead(date: bytes, datx: bytes | None) -> tuple[int, int]:
    """Return the base time in seconds since 1970, and the lead in seconds.

    `date` and `datx` are the two articles, of which a file may lack the second. Impossible dates
    raise ValueError or OverflowError.
    """
    year, month, day, hour, minute, unit, lead_in_units, *_ = _padded_words(date)
    has_seconds, _, seconds_of_day, exact_lead, *_ = _padded_words(datx)
    is_possible = 0 <= year < 10_000 and 0 <= hour <= 24 and 0 <= minute < 60
    if unit not in _UNIT_SECONDS or not is_possible:
        raise ValueError("its date is impossible")
    midnight = int(calendars.midnight(year, month, day, CALENDAR))
    base = midnight + 3600 * hour + 60 * minute
    lead = lead_in_units * _UNIT_SECONDS[unit]
    if abs(lead) > _LONGEST_LEAD:
        raise ValueError("its lead is impossible")
    if not has_seconds:
        return base, lead
    exact_base = midnight + seconds_of_day
    tolerance = max(3600, _UNIT_SECONDS[unit])
    if abs(exact_base - base) > tolerance or abs(exact_lead - lead) > tolerance:
        raise ValueError("its two dates disagree")
    return exact_base, exact_lead


def redated(date: bytes, datx: bytes | None, instant: int) -> dict[str, bytes]:
    """Return both date articles, by name, for a file valid at `instant`; or none if they serve.

    The base time stays, unless the lead would be negative, which the model refuses.
    """
    base, lead = base_and_lead(date, datx)
    if base + lead == instant and lead >= 0:
        return {}
    base = min(base, instant)
    lead = instant - base
    base_text = calendars.format_instant(base, CALENDAR)
    year, month, day, hour, minute, *_ = map(int, re.split(r"\D", base_text))
    indicator = _FORECAST if lead else _ANALYSIS
    has_seconds = 1
    # The zeros clear what the template says of its previous output and of accumulations.
    date_words = [year, month, day, hour, minute, _HOURS, lead // 3600, 0, indicator, 0]
    datx_words = [has_seconds, 0, base % 86400, lead, 0, 0]
    return {DATE: _starting_with(date_words, date), DATX: _starting_with(datx_words, datx)}


def _starting_with(words: list[int], article: bytes | None) -> bytes:
    """Return a date article whose first words are replaced by these."""
    return np.array(words + _padded_words(article)[len(words) :], INTEGER).tobytes()
