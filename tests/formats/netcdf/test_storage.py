import gzip
import os
import shutil
import struct
import tempfile
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import TIMES, UNITS, WINDOW, attributes_of, filtered, noise, read, series, write

from dfitool import DfiError, Options, configure, filter_files
from dfitool.engine import tiling
from dfitool.formats.netcdf import classic, sources

FILTER = f"filter {WINDOW} -O -o out.nc"
CONFIGURATION = configure(overrides={"TSTEP": 600, "NSTDFI": 3, "TAUS": 3600})
CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
FORMATS = [*CLASSIC, "NETCDF4_CLASSIC", "NETCDF4"]
RUN = noise(7, 3, 5, 4).astype("f4").astype("f8")
TIME = {"time": ("time", TIMES, {"units": UNITS})}


@st.composite
def ways_of_storing(draw, records):
    format = draw(st.sampled_from([*FORMATS, "NETCDF4", "NETCDF4"]))
    axis = draw(st.sampled_from([0, 0, 1, 3]))
    values = np.moveaxis(RUN[records], 0, axis).astype(draw(st.sampled_from(["f4", "f8"])))
    dimensions = ["lev", "y", "x"]
    dimensions.insert(axis, "time")
    storage = {}
    if format not in CLASSIC:
        filters = [
            {},
            {"zlib": True},
            {"zlib": True, "shuffle": False},
            {"fletcher32": True},
            {"compression": "zstd"},
        ]
        storage = dict(draw(st.sampled_from(filters)))
        if draw(st.booleans()):
            storage["chunksizes"] = [
                draw(st.sampled_from([1, 2, size]).map(lambda n, top=size: min(n, top)))
                for size in values.shape
            ]
        if draw(st.booleans()):
            storage["endian"], values = "big", values.astype(values.dtype.newbyteorder(">"))
    variables = {
        "time": ("time", TIMES[records], {"units": UNITS}),
        "odd": ("time", np.zeros(len(records), "i2")),
        "z": (" ".join(dimensions), values, {}, storage),
    }
    can_grow = axis == 0 or format == "NETCDF4"
    return variables, format, draw(st.sampled_from(["time", None])) if can_grow else None


@given(
    st.data(),
    st.permutations(range(7)),
    st.sets(st.integers(1, 6), max_size=2),
    st.sampled_from([1, 7, 20, 1000]),
    st.sampled_from([16, 2**24]),
)
def test_the_same_series_stored_in_many_ways(data, order, cuts, tile_values, held_bytes):
    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        os.chdir(folder)
        filter_files(series("plain", RUN), "expected", CONFIGURATION)
        patch.setattr(tiling, "TILE_VALUES", tile_values)
        patch.setattr(sources, "LARGEST_HELD_BLOCK", held_bytes)
        for index, records in enumerate(np.split(np.array(order), sorted(cuts))):
            write(f"{index}.nc", *data.draw(ways_of_storing(records)))
        filter_files(
            "*.nc", "out", CONFIGURATION, options=Options(threads=data.draw(st.integers(1, 3)))
        )
        result, expected = read("out").squeeze(), read("expected")[0]
        assert_array_equal(result, expected.astype(result.dtype))
        assert_allclose(expected, filtered(RUN), atol=1e-14)
        os.chdir("..")


def test_groups_strings_members_and_user_types(cli):
    more = {
        "upper/z": ("member time x", RUN[:, :2, 0].swapaxes(0, 1)),
        "member": ("member", ["control", "p1"]),
    }
    write("run.nc", TIME | more | {"note": ("time", list("abcdefg")), "title": ("", "run")})
    with netCDF4.Dataset("run.nc", "a") as file:
        file["upper"].comment = "kept"
        lower = file.createGroup("lower")
        lower.createDimension("time", 7)
        lower.createVariable("time", "f8", ("time",)).units = UNITS
        lower["time"][:] = TIMES
        lower.createVariable("z", "f8", ("time", "x"))[:] = RUN[:, 2, 2]
        kind = file.createEnumType("u1", "kind", {"land": 0, "sea": 1})
        file.createVariable("mask", kind, ("x",))[:] = np.uint8([0, 1, 1, 0])
    assert cli.json(f"{FILTER} run.nc -v z")["filtered"] == ["upper/z", "lower/z"]
    assert_allclose(read("out.nc", "upper/z")[:, 0], filtered(RUN[:, :2, 0]), atol=1e-14)
    assert_allclose(read("out.nc", "lower/z")[0], filtered(RUN[:, 2, 2]), atol=1e-14)
    kept = {
        "lower/time": [1800],
        "note": ["d"],
        "title": "run",
        "member": ["control", "p1"],
        "mask": [0, 1, 1, 0],
    }
    assert {name: read("out.nc", name).tolist() for name in kept} == kept
    assert attributes_of("out.nc", "upper") == {"comment": "kept"}
    assert "--format netcdf4" in cli.error(f"{FILTER} run.nc --format classic")


def test_a_field_named_like_a_dimension(cli):
    write("run.nc", TIME | {"w": ("z", [1, 2]), "z": ("time x", RUN[:, 0, 0], {}, {"zlib": True})})
    cli(f"{FILTER} run.nc")
    assert_allclose(read("out.nc")[0], filtered(RUN[:, 0, 0]), atol=1e-14)


def test_packing_that_differs_from_file_to_file(cli):
    stored = np.random.default_rng(0).integers(-30000, 30000, (7, 6)).astype("i2")
    stored[5, 0] = -32767
    scales, offsets = 0.01 * np.arange(1, 8), 280.0 + np.arange(7)
    for index in range(7):
        packing = {
            "scale_factor": scales[index],
            "add_offset": offsets[index],
            "_FillValue": -32767,
        }
        series(
            f"{index}.nc",
            stored[[index]],
            TIMES[[index]],
            packing | {"valid_range": np.int16([-32766, 32767])},
        )
    assert cli.json(f"{FILTER} '?.nc'")["missing"] == {"z": 1}
    expected = filtered(
        np.where(stored == -32767, np.nan, stored * scales[:, None] + offsets[:, None])
    )
    assert_allclose(read("out.nc")[0], expected, rtol=1e-14)
    assert list(attributes_of("out.nc", "z")) == ["_FillValue"]


@pytest.mark.parametrize("size", [1, 2])
def test_unsigned(cli, size):
    top = 256**size - 1
    stored = np.random.default_rng(0).integers(top // 3, top, (7, 6)).astype(f"u{size}")
    stored[1, 1] = top
    packing = {"scale_factor": np.float32(0.5), "_Unsigned": "true", "_FillValue": -1}
    series("run.nc", stored.view(f"i{size}"), TIMES, packing, format="NETCDF3_CLASSIC")
    cli(f"{FILTER} run.nc")
    assert_allclose(
        read("out.nc")[0], filtered(np.where(stored == top, np.nan, stored / 2)), rtol=1e-7
    )


@pytest.mark.parametrize(
    "storage",
    [{"format": "NETCDF3_CLASSIC"}, {"storage": {"zlib": True}}, {"storage": {"fletcher32": True}}],
)
@pytest.mark.parametrize(
    ("attributes", "value"),
    [
        ({"_FillValue": -999.0}, -999),
        ({"_FillValue": 0.0}, -0.0),
        ({"missing_value": 1e20}, 1e20),
        ({"missing_value": np.float32([-1, -2])}, -2),
        ({"missing_value": "-9999"}, -9999),
        ({}, np.nan),
        ({}, np.inf),
        ({}, netCDF4.default_fillvals["f4"]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*missing_value not used")
def test_missing_anywhere_is_missing_even_at_weight_zero(cli, storage, attributes, value):
    values = RUN.astype("f4")
    values[0, 1, 2, 3] = values[4, 0, 0, 0] = value
    series("run.nc", values, TIMES, attributes, **storage)
    assert "2 of 60 values are missing" in cli(f"{FILTER} run.nc --filter blackman").stderr
    with netCDF4.Dataset("out.nc") as file:
        assert np.flatnonzero(np.ma.getmaskarray(file["z"][:])).tolist() == [0, 31]


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("skipped", [2, 6])
def test_a_record_that_was_never_written(cli, format, skipped):
    write("run.nc", TIME | {"x": ("x", [1.0, 2])}, format)
    with netCDF4.Dataset("run.nc", "a") as file:
        field = file.createVariable(
            "z", "f4", ("time", "x"), fill_value=False if format == "NETCDF4" else None
        )
        for record in set(range(7)) - {skipped}:
            field[record] = 1
    assert "never written, in run.nc at 2020-01-01T0" in cli(f"{FILTER} run.nc").stderr
    assert np.isnan(read("out.nc")).all()
    assert "Nothing was written" in cli.error(
        f"filter {WINDOW} run.nc --refuse-missing -o strict.nc"
    )
    assert not Path("strict.nc").exists()


def test_a_result_that_equals_the_fill_value_is_not_lost(cli):
    series("run.nc", np.ones((7, 3)), TIMES, {"_FillValue": 0.0})
    cli(f"{FILTER} run.nc --set NEDFI=1 --set LBIAS=true")
    assert_allclose(read("out.nc"), 0, atol=1e-300)


def test_a_valid_range_hides_nothing(cli):
    series("run.nc", np.abs(RUN), TIMES, {"valid_range": [0.0, 9.0]})
    cli(f"{FILTER} run.nc")
    assert "valid_range" in attributes_of("out.nc", "z")
    cli(f"{FILTER} run.nc --set NEDFI=1 --set LBIAS=true")
    assert_allclose(read("out.nc")[0], filtered(np.abs(RUN)) - np.abs(RUN[3]), atol=1e-14)
    series("run.nc", RUN, TIMES, {"valid_min": 0.0})
    assert f"{(RUN < 0).sum()} input values lie outside" in cli(f"{FILTER} run.nc").stderr
    assert_allclose(read("out.nc")[0], filtered(RUN), atol=1e-14)


VARIABLES = st.lists(
    st.tuples(st.sampled_from(["i1", "i2", "f4", "f8"]), st.booleans(), st.integers(1, 5)),
    min_size=1,
    max_size=4,
)


@given(st.sampled_from(CLASSIC), VARIABLES, st.text("aé ", max_size=6), st.floats(0, 1))
def test_the_classic_header_parser(format, kinds, title, cut):
    variables = {
        f"é{index}": (f"time n{size}", np.full((3, size), index + 1, dtype))
        if has_records
        else (f"n{size}", np.full(size, index + 1, dtype))
        for index, (dtype, has_records, size) in enumerate(kinds)
    }
    data = write("f.nc", variables, format, title=title, numbers=np.int16([1, 2, 3])).read_bytes()
    end = 0
    for name, (offset, stride) in classic.read_extents(Path("f.nc")).items():
        last = np.atleast_2d(variables[name][1])[-1]
        start = offset + 2 * (stride or 0)
        assert (
            data[start : start + last.nbytes] == last.astype(last.dtype.newbyteorder(">")).tobytes()
        )
        end = max(end, start + last.nbytes)
    Path("f.nc").write_bytes(data[: int(cut * (end - 1))])
    with pytest.raises(DfiError, match="truncated"):
        classic.read_extents(Path("f.nc"))


@given(st.integers(4, 250), st.integers(0, 255))
def test_a_damaged_classic_header_never_crashes_the_parser(position, byte):
    data = bytearray(series("f.nc", RUN, format="NETCDF3_CLASSIC").read_bytes())
    data[position] = byte
    Path("f.nc").write_bytes(data)
    try:
        assert all(
            extent.offset <= len(data) for extent in classic.read_extents(Path("f.nc")).values()
        )
    except DfiError as error:
        assert "f.nc" in str(error)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("kept", [0, 30, 3600])
def test_truncated_files(cli, format, kept):
    path = series("run.nc", RUN, format=format)
    path.write_bytes(path.read_bytes()[:kept])
    message = cli.error(f"{FILTER} run.nc")
    assert "run.nc is" in message
    assert "truncated" in message or "cut short" in message


@pytest.mark.parametrize("storage", [{"zlib": True}, {"fletcher32": True}])
@pytest.mark.parametrize("held_bytes", [16, 2**24])
def test_a_damaged_chunk(cli, monkeypatch, storage, held_bytes):
    monkeypatch.setattr(sources, "LARGEST_HELD_BLOCK", held_bytes)
    series("run.nc", RUN, storage=storage | {"chunksizes": (2, 3, 5, 4)})
    with h5py.File("run.nc") as file:
        chunk = file["z"].id.get_chunk_info(1)
    with open("run.nc", "r+b") as file:
        file.seek(chunk.byte_offset + chunk.size // 2)
        file.write(b"\x55" * 4)
    assert "damaged" in cli.error(f"{FILTER} run.nc")


def alike(**changes):
    parts = {
        "shape": (3, 5, 4),
        "units": "m s-1",
        "truncation": 2,
        "lev": [1.0, 2, 3],
        "calendar": "standard",
        "name": "z",
        "lat": 10.0,
    } | changes
    return lambda records: {
        "time": ("time", TIMES[records], {"units": UNITS, "calendar": parts["calendar"]}),
        "lev": ("lev", parts["lev"]),
        "XLAT": ("time y", np.full((len(records), 5), parts["lat"])),
        "t": ("time", np.ones(len(records))),
        parts["name"]: (
            "time lev y x",
            np.ones((len(records), *parts["shape"])),
            {"units": parts["units"], "truncation": parts["truncation"]},
        ),
    }


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"shape": (3, 5, 6)}, "shape of z"),
        ({"units": "km h-1"}, "units"),
        ({"truncation": 3}, "truncation"),
        ({"lev": [3.0, 2, 1]}, "coordinate lev"),
        ({"lat": 10.5}, "coordinate XLAT"),
        ({"calendar": "noleap"}, "calendar"),
        ({"name": "w"}, "-x w"),
    ],
)
def test_files_that_differ_are_refused_by_name(cli, change, word):
    write("first.nc", alike()([0, 1, 2, 3, 4]))
    write("second.nc", alike(**change)([5, 6]))
    message = cli.error(f"{FILTER} first.nc second.nc")
    assert "second.nc" in message
    assert word in message


def test_harmless_differences_are_accepted(cli):
    write("first.nc", alike(lev=[0.1, 2, 3])([0, 1, 2, 3, 4]))
    write(
        "second.nc",
        alike(units="m s**-1", lev=np.float32([0.1, 2, 3]), calendar="proleptic_gregorian")([5, 6]),
    )
    assert cli.json(f"{FILTER} first.nc second.nc")["filtered"] == ["t", "z"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"GRIB\0\0\0\2" + bytes(99), ["GRIB", "damaged"]),
        (struct.pack(">4q", 3072, 16, 0, 22) + bytes(99), ["FA", "truncated"]),
        (gzip.compress(b"CDF\1"), ["gunzip"]),
        (b"just some text", ["not a NetCDF file"]),
    ],
    ids=["grib", "fa", "gzip", "text"],
)
def test_other_formats_are_named(cli, content, words):
    Path("state").write_bytes(content)
    message = cli.error(f"{FILTER} state")
    assert all(word in message for word in words)


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize(
    "name",
    ["file://x/a.nc", "a.nc#mode=zarr", "[red]b\\c %s.nc", "é\n\x1b[2J.nc", "\udcff.nc", " a.nc "],
)
def test_names_are_only_ever_local_paths(cli, format, name):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    shutil.move(series("run.nc", RUN, storage={"zlib": True}, format=format), name)
    folder = Path(f"out {Path(name).name}")
    folder.mkdir()
    result = cli(f"filter {WINDOW}", name, "-o", folder / Path(name).name)
    shutil.move(folder / Path(name).name, "out.nc")
    assert_allclose(read("out.nc")[0], filtered(RUN), atol=1e-14)
    assert attributes_of("out.nc")["history"].isprintable()
    assert result.stderr.strip().isprintable()


def test_a_url_is_not_opened(cli):
    assert "not URLs" in cli.error(f"{FILTER} file:///nowhere/run.nc")


@pytest.mark.parametrize(
    ("name", "dimensions", "attributes"),
    [
        ("hyam", "time lev", {}),
        ("ZNU", "time lev", {"MemoryOrder": "Z"}),
        ("level", "time", {}),
        ("XLAT", "time y", {}),
    ],
)
def test_levels_and_grids_that_are_stored_for_each_time_must_not_change(
    cli, name, dimensions, attributes
):
    values = np.ones([{"time": 7, "lev": 3, "y": 5}[dimension] for dimension in dimensions.split()])
    for status in (0, 1):
        series(
            "run.nc",
            RUN,
            TIMES,
            {"coordinates": "level"},
            more={name: (dimensions, values, attributes)},
        )
        assert (f"coordinate {name}" in cli(f"{FILTER} run.nc", status=status).stderr) == status
        values[5] = 2


def test_fields_that_are_passed_over_are_named(cli):
    more = {
        "ps": ("time y x", RUN[:, 0]),
        "gw": ("time y x", RUN[:, 1]),
        "time1": ("time1", [0.0, 1], {"units": UNITS}),
        "u": ("time1 x", np.ones((2, 4))),
    }
    series("run.nc", RUN, TIMES, {"coordinates": "ps"}, more=more)
    message = cli(f"{FILTER} run.nc --time-variable time").stderr
    assert "ps is named as a coordinate" in message
    assert "u lies on another time axis" in message
    assert "filtered z, gw" in message
