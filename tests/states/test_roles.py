"""Which variables are filtered, which are copied, and what the user is told of it."""

import h5py
import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    SHARED,
    TIMES,
    UNITS,
    WINDOW,
    attributes_of,
    filtered,
    needs_shared,
    noise,
    read,
    series,
    write,
)

FILTER = f"filter {WINDOW} -O -o out.nc"
RUN, OTHER = noise(7, 3, 4), noise(7, 3, 4, seed=1)
WRF = {"MemoryOrder": "XY "}
COUNTER = ("time y x", np.zeros((7, 3, 4), "i4"))


def with_field(name, attributes, more=(), **options):
    return series(
        "run.nc", RUN, more={name: ("time y x", OTHER, attributes), **dict(more)}, **options
    )


def warnings_of(result):
    return [line for line in result.stderr.splitlines() if line.startswith("Warning")]


@pytest.mark.parametrize(
    ("name", "attributes", "options"),
    [
        ("mask", {"flag_values": [0.0, 1.0]}, {}),
        ("bits", {"flag_masks": [1.0, 2.0]}, {}),
        ("lsm", {"standard_name": "land_binary_mask"}, {}),
        ("LU_INDEX", WRF, {}),
        ("XLAND", {}, {}),
        ("SEAICE", WRF, {}),
        ("SNOWC", {}, {"TITLE": " OUTPUT FROM WRF V4.7.1 MODEL"}),
        ("NEW", WRF | {"description": "DOMINANT CROP CATEGORY", "units": ""}, {}),
        ("RAINNC", WRF, {"BUCKET_MM": 100.0}),
        ("ACLWUPTC", WRF, {"BUCKET_J": 1e9, "BUCKET_MM": -1.0}),
        ("rainc", {}, {"more": {"i_rainc": COUNTER}}),
        ("PREC_ACC_NC", WRF, {}),
        ("d", {"standard_name": "wind_from_direction"}, {}),
        ("w", {"standard_name": "sea_water_velocity_to_direction", "units": "degree"}, {}),
        ("WDIR10", {"units": "Degree true"}, {}),
        ("mwd", {"units": "degrees"}, {}),
        ("WD", {"units": "degrees (0-360)"}, {}),
        ("wdir", {"units": "degrees from N (0=N)"}, {}),
        ("dir10", {"units": "degrees-true"}, {}),
        ("wind_dir", {"units": "degrees from north"}, {}),
        ("wdir", {"units": "degrees_north"}, {}),
        ("a", {"units": "deg", "long_name": "Mean wave direction"}, {}),
    ],
)
def test_what_must_not_be_averaged(cli, name, attributes, options):
    with_field(name, attributes, **options)
    (warning,) = warnings_of(cli(f"{FILTER} run.nc"))
    assert name in warning
    assert_array_equal(read("out.nc", name)[0], OTHER[3])
    assert not warnings_of(cli(f"{FILTER} run.nc -x {name}"))
    assert not warnings_of(cli(f"{FILTER} run.nc -v z,{name}"))
    assert_allclose(read("out.nc", name)[0], filtered(OTHER), atol=1e-14)
    assert not [key for key in attributes_of("out.nc", name) if key.startswith("flag_")]


@pytest.mark.parametrize(
    ("name", "attributes", "options"),
    [
        ("area", {}, {}),
        ("Area", {"units": "m2"}, {}),
        ("w", {"units": "degrees from north"}, {}),
        ("w", {"units": "m from surface"}, {}),
        ("w", {"units": "K from 273.15"}, {}),
        ("w", {"units": "days since snowfall"}, {}),
        ("swdir", {"units": "W m-2"}, {}),
        ("w", {"units": "K", "flag_comment": "see qc"}, {}),
        ("w", {"units": "m/s", "standard_name": "velocity_in_x_direction"}, {}),
        ("tdir", {"units": "degrees C"}, {}),
        ("dir_rate", {"units": "degrees s-1"}, {}),
        ("dir_rate", {"units": "degree / hour"}, {}),
        ("dirspr", {"units": "degree"}, {}),
        ("zenith", {"units": "degree"}, {}),
        ("SEAICE", {}, {}),
        ("RAINNC", WRF, {"BUCKET_MM": -1.0, "more": {"I_RAINNC": COUNTER}}),
        ("LANDUSEF", WRF | {"description": "LANDUSE FRACTION BY CATEGORY"}, {}),
    ],
)
def test_what_only_looks_like_something_else(cli, name, attributes, options):
    with_field(name, attributes, **options)
    assert not warnings_of(cli(f"{FILTER} run.nc"))
    assert_allclose(read("out.nc", name)[0], filtered(OTHER), atol=1e-14)


def test_held_fields_come_from_the_initial_state_and_all_are_named_at_once(cli):
    names = [f"mask{index}" for index in range(20)]
    flags = {"flag_values": [0.0, 1.0]}
    series("run.nc", RUN, more=dict.fromkeys(names, ("time y x", OTHER, flags)))
    series("x.nc", RUN[:1], [1800.0], more=dict.fromkeys(names, ("time y x", OTHER[:1], flags)))
    (warning,) = warnings_of(cli(f"{FILTER} run.nc --initial x.nc -q"))
    assert ", ".join(names) in warning
    assert_array_equal(read("out.nc", "mask7"), OTHER[:1])
    cli(f"{FILTER} run.nc --initial x.nc --set LBIAS=true")
    assert not read("out.nc", "mask7").any()


@needs_shared
def test_a_real_wrf_history_file(cli):
    result = cli(
        "filter --set NSTDFI=1 --set NEDFI=6 --set TAUS=40000 -o out.nc",
        SHARED / "wrf" / "wrfout_3h.nc",
    )
    (warning,) = warnings_of(result)
    assert "SEAICE, SNOWC, XICEM, XLAND (each is a category" in warning
    assert "ITIMESTEP" in result.stderr


def one_file_a_step(more, time_dimension=""):
    for index in range(7):
        time = (
            time_dimension,
            TIMES[[index]] if time_dimension else TIMES[index],
            {"units": UNITS},
        )
        z = (f"{time_dimension} y x", RUN[[index]] if time_dimension else RUN[index])
        write(f"{index}.nc", {"time": time, "z": z} | more(index))


def test_area_under_a_scalar_time(cli):
    one_file_a_step(lambda k: {"area": ("y x", OTHER[k], {"units": "1"})})
    assert cli.json(f"{FILTER} '?.nc'")["filtered"] == ["z", "area"]
    one_file_a_step(lambda k: {"area": ("y x", OTHER[k], {"units": "m2"})})
    assert "name it in -v" in cli.error(f"{FILTER} '?.nc'")
    cli(f"{FILTER} '?.nc' -v area")
    assert_allclose(read("out.nc", "area"), filtered(OTHER), atol=1e-14)
    one_file_a_step(lambda k: {"area": ("y x", OTHER[0], {"units": "m2"})})
    cli(f"{FILTER} '?.nc' --set NEDFI=1 --set LBIAS=true")
    assert_array_equal(read("out.nc", "area"), OTHER[0])


def test_a_field_called_area_does_not_weight_the_diagnostics(cli):
    with_field("area", {})
    found = cli.json("noise run.nc -v z")["runs"][0]["variables"]["z"]["mean_abs_tendency"]
    assert_allclose(found, 6 * np.abs(np.diff(RUN, axis=0)).mean(axis=(1, 2)))


@pytest.mark.parametrize(
    ("dimensions", "attributes"),
    [("y x", {"standard_name": "area"}), ("y x", {"units": "1"}), ("time y x", {"units": "m2"})],
)
def test_a_constant_area_weights_the_diagnostics(cli, dimensions, attributes):
    area = np.exp(OTHER[0])
    stored = np.broadcast_to(area, RUN.shape) if "time" in dimensions else area
    series("run.nc", RUN, more={"area": (dimensions, stored, attributes)})
    found = cli.json("noise run.nc -v z")["runs"][0]["variables"]["z"]["mean_abs_tendency"]
    assert_allclose(found, 6 * np.tensordot(np.abs(np.diff(RUN, axis=0)), area / area.sum()))


def test_options_that_name_a_copied_field_are_no_error(cli):
    with_field("wdir", {"units": "degrees"})
    assert "not clipped" in cli(f"{FILTER} run.nc --non-negative z,wdir").stderr
    assert_array_equal(read("out.nc", "wdir")[0], OTHER[3])
    assert list(cli.json(f"jc {WINDOW} run.nc --norm wdir=2")["variables"]) == ["z"]


def test_whatever_else_varies_gets_a_note(cli):
    one_file_a_step(
        lambda k: {
            "count": ("time", np.int32([k])),
            "ps": ("y x", OTHER[k]),
            "cell_area": ("time y x", OTHER[[k]]),
            "melted": ("time y x", OTHER[[k]], {"units": "days since 2019-01-01"}),
            "orography": ("y x", OTHER[0]),
            "MAPFAC_M": ("time y x", OTHER[:1], WRF),
        },
        "time",
    )
    note = cli(f"{FILTER} '?.nc'").stderr.splitlines()[0]
    assert all(f" {name} " in note for name in ("count", "ps", "cell_area", "melted")), note
    assert "orography" not in note
    assert "MAPFAC_M" not in note
    assert "ps" not in cli(f"{FILTER} '?.nc' -x ps").stderr


@pytest.mark.parametrize("writer", ["netCDF4", "deflated", "classic", "h5py"])
@pytest.mark.parametrize("dtype", ["c8", "c16"])
def test_complex_fields(cli, writer, dtype):
    values = (RUN + 1j * OTHER).astype(dtype)
    series("run.nc", RUN, format="NETCDF3_CLASSIC" if writer == "classic" else "NETCDF4")
    if writer == "h5py":
        with h5py.File("run.nc", "a") as file:
            field = file.create_dataset("c", data=values)
            for axis, name in enumerate(("time", "y", "x")):
                field.dims[axis].attach_scale(file[name])
    else:
        with netCDF4.Dataset("run.nc", "a", auto_complex=True) as file:
            file.createVariable("c", dtype, ("time", "y", "x"), zlib=writer == "deflated")[:] = (
                values
            )
    smooth = filtered(values.real) + 1j * filtered(values.imag)
    for more, expected in (
        ("", smooth),
        ("--running", smooth),
        ("-x c", values[3]),
        ("--set NEDFI=1 --set LBIAS=true", smooth - values[3]),
    ):
        cli(f"{FILTER} run.nc {more}")
        with netCDF4.Dataset("out.nc", auto_complex=True) as file:
            assert file["c"].dtype == dtype
            assert_allclose(file["c"][0], expected, atol=3e-7 if dtype == "c8" else 1e-14)
    assert "no sign" in cli.error(f"{FILTER} run.nc --non-negative c")


@pytest.mark.parametrize("root_time", [None, "counter", "dated"])
def test_groups_with_time_dimensions_of_their_own(cli, root_time):
    time = {"time": ("time", TIMES, {"units": UNITS} if root_time == "dated" else {})}
    write("run.nc", time if root_time else {})
    with netCDF4.Dataset("run.nc", "a") as file:
        for name, values in (("air", RUN), ("sea", OTHER)):
            group = file.createGroup(name)
            group.createDimension("time", None if name == "air" else 7)
            group.createDimension("x", 4)
            group.createVariable("t", "f8", ("time", "x"))[:] = values[:, 0]
    cli(f"{FILTER} run.nc --in-order")
    assert_allclose(read("out.nc", "air/t"), [filtered(RUN[:, 0])], atol=1e-14)
    assert_allclose(read("out.nc", "sea/t"), [filtered(OTHER[:, 0])], atol=1e-14)


def test_a_bias_made_without_a_field_called_area_still_serves(cli):
    with_field("area", {})
    cli(f"filter {WINDOW} run.nc --set NEDFI=1 --set LBIAS=true -x area -o bias.nc")
    result = cli(f"{FILTER} run.nc --set NEDFI=1 --set LINCR=true --bias bias.nc")
    assert "without filtering area" in result.stderr
    assert_allclose(read("out.nc")[0], RUN[3], atol=1e-14)
    assert_array_equal(read("out.nc", "area")[0], OTHER[3])


def test_a_counter_called_n_is_no_wavenumber(cli):
    for step in range(7):
        write(f"{step}.nc", {"z": ("x", noise(3, seed=step)), "n": ("x", np.full(3, step, "i4"))})
    cli(f"filter ?.nc {WINDOW} --in-order -o out.nc")
    assert read("out.nc", "n").tolist() == [3, 3, 3]
