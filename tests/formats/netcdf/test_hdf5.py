"""What only HDF5 knows: its chunk indexes, what was never written, and what NetCDF cannot read."""

import subprocess
import sys
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import DFITOOL, TIMES, UNITS, WINDOW, filtered, leftovers, noise, read, series, write

FILTER = f"filter {WINDOW} -O -o out.nc"
RUN = noise(7, 20, 30)


def with_h5py(fields, dimensions=("time", "y", "x"), **options):
    """`fields` maps names to the options of their datasets."""
    with h5py.File("run.nc", "w", **options) as file:
        for name, details in fields.items():
            field = file.create_dataset(name, **details)
            for axis, dimension in enumerate(dimensions):
                if dimension not in file:
                    values = TIMES if dimension == "time" else np.arange(field.shape[axis])
                    file.create_dataset(dimension, data=values).make_scale(dimension)
                field.dims[axis].attach_scale(file[dimension])
        file["time"].attrs["units"] = UNITS


@pytest.mark.parametrize("libver", ["earliest", "v110", "latest"])
@pytest.mark.parametrize("compression", [None, "gzip"])
@pytest.mark.parametrize(
    "limits",
    [
        (2, 7, 20, 30),
        (3, 9, 40, 31),
        (None, 9, 40, 30),
        (2, None, 20, 30),
        (2, 7, 20, None),
        (None, None, 20, 30),
    ],
)
def test_every_kind_of_chunk_index(cli, libver, compression, limits):
    values = np.stack([RUN, RUN + 100])
    details = {"shape": values.shape, "dtype": "f8", "maxshape": limits, "chunks": (1, 1, 10, 30)}
    with_h5py(
        {"z": details | {"compression": compression}}, ("member", "time", "y", "x"), libver=libver
    )
    with h5py.File("run.nc", "a", libver=libver) as file:
        for member, record, row in np.ndindex(2, 7, 2):
            place = member, record, slice(10 * row, 10 * row + 10)
            if (member, record, row) != (1, 2, 0):
                file["z"][place] = values[place]
    values[1, 2, :10] = np.nan
    cli(f"{FILTER} run.nc")
    assert_allclose(read("out.nc")[:, 0], filtered(values.swapaxes(0, 1)), atol=1e-12)


@pytest.mark.parametrize("skipped", [1, 6])
@pytest.mark.parametrize(
    "storage",
    [
        {},
        {"fletcher32": True},
        {"compression": "zstd"},
        {"chunksizes": (1, 2, 2)},
        {"zlib": True, "chunksizes": (1, 7, 11), "fletcher32": True},
    ],
)
def test_what_was_never_written_is_missing_on_every_path(cli, storage, skipped):
    series("run.nc", RUN)
    with netCDF4.Dataset("run.nc", "a") as file:
        for name, dtype in (("a", "f4"), ("b", "i1"), ("count", "i4")):
            field = file.createVariable(
                name, dtype, ("time", "y", "x"), fill_value=False, **storage
            )
            for record in set(range(7)) - {skipped}:
                field[record] = 5
        file["b"].scale_factor = 0.5
    assert cli.json(f"{FILTER} run.nc")["missing"] == {"a": 600, "b": 600}
    tendencies = cli.json("noise run.nc -v a")["runs"][0]["variables"]["a"]["rms_tendency"]
    assert tendencies == [None if skipped in (k, k + 1) else 0 for k in range(6)]
    cli(f"{FILTER} run.nc -v z --running --set NSTDFI=1")
    with netCDF4.Dataset("out.nc") as file:
        for name in ("a", "count"):
            lost = np.ma.getmaskarray(file[name][:]).mean(axis=(1, 2))
            assert lost.tolist() == [record == skipped for record in range(1, 6)]


def test_a_time_that_was_never_written_without_fill_values(cli):
    write("run.nc", {"z": ("time y x", RUN[[0, *range(7)]])})
    with netCDF4.Dataset("run.nc", "a") as file:
        time = file.createVariable("time", "f8", ("time",), fill_value=False, chunksizes=(1,))
        time.units, time[1:] = UNITS, TIMES + 6000
    assert "records 1 have no time" in cli(f"{FILTER} run.nc").stderr
    assert_allclose(read("out.nc")[0], filtered(RUN), atol=1e-14)


@pytest.mark.parametrize("dtype", ["f2", ">f2", np.longdouble])
def test_types_that_netcdf_lacks(dtype):
    with_h5py({"z": {"data": RUN}, "odd": {"data": RUN.astype(dtype)}})
    result = subprocess.run([*DFITOOL, *FILTER.split(), "run.nc"], capture_output=True, text=True)
    assert (result.returncode, leftovers()) == (1, [])
    assert f"odd has the type {np.dtype(dtype).name}" in result.stderr


def test_a_variable_that_the_library_skips_is_named(cli):
    with_h5py({"z": {"data": RUN}, "blob": {"data": np.zeros(RUN.shape, "V4")}})
    assert "Warning: blob has a type" in cli(f"{FILTER} run.nc").stderr


def test_a_sound_file_is_never_called_damaged(cli):
    with_h5py({"z": {"data": RUN, "compression": "lzf"}})
    message = cli.error(f"{FILTER} run.nc")
    assert "z compressed with the filter lzf" in message
    with_h5py({"z": {"data": RUN}})
    with h5py.File("run.nc", "a") as file:
        file["z"].attrs["matrix"] = np.eye(2)
    message += cli.error(f"{FILTER} run.nc")
    assert "sound HDF5" in message
    path = series("run.nc", RUN, format="NETCDF3_CLASSIC", meteo="x")
    path.write_bytes(path.read_bytes().replace(b"meteo", b"m\xe9t\xe9o"))
    message += cli.error(f"{FILTER} run.nc")
    assert "not UTF-8" in message
    assert not any(word in message for word in ("damaged", "truncated", "wait", "free space"))


@pytest.mark.parametrize("block", [512, 8192, 2**20])
def test_a_user_block(cli, block):
    Path("run").mkdir()
    Path("run/states").write_bytes(bytes(block) + series("run.nc", RUN).read_bytes())
    cli(f"{FILTER} run")
    assert_allclose(read("out.nc")[0], filtered(RUN), atol=1e-14)


@pytest.mark.parametrize(("format", "width"), [("NETCDF3_CLASSIC", 4), ("NETCDF3_64BIT_DATA", 8)])
@pytest.mark.parametrize("size", [3, 30_000])
def test_a_classic_file_that_leaves_its_length_open(cli, format, width, size):
    values = noise(7, size)
    data = series("run.nc", values, format=format).read_bytes()
    data = data[: data.index(values[-1].astype(">f8").tobytes()) + values[-1].nbytes]
    Path("run.nc").write_bytes(data[:4] + b"\xff" * width + data[4 + width :])
    cli(f"{FILTER} run.nc")
    assert_allclose(read("out.nc")[0], filtered(values), atol=1e-14)
    assert_array_equal(read("out.nc", "time"), [1800])
    Path("run.nc").write_bytes(Path("run.nc").read_bytes()[:-9])
    assert "truncated" in cli.error(f"{FILTER} run.nc")


@pytest.mark.parametrize("deflated", [False, True])
@pytest.mark.parametrize("command", [FILTER, "noise"])
def test_a_header_that_declares_more_than_the_disk_holds(cli, deflated, command):
    series("run.nc", RUN)
    with netCDF4.Dataset("run.nc", "a") as file:
        file.createDimension("huge", 10**7)
        file.createVariable("big", "f4", ("time", "huge", "huge"), zlib=deflated)
    assert "declares big with 2.8 PB" in cli.error(f"{command} run.nc")


@pytest.mark.parametrize("damage", ["loop of groups", "heap"])
def test_a_crash_or_a_hang_of_the_library_is_an_error(damage):
    with_h5py({"z": {"data": RUN}})
    if damage == "heap":  # free space of no length, through which HDF5 steps for ever
        data = bytearray(Path("run.nc").read_bytes())
        start = data.index(b"GCOL") + 16
        data[start : start + 16] = bytes(16)
        Path("run.nc").write_bytes(data)
    else:
        with h5py.File("run.nc", "a") as file:
            inner = file.create_group("inner")
            inner["again"] = inner
    script = "from dfitool.runtime import crashes; crashes._LEAST_PATIENCE = 1"
    script += "; from dfitool.cli.process import main; main()"
    command = [sys.executable, "-c", script, *FILTER.split(), "run.nc"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (result.returncode, leftovers()) == (1, [])
    # Now and then the library prints a line of its own before it dies.
    assert result.stderr.removeprefix("NClist failure\n").startswith("Error:")
    assert "run.nc" in result.stderr
