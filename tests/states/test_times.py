from pathlib import Path

import cftime
import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import TIMES, UNITS, WINDOW, characters, filtered, noise, read, series, write

FILTER = f"filter {WINDOW} -O -o out.nc"
RUN = noise(7, 4)
Z = {"z": ("time x", RUN)}
STAMPS = [f"2020-01-01_{minutes // 60:02d}:{minutes % 60:02d}:00" for minutes in range(0, 70, 10)]
REFERENCE = {"units": "hours since 2019-12-31 18:00", "standard_name": "forecast_reference_time"}
LEAD = {"units": "minutes", "standard_name": "forecast_period"}


def check(cli, files, valid="2020-01-01T00:30:00"):
    assert cli.json(f"{FILTER} {files}")["times"] == [valid]
    assert_allclose(read("out.nc").squeeze(), filtered(RUN), atol=1e-14)


CLOCKS = {
    "zone": {"time": ("time", TIMES / 60, {"units": "minutes since 2020-1-1T01:00:00+01:00"})},
    "hour only": {"time": ("time", TIMES / 3600 + 18, {"units": "Hours since 2019-12-31 06"})},
    "nanoseconds": {
        "time": ("time", np.int64(TIMES) * 10**9, {"units": "nanoseconds since 2020-01-01"})
    },
    "float32 days": {
        "time": ("time", np.float32(TIMES / 86400 + 10), {"units": "days since 2019-12-22"})
    },
    "cdo": {"time": ("time", 20200101 + TIMES / 86400, {"units": "day as %Y%m%d.%f"})},
    "valid_time": {
        "time": ("", 0.0, {"units": "days since 1999-01-01"}),
        "valid_time": ("time", TIMES, {"units": UNITS}),
    },
    "lead": {"reftime": ("", 6.0, REFERENCE), "leadtime": ("time", TIMES / 60, LEAD)},
    "start and step": {
        "start": ("", 6.0, REFERENCE),
        "step": ("time", TIMES, {"units": "seconds"}),
    },
    "all three": {
        "reftime": ("", 5.0, REFERENCE),
        "lead": ("time", TIMES / 60 + 60, LEAD),
        "time": ("time", TIMES, {"units": UNITS}),
    },
    "wrf": {"Times": ("time length", characters(STAMPS))},
    "wrf with xtime": {
        "Times": ("time length", characters(STAMPS)),
        "XTIME": ("time", np.float32(TIMES / 60), {"units": "minutes since 2020-01-01 00:00:00"}),
    },
    "old wrf": {
        "Times": ("time length", characters(STAMPS)),
        "XTIME": ("time", np.float32(TIMES / 60), {"units": "minutes since simulation start"}),
    },
    "mpas": {"xtime": ("time length", characters(STAMPS, 64))},
    "strings": {"time": ("time", [stamp.replace("_", "T") for stamp in STAMPS])},
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_ways_of_telling_time(cli, clock):
    clock = {
        ("t0" if name == "time" and not value[0] else name): value
        for name, value in CLOCKS[clock].items()
    }
    write("run.nc", clock | Z)
    check(cli, "run.nc")


@pytest.mark.parametrize("clock", CLOCKS)
def test_every_variable_that_tells_time_moves_with_the_valid_time(cli, clock):
    clock = {
        ("t0" if name == "time" and not value[0] else name): value
        for name, value in CLOCKS[clock].items()
    }
    write("run.nc", clock | Z)
    line = "--set TSTEP=600 --set NSTDFI=1 --set NEDFI=6 --set TAUC=3600"
    line += " --filter quick-start --running"
    times = cli.json(f"filter run.nc {line} -o out.nc")["times"]
    reread = cli.json("noise out.nc")["runs"][0]["times"]
    offsets = np.array(reread, "datetime64[ms]") - np.array(times, "datetime64[ms]")
    assert len(times) == 5
    assert np.abs(offsets).max() <= np.timedelta64(1, "s")


@pytest.mark.parametrize(
    "calendar", ["standard", "julian", "noleap", "all_leap", "360_day", "proleptic_gregorian"]
)
def test_calendars_and_units_that_differ_from_file_to_file(cli, calendar):
    dates = cftime.num2date(TIMES - 1800, "seconds since 1900-03-01", calendar)
    for index, date in enumerate(dates):
        units = [
            "days since 1850-01-01",
            "minutes since 1900-02-01 12:00",
            "seconds since 1901-01-01",
        ][index % 3]
        time = (
            "time",
            [float(cftime.date2num(date, units, calendar))],
            {"units": units, "calendar": calendar},
        )
        write(f"{9 - index}.nc", {"time": time, "z": ("time x", RUN[[index]])})
    check(cli, "'?.nc'", "1900-03-01T00:00:00")


def test_a_scalar_time_with_one_file_a_step(cli):
    Path("run").mkdir()
    for index in range(8):
        variables = {"time": ("", 600.0 * index, {"units": UNITS}), "x": ("x", [1.0, 2, 3, 4])}
        write(f"run/{index}.nc", variables | {"z": ("x", RUN[index % 7], {"coordinates": "time"})})
    check(cli, "run --at 2020-01-01T00:30")
    assert read("out.nc", "time").shape == ()
    cli(f"{FILTER} run --running")
    assert read("out.nc", "time").tolist() == [1800, 2400]
    assert_allclose(read("out.nc"), [filtered(RUN), filtered(np.roll(RUN, -1, 0))], atol=1e-14)
    assert read("out.nc", "x").tolist() == [1, 2, 3, 4]


def test_time_bounds_follow_the_valid_time(cli):
    bounds = {"time_bnds": ("time two", TIMES[:, np.newaxis] + [-300, 300])}
    write("run.nc", {"time": ("time", TIMES, {"units": UNITS, "bounds": "time_bnds"})} | bounds | Z)
    for more in ("--set LBIAS=true", "--filter quick-start"):
        cli(f"{FILTER} run.nc --set NEDFI=6 {more}")
        assert_allclose(read("out.nc", "time_bnds")[0] - read("out.nc", "time"), [-300, 300])


@pytest.mark.parametrize("rounding", [np.round, np.floor])
@pytest.mark.parametrize("step", ["--set TSTEP=514.286", ""])
def test_whole_seconds_for_a_fractional_step(cli, rounding, step):
    series("run.nc", np.arange(23.0), rounding(np.arange(23) * 3600 / 7))
    report = cli.json(f"filter run.nc {step} --set NSTDFI=11 -o out.nc")
    assert report["settings"]["RTDFI"] == pytest.approx(514.286, abs=0.05)
    assert read("out.nc") == pytest.approx(11)


def test_steps_of_under_a_second(cli):
    for index in range(7):
        series(f"{index}.nc", RUN[[index]], [0.25 * index])
    cli("filter '?.nc' --set TSTEP=0.25 --set NSTDFI=3 --set TAUS=1.5 -o out.nc")
    assert_allclose(read("out.nc")[0], filtered(RUN), atol=1e-14)


@pytest.mark.parametrize("step", [300, 601, 1200])
def test_another_step_is_refused_with_the_fix(cli, step):
    series("run.nc", RUN, step * np.arange(7.0))
    message = cli.error(f"{FILTER} run.nc")
    assert f"{step} s apart" in message
    assert "RTDFI is 600 s" in message
    cli(f"{FILTER} run.nc {message[message.index('--set RTDFI=') :]}")


def test_finer_data_is_not_thinned(cli):
    series("run.nc", noise(13, 4), 300 * np.arange(13.0))
    assert "300 s apart" in cli.error(f"{FILTER} run.nc --at 2020-01-01T00:30")


def test_gaps(cli):
    series("run.nc", np.delete(RUN, 2, 0), np.delete(TIMES, 2))
    assert "no state at 2020-01-01T00:20:00." in cli.error(f"{FILTER} run.nc")
    series("more.nc", RUN[[2, 0, 0]], [1200.0, -6000, 86400])
    check(cli, "run.nc more.nc --at 2020-01-01T00:30")
    series("stray.nc", RUN[:1], [700.0])
    assert "stray.nc" in cli.error(f"{FILTER} run.nc more.nc stray.nc --at 2020-01-01T00:30")


def test_a_short_series(cli):
    series("run.nc", RUN[:6], TIMES[:6])
    message = cli.error(f"{FILTER} run.nc")
    assert "01:00:00" in message
    assert "NSTDFI is 3" in message


def test_a_time_that_stands_twice(cli):
    series("back.nc", RUN[3::-1], TIMES[3::-1])
    series("forth.nc", RUN[3:], TIMES[3:])
    check(cli, "forth.nc back.nc forth.nc")
    series("forth.nc", RUN[3:] + 1e-12, TIMES[3:])
    assert "stands twice" in cli.error(f"{FILTER} forth.nc back.nc")


def test_clocks_that_disagree_need_a_choice(cli):
    write("run.nc", CLOCKS["wrf"] | {"XTIME": ("time", TIMES + 7200, {"units": UNITS})} | Z)
    assert "--time-variable" in cli.error(f"{FILTER} run.nc")
    check(cli, "run.nc --time-variable Times")


def test_a_record_whose_time_was_never_written(cli):
    series("run.nc", RUN)
    with netCDF4.Dataset("run.nc", "a") as file:
        file["z"][7] = 1
    assert "never written" in cli(f"{FILTER} run.nc").stderr
    check(cli, "run.nc")


@pytest.mark.parametrize(
    ("time", "word"),
    [
        (("time", TIMES, {"units": "months since 2020-01-01"}), "no fixed length"),
        (("time", TIMES, {"units": "seconds since 2020-02-30"}), "not a day"),
        (("time", TIMES, {"units": UNITS, "calendar": "martian"}), "martian"),
        (("time", TIMES * 1e20, {"units": UNITS}), "no date"),
        (("time", TIMES, {"units": "seconds"}), "--in-order"),
        (
            ("time", np.float32(TIMES / 86400 + 737000), {"units": "days since 0001-01-01"}),
            "float64",
        ),
    ],
)
def test_times_that_cannot_be_read(cli, time, word):
    write("run.nc", {"time": time} | Z)
    message = cli.error(f"{FILTER} run.nc")
    assert word in message
    assert "run.nc" in message


def test_files_without_time(cli):
    for index in range(7):
        write(f"step{index + 6}.nc", {"z": ("x", RUN[index])})
    assert "--in-order" in cli.error(f"{FILTER} 'step*.nc'")
    assert "TSTEP" in cli.error("filter 'step*.nc' --in-order -o out.nc")
    write("records.nc", Z)
    write("x.nc", {"z": ("x", RUN[3] + 1)})
    for files in ("'step*.nc'", "records.nc"):
        assert cli.json(f"{FILTER} {files} --in-order --set NEDFI=3 --initial x.nc")["times"] == []
        assert_allclose(read("out.nc").squeeze(), filtered(RUN) + 1, atol=1e-14)


def test_without_time_t_is_still_a_temperature(cli):
    write("run.nc", {"t": Z["z"], "time": ("time", np.arange(7.0))})
    assert cli.json(f"{FILTER} run.nc --in-order")["filtered"] == ["t"]
    assert_allclose(read("out.nc", "t")[0], filtered(RUN), atol=1e-14)


def test_ways_of_naming_files(cli):
    Path("run").mkdir()
    names = [
        str(series(f"run/state [{index}]", RUN[[index]], TIMES[[index]])) for index in range(7)
    ]
    Path("run/log.txt").write_text("not a state")
    Path("list.txt").write_text("\ufeff# states\r\n" + "\r\n".join(names) + "\r\n\r\n")
    for files in ("run", "'run/state*'", "@list.txt", " ".join(map(repr, names))):
        check(cli, files)
    assert cli.json(f"{FILTER} -", stdin="\n".join(names))["filtered"] == ["z"]
    assert "no file matches" in cli.error(f"{FILTER} 'x*.nc'")
    assert "only once" in cli(f"{FILTER} - -n -", status=2).stderr


def test_one_netcdf_file_for_each_variable_with_a_time_of_its_own(cli):
    def variable(name, time, values, height, lat=(1.0, 2), part=slice(None)):
        clock = (time, TIMES[part] / 60, {"units": "minutes since 2020-01-01"})
        field = (f"{time} lat", values[part], {"coordinates": "height"})
        variables = {time: clock, "lat": ("lat", lat), "height": ("", height), name: field}
        write(f"{name}{part.start}.nc", variables, unlimited=time)

    variable("tas", "time", RUN[:, :2], 2.0)
    for part in (slice(4), slice(4, 7)):
        variable("uas", "valid_time", RUN[:, 2:4], 10.0, part=part)
    assert (
        "scalar coordinate height"
        in cli(f"{FILTER} '?as*.nc' --running --set NSTDFI=2 -x uas").stderr
    )
    assert_allclose(read("out.nc", "uas"), RUN[2:5, 2:4])
    cli(f"{FILTER} '?as*.nc'")
    assert_allclose(
        np.hstack([read("out.nc", "tas"), read("out.nc", "uas")]),
        [filtered(RUN[:, :4])],
        atol=1e-14,
    )
    variable("tas", "time", RUN[:, :2], 2.0, lat=(1.0, 3))
    assert "coordinate lat" in cli.error(f"{FILTER} '?as*.nc'")
