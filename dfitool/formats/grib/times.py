"""This module reads the valid time of a GRIB message from its bytes, and changes it there.

ecCodes drops the seconds of a valid time, and turns a negative step of GRIB 1 into a large one.
An instant counts seconds since 1970, and `product` always holds a message's product section.
"""

import re
import struct
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from dfitool.formats.grib import grib1
from dfitool.formats.grib.messages import EDITION_AT
from dfitool.formats.levels import eccodes_library, grib2
from dfitool.formats.levels.header import CALENDAR
from dfitool.formats.levels.packing import BadLevelError
from dfitool.states import calendars

_MINUTES, _HOURS, _GRIB1_SECONDS = 0, 1, 254  # codes of units
_COMMON_UNITS = {_MINUTES: 60, _HOURS: 3600, 2: 86400, 10: 3 * 3600, 11: 6 * 3600, 12: 12 * 3600}
#: For each edition, these are the seconds in each unit of fixed length.
_UNIT_SECONDS = {
    1: _COMMON_UNITS | {13: 900, 14: 1800, 15: 1, _GRIB1_SECONDS: 1},
    2: _COMMON_UNITS | {13: 1, 14: 900, 15: 1800},
}

# These are places in the product section of edition 1.
_GRIB1_DATE = slice(12, 17)  # the year of the century, the month, day, hour and minute
_GRIB1_STEP = slice(17, 21)  # the unit, two steps, and the indicator of what those mean
_GRIB1_CENTURY = 24
_GRIB1_LEVEL_TYPE, _GRIB1_PRESSURE_LEVEL = 9, 100  # a place, and a code there

# These are values of that indicator.
_FORECAST, _INITIALISED_ANALYSIS, _TWO_BYTE_STEP = 0, 1, 10
_INSTANTANEOUS = (_FORECAST, _INITIALISED_ANALYSIS, _TWO_BYTE_STEP)
_INTERVALS = (2, 3, 4, 5)  # ranges that end at the second step

#: Edition 2 names the template of a product section in these bytes.
GRIB2_TEMPLATE = slice(7, 9)

_GRIB2_DATE = struct.Struct(">H5B")  # the year, month, day, hour, minute and second
_GRIB2_STEP = struct.Struct(">BI")  # the unit, and the step with a sign bit
_GRIB2_REFERENCE_AT = 12  # in the identification section
_GRIB2_INTERVAL_LENGTH_AT = 14  # from the date that ends an interval; it has the form of a step
_GRIB2_INTERVAL_BYTES = _GRIB2_INTERVAL_LENGTH_AT + _GRIB2_STEP.size


class TimeOffsets(NamedTuple):
    """These say where a template of GRIB 2's product section has its times, if it has them."""

    step: int | None  # the unit, and then the step
    interval_end: int | None  # the date on which an interval ends, and then its description
    is_known: bool = True  # whether ecCodes knows the template; if not, it may hide a step


_OFFSETS_BY_TEMPLATE: dict[bytes, TimeOffsets] = {}


def time_offsets(product: bytes, read_message: Callable[[], bytes]) -> TimeOffsets:
    """Return where a product section of edition 2 has its times.

    ecCodes knows every template. It is asked once for each, about what `read_message` returns.
    """
    template = product[GRIB2_TEMPLATE]
    if template not in _OFFSETS_BY_TEMPLATE:
        _OFFSETS_BY_TEMPLATE[template] = _ask_for_offsets(read_message())
    return _OFFSETS_BY_TEMPLATE[template]


def _ask_for_offsets(message: bytes) -> TimeOffsets:
    with eccodes_library.opened(message) as (codes, handle):
        product_start = codes.codes_get_offset(handle, "section4Length")

        def offset_of(key: str) -> int | None:
            if not codes.codes_is_defined(handle, key):
                return None
            return int(codes.codes_get_offset(handle, key) - product_start)

        step = offset_of("forecastTime")
        interval_end = offset_of("yearOfEndOfOverallTimeInterval")
        is_known = bool(codes.codes_is_defined(handle, "parameterNumber"))
    if step is None or step <= 0:  # the key is absent, or is not stored in this section
        return TimeOffsets(None, interval_end, is_known)
    return TimeOffsets(step - 1, interval_end)  # the unit is the byte before the step


def _instant(year: int, month: int, day: int, hour: int, minute: int, second: int = 0) -> int:
    """Return the instant of a date, or raise `BadLevelError` if there is no such date."""
    if hour <= 24 and minute < 60 and second <= 60:
        with suppress(ValueError):
            midnight = int(calendars.midnight(year, month, day, CALENDAR))
            return midnight + 3600 * hour + 60 * minute + second
    raise BadLevelError("is damaged: its date is impossible")


def _date(instant: int) -> list[int]:
    """Return the year, month, day, hour, minute and second of an instant."""
    return list(map(int, re.split(r"[-T:]", calendars.format_instant(instant, CALENDAR))))


def _step_seconds(step: int, unit: int, edition: int) -> int:
    if step == 0:  # then the unit does not matter, even if it is a month
        return 0
    if unit not in _UNIT_SECONDS[edition]:
        raise BadLevelError(f"has its step in the unit {unit}, which has no fixed length")
    return step * _UNIT_SECONDS[edition][unit]


def grib1_times(product: bytes) -> tuple[int, int]:
    """Return the reference instant of edition 1, and the seconds from it to the valid time."""
    year_of_century, month, day, hour, minute = product[_GRIB1_DATE]
    year = 100 * (product[_GRIB1_CENTURY] - 1) + year_of_century
    reference = _instant(year, month, day, hour, minute)
    unit, first_step, second_step, indicator = product[_GRIB1_STEP]
    if indicator == _TWO_BYTE_STEP:
        step = 256 * first_step + second_step
    elif indicator in _INTERVALS:
        step = second_step
    else:
        step = first_step
    return reference, _step_seconds(step, unit, edition=1)


def grib2_times(identification: bytes, product: bytes, offsets: TimeOffsets) -> tuple[int, int]:
    """Return the reference instant of edition 2, and the seconds from it to the valid time.

    The first two arguments are sections of the message. An interval is valid at its end.
    """
    reference = _instant(*_GRIB2_DATE.unpack_from(identification, _GRIB2_REFERENCE_AT))
    needed = (offsets.step or 0) + _GRIB2_STEP.size
    if offsets.interval_end:
        needed = max(needed, offsets.interval_end + _GRIB2_INTERVAL_BYTES)
    if len(product) < needed:
        raise BadLevelError("is damaged: its product is too short for its template")
    if offsets.step is None:
        return reference, 0
    if offsets.interval_end is None:
        return reference, _grib2_step(product, offsets.step)
    return reference, _instant(*_GRIB2_DATE.unpack_from(product, offsets.interval_end)) - reference


def _grib2_step(product: bytes, offset: int) -> int:
    unit, step = _GRIB2_STEP.unpack_from(product, offset)
    return _step_seconds(grib2.signed(step, 32), unit, edition=2)


def period_of(message: bytes) -> int | None:
    """Return the seconds over which a message's field is taken, or None if it tells no period."""
    if message[EDITION_AT] == 1:
        unit, first_step, second_step, indicator = message[grib1.INDICATOR_BYTES :][_GRIB1_STEP]
        if indicator not in _INTERVALS:
            return None
        return _step_seconds(second_step - first_step, unit, edition=1)
    product_start, offsets = _grib2_product(message)
    if offsets.step is None or offsets.interval_end is None:
        return None
    product = message[product_start:]
    _, end = grib2_times(message[grib2.INDICATOR_BYTES :], product, offsets)
    with suppress(BadLevelError):  # the period may begin after some months
        return end - _grib2_step(product, offsets.step)
    return None


def _grib2_product(message: bytes) -> tuple[int, TimeOffsets]:
    """Return where the product section of a whole message starts, and where that has its times."""
    sections = grib2.sections_of(lambda offset, size: message[offset : offset + size])
    start, end = sections[grib2.PRODUCT]
    return start, time_offsets(message[start:end], lambda: message)


def grib1_without_times(product: bytes) -> bytes:
    """Return what is left of a product of edition 1 without its times, which tells its field."""
    *_, indicator = product[_GRIB1_STEP]
    if indicator in _INSTANTANEOUS:  # a run may change from one of these to another
        indicator = _FORECAST
    return (
        product[: _GRIB1_DATE.start]
        + bytes([indicator])
        + product[_GRIB1_STEP.stop : _GRIB1_CENTURY]
        + product[_GRIB1_CENTURY + 1 :]
    )


def grib2_without_times(product: bytes, offsets: TimeOffsets) -> bytes:
    """Return a product of edition 2 with zeros for its times, so that it only tells its field."""
    step, end = offsets.step, offsets.interval_end
    rest = bytearray(product)
    if end is not None:
        rest[end : end + _GRIB2_DATE.size] = bytes(_GRIB2_DATE.size)
        length = slice(end + _GRIB2_INTERVAL_LENGTH_AT, end + _GRIB2_INTERVAL_BYTES)
        rest[length] = bytes(_GRIB2_STEP.size)
    if step is not None:
        rest[step : step + _GRIB2_STEP.size] = bytes(_GRIB2_STEP.size)
    return bytes(rest)


def redated(message: bytes, instant: int) -> bytes:
    """Return a copy of a message that is valid at `instant`.

    Where possible, `instant` becomes the reference time and the step becomes zero. An interval,
    such as that of an accumulation, keeps its step, and the reference time moves to suit. GRIB 1
    has no seconds in its reference time, so those stay in the step.
    """
    if message[EDITION_AT] == 1:
        return _redated_grib1(message, instant)
    return _redated_grib2(message, instant)


def _redated_grib1(message: bytes, instant: int) -> bytes:
    data = bytearray(message)
    product = memoryview(data)[grib1.INDICATOR_BYTES :]
    reference, step = grib1_times(bytes(product[: grib1.LEAST_PRODUCT_BYTES]))
    unit, _, _, indicator = product[_GRIB1_STEP]
    odd_seconds = instant % 60
    # A step that must stay anyway, for its seconds, is left alone on a pressure level. Any other
    # field may start a model, which reads only the reference time, so that must be the nearest.
    is_on_pressure_level = product[_GRIB1_LEVEL_TYPE] == _GRIB1_PRESSURE_LEVEL
    keeps_step = is_on_pressure_level and odd_seconds != 0 and reference + step == instant
    if indicator in _INSTANTANEOUS and not keeps_step:
        step = odd_seconds
        if step:
            unit = _GRIB1_SECONDS
        elif unit not in (_MINUTES, _HOURS):
            unit = _HOURS
        if step or indicator != _INITIALISED_ANALYSIS:
            indicator = _FORECAST
        product[_GRIB1_STEP] = bytes([unit, step, 0, indicator])

    year, month, day, hour, minute, second = _date(instant - step)
    if second or year < 1:
        raise BadLevelError(
            "is of GRIB 1, which cannot hold the time "
            f"{calendars.format_instant(instant, CALENDAR)}. "
            "Write NetCDF, or use a step of whole minutes"
        )
    # Both count from 1, so that 2000 is the year 100 of the century 20.
    past_centuries, past_years = divmod(year - 1, 100)
    product[_GRIB1_DATE] = bytes([past_years + 1, month, day, hour, minute])
    product[_GRIB1_CENTURY] = past_centuries + 1
    return bytes(data)


def _redated_grib2(message: bytes, instant: int) -> bytes:
    product_start, offsets = _grib2_product(message)
    if not offsets.is_known:
        return message  # its step cannot be changed, so its reference time must not be
    product = message[product_start:]
    reference_at = grib2.INDICATOR_BYTES + _GRIB2_REFERENCE_AT
    identification = message[grib2.INDICATOR_BYTES : reference_at + _GRIB2_DATE.size]
    _, step = grib2_times(identification, product, offsets)

    data = bytearray(message)
    if offsets.interval_end is not None:
        _GRIB2_DATE.pack_into(data, product_start + offsets.interval_end, *_date(instant))
    elif offsets.step is not None:
        step = 0
        unit = product[offsets.step]
        _GRIB2_STEP.pack_into(data, product_start + offsets.step, unit, step)
    _GRIB2_DATE.pack_into(data, reference_at, *_date(instant - step))
    return bytes(data)
