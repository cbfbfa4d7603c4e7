"""A message's valid time, read and moved in its bytes.

ecCodes drops the seconds of a valid time, and turns a negative step of GRIB 1 into a large one.
"""

import re
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from dfitool.formats.levels import eccodes_library
from dfitool.formats.levels.grib2 import sections_of, signed
from dfitool.formats.levels.packing import BadLevelError
from dfitool.states import calendars

_CALENDAR = "proleptic_gregorian"
_COMMON_UNITS = {0: 60, 1: 3600, 2: 86400, 10: 3 * 3600, 11: 6 * 3600, 12: 12 * 3600}
_UNITS = {
    1: _COMMON_UNITS | {13: 900, 14: 1800, 15: 1, 254: 1},
    2: _COMMON_UNITS | {13: 1, 14: 900, 15: 1800},
}
_SECONDS, _LONG_STEP = 254, 10  # GRIB 1's unit, and its indicator of a step in two bytes
_INTERVALS = (2, 3, 4, 5)  # its indicators of a range that ends at the second step


class Places(NamedTuple):
    """Where a template of GRIB 2's section 4 has its times."""

    step: int | None  # the unit, and then the step
    end: int | None  # the date on which an interval ends, and then its description


_PLACES: dict[bytes, Places] = {}


def places_in(product: bytes, message: Callable[[], bytes]) -> Places:
    """ecCodes knows every template, and is asked once for each."""
    if (template := product[7:9]) not in _PLACES:
        with eccodes_library.opened(message()) as (codes, handle):
            start = codes.codes_get_offset(handle, "section4Length")
            step, end = (
                codes.codes_get_offset(handle, key) - start
                if codes.codes_is_defined(handle, key)
                else None
                for key in ("forecastTime", "yearOfEndOfOverallTimeInterval")
            )
        _PLACES[template] = Places(step - 1 if step and step > 0 else None, end)
    return _PLACES[template]


def _instant(year: int, month: int, day: int, hour: int, minute: int, second: int = 0) -> int:
    with suppress(ValueError):
        if hour <= 24 and minute < 60 and second <= 60:
            return (
                int(calendars.midnight(year, month, day, _CALENDAR))
                + 3600 * hour
                + 60 * minute
                + second
            )
    raise BadLevelError("is damaged: its date is impossible")


def _date(instant: int) -> list[int]:
    return list(map(int, re.split(r"[-T:]", calendars.format_instant(instant, _CALENDAR))))


def _seconds(step: int, unit: int, edition: int) -> int:
    if step and unit not in _UNITS[edition]:
        raise BadLevelError(f"has its step in the unit {unit}, which has no fixed length")
    return step and step * _UNITS[edition][unit]


def first_edition_times(product: bytes) -> tuple[int, int]:
    """The reference time and the step, from section 1."""
    year, month, day, hour, minute, unit, first, second, indicator = product[12:21]
    steps = {_LONG_STEP: 256 * first + second} | dict.fromkeys(_INTERVALS, second)
    reference = _instant(100 * (product[24] - 1) + year, month, day, hour, minute)
    return reference, _seconds(steps.get(indicator, first), unit, 1)


def second_edition_times(identification: bytes, product: bytes, places: Places) -> tuple[int, int]:
    """The same from sections 1 and 4."""
    reference = _instant(*struct.unpack_from(">H5B", identification, 12))
    if len(product) < max((places.step or 0) + 5, (places.end or 0) + 19 * bool(places.end)):
        raise BadLevelError("is damaged: its product is too short for its template")
    if places.step is None:
        return reference, 0
    unit, step = struct.unpack_from(">BI", product, places.step)
    seconds = _seconds(signed(step, 32), unit, 2)
    if places.end is None:
        return reference, seconds
    return reference, _instant(*struct.unpack_from(">H5B", product, places.end)) - reference


def without_times(product: bytes, places: Places | None) -> bytes:
    """What is left tells the field. Without `places` it is of edition 1."""
    if places is None:
        kind = product[20] if product[20] not in (1, _LONG_STEP) else 0
        return product[:12] + bytes([kind]) + product[21:24] + product[25:]
    rest = bytearray(product)
    if places.end is not None:
        rest[places.end : places.end + 7] = bytes(7)
        rest[places.end + 14 : places.end + 19] = bytes(5)
    if places.step is not None:
        rest[places.step : places.step + 5] = bytes(5)
    return bytes(rest)


def redated(message: bytes, instant: int) -> bytes:
    """With `instant` as its reference time and no step, where that can be and stays true.

    An interval, such as that of an accumulation, keeps its start. GRIB 1 has no seconds in its
    reference time, so those stay in the step.
    """
    data = bytearray(message)
    if message[7] == 1:
        product = memoryview(data)[8:]
        reference, step = first_edition_times(message[8:36])
        if product[20] in (0, 1, _LONG_STEP) and (instant % 60 == 0 or reference + step != instant):
            step = instant % 60
            unit = _SECONDS if step else product[17] if product[17] in (0, 1) else 1
            product[17:21] = bytes([unit, step, 0, 0 if step or product[20] != 1 else 1])
        year, *rest, second = _date(instant - step)
        if second or year < 1:
            raise BadLevelError(
                "is of GRIB 1, which cannot hold the time "
                f"{calendars.format_instant(instant, _CALENDAR)}. "
                "Write NetCDF, or use a step of whole minutes"
            )
        product[12:17], product[24] = bytes([(year - 1) % 100 + 1, *rest]), (year - 1) // 100 + 1
        return bytes(data)
    start, _ = sections_of(lambda at, size: message[at : at + size])[4]
    places = places_in(message[start:], lambda: message)
    step = second_edition_times(message[16:37], message[start:], places)[1]
    if places.end is not None:
        struct.pack_into(">H5B", data, start + places.end, *_date(instant))
    elif places.step is not None:
        step = 0
        struct.pack_into(">I", data, start + places.step + 1, 0)
    struct.pack_into(">H5B", data, 28, *_date(instant - step))
    return bytes(data)
