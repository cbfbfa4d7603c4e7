"""Units of time, calendars and dates, with UDUNITS as the oracle."""

import ctypes
import ctypes.util
import itertools
import random

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import TIMES, UNITS, WINDOW, characters, filtered, noise, read, series, write

from dfitool.formats.netcdf.time_units import split_units, unit_seconds
from dfitool.states.calendars import format_instant, parse_instant

FILTER = f"filter {WINDOW} -O -o out.nc"
RUN = noise(7, 4)


@pytest.fixture(scope="module")
def udunits():
    """Converts 0 and 1 of some units to seconds since 1970."""
    if not (name := ctypes.util.find_library("udunits2")):
        pytest.skip("UDUNITS is not installed")
    library, pointer = ctypes.CDLL(name), ctypes.c_void_p
    for function in (library.ut_read_xml, library.ut_parse, library.ut_get_converter):
        function.restype = pointer
    library.cv_convert_double.restype = ctypes.c_double
    library.ut_set_error_message_handler(library.ut_ignore)
    system = pointer(library.ut_read_xml(None))

    def convert(units):
        given, wanted = (
            pointer(library.ut_parse(system, text.encode(), 2))
            for text in (units, "s since 1970-01-01 00:00:00")
        )
        converter = pointer(library.ut_get_converter(given, wanted))
        assert converter, units
        return [library.cv_convert_double(converter, ctypes.c_double(x)) for x in (0, 1e6)]

    return convert


def test_time_units_mean_what_they_mean_to_udunits(udunits):
    units = "s,sec,Seconds,ms,Ms,µs,ks,msec,milliseconds,min,minutes,h,hr,HOURS,d,days,week"
    units += ",fortnights,common_year,3 hours,3.h,0.5 day,6*h,1e3 s,days/24,(s)"
    dates = "2017-05-21,2017-5-1,20170521,201705,2017-05,2017,1-1-1,1582-10-04,+1900-03-01,-5-1-1"
    clocks = " 6, 06,T06, 6:5, 06:30:15.5,T06:30:15, 0630, 063015,T0630,T063015.25, 123, 23:59:60"
    zones = ",,,Z, UTC,+01:00, -6:00, -06, +0530, -130, 5, 0:00"
    spellings = [
        part.split(",") for part in (units, " since , after , from , ref , @ ,@, SINCE ", dates)
    ]
    times = ["", *map("".join, itertools.product(clocks.split(","), zones.split(",")))]
    generator = random.Random(0)
    for _ in range(3000):
        text = "".join(generator.choice(choices) for choices in (*spellings, times))
        unit, origin = split_units(text)
        start = parse_instant(origin, "standard", is_origin=True)
        expected = udunits(text)
        assert [start, start + 1e6 * unit_seconds(unit)] == pytest.approx(
            expected, rel=1e-13, abs=1e-3
        ), text


@pytest.mark.parametrize(
    ("units", "calendar", "centre"),
    [
        ("seconds since 2020-01-01 0600", "standard", "2020-01-01T06:30:00"),
        ("s since 20200101 063015", "", "2020-01-01T07:00:15"),
        ("s @ 20200101T06Z", "", "2020-01-01T06:30:00"),
        ("seconds since 2020-02", "", "2020-02-01T00:30:00"),
        ("seconds since 0000-01-01", "standard", "0000-01-01T00:30:00"),
        ("seconds since 0000-12-31 23:45", "julian", "0001-01-01T00:15:00"),
        ("seconds since 0000-01-01", "noleap", "0000-01-01T00:30:00"),
        ("seconds since 1582-10-04 23:45", "gregorian_proleptic", "1582-10-05T00:15:00"),
        ("seconds since 0001-02-29 23:45", "THIRTY_DAY_MONTHS", "0001-02-30T00:15:00"),
        ("seconds since 0001-02-29 23:45", "360.0 days in every year", "0001-02-30T00:15:00"),
        ("seconds since 1900-02-28 23:45", "365.25 days in every year", "1900-02-29T00:15:00"),
        ("seconds since 2020-02-28 23:45", "NOLEAP", "2020-03-01T00:15:00"),
        ("seconds since 0000-00-00 00:00:00", "NO_CALENDAR", "0000-01-01T00:30:00"),
        ("seconds since 2016-12-31 23:45", "tai", "2017-01-01T00:15:00"),
        ("seconds since 2016-12-31 23:45", "utc", "2017-01-01T00:14:59"),
        ("seconds since 2016-12-31 23:30", "utc", "2016-12-31T23:59:60"),
    ],
)
def test_origins_and_calendars(cli, units, calendar, centre):
    time = ("time", TIMES, {"units": units, "calendar": calendar})
    write("run.nc", {"time": time, "z": ("time x", RUN)})
    assert cli.json(f"{FILTER} run.nc --at {centre}")["times"] == [centre]
    assert_allclose(read("out.nc")[0], filtered(RUN), atol=1e-14)


def test_utc_has_had_27_leap_seconds():
    later, earlier = (parse_instant(day, "utc") for day in ("2020-01-01", "1972-01-01"))
    assert later - earlier == 17532 * 86400 + 27
    assert format_instant(later, "utc") == "2020-01-01T00:00:00"


@pytest.mark.parametrize(
    "style", ["%Y-%m-%d_%H:%M:%S", "%Y%m%d%H%M%S", "%Y%m%dT%H%M%SZ", "%Y-%m-%d %H:%M:%S"]
)
def test_any_text_of_dates_can_be_named_and_keeps_its_style(cli, style):
    def stamps(seconds):
        return [date.strftime(style) for date in netCDF4.num2date(seconds, UNITS)]

    ends = ("time length", characters(stamps(TIMES), 24))
    write("run.nc", {"xtime_end": ends, "notes": ("time", list("abcdefg")), "z": ("time x", RUN)})
    line = f"{FILTER} run.nc --set NEDFI=6 --filter quick-start --time-variable"
    (valid,) = cli.json(f"{line} xtime_end")["times"]
    seconds = round(parse_instant(valid, "standard") % 86400)
    assert read("out.nc", "xtime_end").tobytes().decode().strip() == stamps([seconds])[0]
    assert "'a' is not a date" in cli.error(f"{line} notes")


@pytest.mark.parametrize(
    ("values", "attributes"),
    [
        (TIMES, {"units": "seconds since beginning of run"}),
        (TIMES, {"units": "seconds since 0000-00-00 00:00:00"}),
        (TIMES, {"units": "seconds since 2020-01-01 -06:00"}),
        (TIMES, {"units": "months since 2020-01-01"}),
        (TIMES, {"units": UNITS, "calendar": "martian"}),
        (TIMES * 1e20, {"units": UNITS}),
        (TIMES * np.nan, {"units": UNITS}),
    ],
)
def test_in_order_needs_no_readable_time(cli, values, attributes):
    write("run.nc", {"record": ("record", values, attributes), "z": ("record x", RUN)})
    assert "--in-order" in cli.error(f"{FILTER} run.nc")
    assert cli.json(f"{FILTER} run.nc --in-order")["filtered"] == ["z"]
    assert_allclose(read("out.nc")[0], filtered(RUN), atol=1e-14)


def test_in_order_where_only_some_times_are_unreadable(cli):
    series("b.nc", RUN[:4], TIMES[:4])
    series("a.nc", RUN[4:], TIMES[4:], units="seconds since the start")
    assert cli.json(f"{FILTER} b.nc a.nc --in-order")["times"] == []
    assert_allclose(read("out.nc")[0], filtered(RUN), atol=1e-14)


def test_in_order_tells_of_states_that_it_leaves_unused(cli):
    write("run.nc", {"z": ("time x", noise(9, 4))})
    assert "first 7 of the 9 states" in cli(f"{FILTER} run.nc --in-order --set NEDFI=6 -q").stderr
    assert "first 7 of the 9 states" in cli(f"jc {WINDOW} run.nc --in-order").stderr
