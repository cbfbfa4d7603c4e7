"""Attributes stay true, and those that declare a tile or a domain are heeded."""

from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from support import TIMES, WINDOW, attributes_of, noise, series

FILTER = f"filter {WINDOW} -O -o out.nc"
RUN = noise(7, 4)
STALE = {"checksum": "A1B2", "actual_range": [0.0, 1], "MD5": "ff", "data_min": 0.0}


def test_what_describes_the_old_values_is_dropped(cli):
    attributes = STALE | {"long_name": "kept", "vmax": 1e15}
    for index in range(7):
        more = {"n0": ("time x", np.ones((1, 4), "i4"), attributes), "h": ("x", RUN[0], attributes)}
        series(f"{index}.nc", RUN[[index]], TIMES[[index]], attributes, more=more, checksum="C3")

    def whole():
        return [
            name for name in ("z", "n0", "h") if set(STALE) & set(attributes_of("out.nc", name))
        ]

    cli(f"{FILTER} '?.nc'")
    assert attributes_of("out.nc", "z") == {"long_name": "kept", "vmax": 1e15}
    assert "checksum" not in attributes_of("out.nc")
    assert whole() == ["n0", "h"]
    cli(f"{FILTER} '?.nc' --running --set NSTDFI=2")
    assert whole() == ["h"]
    cli(f"{FILTER} '?.nc' --set NEDFI=1 --set LBIAS=true")
    assert whole() == []


def stored_attributes(path, name):
    with h5py.File(path) as file:
        attributes = file[name].attrs
        return {
            key: (attributes.get_id(key).dtype, attributes.get_id(key).shape, repr(attributes[key]))
            for key in attributes
            if key.islower() and not key.startswith(("_", "dfitool", "history"))
        }


def test_bytes_and_types_are_kept_in_netcdf4(cli):
    series("run.nc", RUN, more={"upper/z": ("time x", RUN)})
    with netCDF4.Dataset("run.nc", "a") as file:
        for item in (file, file["upper"], file["z"], file["time"]):
            item.setncatts(
                {"latin": b"\xb0C", "nul": b"a\0b", "utf": "é".encode(), "u": np.uint64(7)}
            )
            item.setncatts({"missing_value": np.float32(1e20), "none": np.empty(0, "i2")})
            item.setncattr_string("string", "one")
            item.setncattr_string("strings", np.array([b"one", b"\xe9"]))
        file.setncattr_string("history", b"M\xe9t\xe9o")
    cli(f"{FILTER} run.nc")
    for name in ("/", "upper", "z", "time"):
        assert stored_attributes("out.nc", name) == stored_attributes("run.nc", name)
        assert len(stored_attributes("out.nc", name)) >= 8
    with h5py.File("out.nc") as file:
        assert file.attrs["history"][0].encode(errors="surrogateescape").endswith(b"\nM\xe9t\xe9o")
    series("run.nc", RUN)
    with netCDF4.Dataset("run.nc", "a") as file:
        file.setncattr_string("strings", np.array([b"one", b"\xe9"]))
    cli(f"{FILTER} run.nc --format classic")
    assert b"one\n\xe9" in Path("out.nc").read_bytes()


@pytest.mark.parametrize("more", ["", "--deflate 1"])
def test_bytes_are_kept_from_a_classic_file(cli, more):
    text = {"units": b"\xb0C", "note": b"a\0b \xff"}
    path = series(
        "run.nc",
        RUN,
        TIMES,
        text,
        format="NETCDF3_CLASSIC",
        history=b"\xe9t\xe9",
        XNCProperties="v",
    )
    path.write_bytes(path.read_bytes().replace(b"XNCP", b"_NCP"))
    cli(f"{FILTER} run.nc {more}")
    assert all(value in Path("out.nc").read_bytes() for value in [*text.values(), b"\n\xe9t\xe9"])
    assert cli.json("noise run.nc")["runs"][0]["variables"]["z"]["units"] == "°C"


@pytest.mark.parametrize(
    ("key", "first", "second"),
    [
        ("GRID_ID", 1, 2),
        ("I_PARENT_START", 30, 31),
        ("WEST-EAST_PATCH_START_UNSTAG", 1, 51),
        ("grid_tile", "1", "2"),
        ("tile_number", 1, 2),
        ("DOMAIN_position_first", [1, 1], [1, 9]),
        ("uuidOfHGrid", "af12", "0b77"),
        ("filename", "RESTART/fv_core.res.tile1.nc", "RESTART/fv_core.res.tile2.nc"),
    ],
)
def test_other_tiles_and_domains_are_refused(cli, key, first, second):
    series("a.nc", RUN[:4], TIMES[:4], **{key: first})
    series("b.nc", RUN[4:], TIMES[4:], **{key: first})
    cli(f"{FILTER} a.nc b.nc")
    series("b.nc", RUN[4:], TIMES[4:], **{key: second})
    message = cli.error(f"{FILTER} a.nc b.nc")
    assert "b.nc and a.nc are different tiles" in message


def test_tiles_that_only_a_name_or_an_axis_declares(cli):
    series("res.tile1.nc", RUN[:4], TIMES[:4])
    series("res.tile2.nc", RUN[4:], TIMES[4:])
    assert "tile in the file's name" in cli.error(f"{FILTER} 'res.*'")
    for name, part, start in (("a.nc", slice(4), 1), ("b.nc", slice(4, 7), 5)):
        axis = ("x", np.arange(4.0), {"domain_decomposition": np.int32([1, 8, start, start + 3])})
        series(name, RUN[part], TIMES[part], more={"x": axis})
    assert "domain_decomposition" in cli.error(f"{FILTER} a.nc b.nc")
