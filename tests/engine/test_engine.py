import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from kits import KITS, SHAPE
from numpy.testing import assert_allclose, assert_array_equal
from support import DFITOOL, TIMES, UNITS, WINDOW, filtered, noise, read, series, wait_until, write

from dfitool.engine import cluster, tiling
from dfitool.formats.netcdf import locate
from dfitool.operations.steps.inputs import headers_of
from dfitool.states.format import Writer

FILTER = f"filter {WINDOW} -O -o out.nc"


@pytest.mark.parametrize(
    ("options", "source"),
    [
        ({"format": "NETCDF3_64BIT_DATA"}, "Flat"),
        ({"unlimited": None}, "Flat"),
        ({}, "Chunked"),
        ({"storage": {"zlib": True}}, "Chunked"),
        ({"storage": {"compression": "zstd"}}, "Library"),
    ],
)
def test_common_storage_takes_the_fast_path(options, source):
    header = headers_of(series("run.nc", noise(7, 3, 4), **options))[0]
    assert type(locate.locate(header, ["z"])["z"]).__name__ == source


def test_any_number_of_threads_gives_the_same_bits(cli):
    values = noise(7, 10, 250_000).astype("f4")
    values[2, 5, 77] = np.nan
    series("run.nc", values, storage={"zlib": True, "complevel": 1, "chunksizes": (1, 1, 50_000)})
    cli(f"{FILTER} run.nc --threads 1")
    expected = read("out.nc")
    assert_allclose(expected[0], filtered(values), atol=2e-7)
    cli(f"{FILTER} run.nc --threads 5")
    assert read("out.nc").tobytes() == expected.tobytes()
    result = subprocess.run(
        [*DFITOOL, *FILTER.split(), "run.nc", "--threads", "3"], capture_output=True, text=True
    )
    assert "1 of 2500000 values are missing" in result.stderr
    assert read("out.nc").tobytes() == expected.tobytes()
    subprocess.run(
        [*DFITOOL, *FILTER.split(), "run.nc", "--threads=2", "--format=classic"], check=True
    )
    assert_array_equal(read("out.nc"), expected)


def test_running_reads_each_state_once(cli, monkeypatch):
    values = noise(50, 6, 1000)
    series("run.nc", values, 600.0 * np.arange(50))
    sizes, preadv = [], os.preadv
    monkeypatch.setattr(tiling, "TILE_VALUES", 2500)
    monkeypatch.setattr(
        os, "preadv", lambda *arguments: sizes.append(done := preadv(*arguments)) or done
    )
    monkeypatch.setattr("dfitool.kernel.weighted_sum.compiled", None)  # its reads are not seen
    cli(f"{FILTER} run.nc --running")
    assert sum(sizes) == values.nbytes


@pytest.mark.parametrize("variant", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_files_of_one_structure_are_parsed_once_and_refused_as_ever(cli, variant):
    values = noise(7, 60, 5)

    def state(k, units="K", x=0.0):
        fields = {f"f{n}": ("time x", values[k, [n]], {"units": units}) for n in range(60)}
        time = ("time", TIMES[[k]], {"units": UNITS})
        write(f"s{k}.nc", {"time": time, "x": ("x", x + np.arange(5)), **fields}, format=variant)
        return f"s{k}.nc"

    headers = headers_of(list(map(state, range(7))))
    assert [bool(header.known) for header in headers] == [False] + [True] * 6
    cli(f"{FILTER} s?.nc")
    assert_allclose([read("out.nc", f"f{n}")[0] for n in range(60)], filtered(values), atol=1e-14)
    for change, said in (({"units": "m"}, "units"), ({"x": 1.0}, "coordinate x")):
        state(5, **change)
        assert said in cli.error(f"{FILTER} s?.nc")
    os.truncate(state(5), os.path.getsize("s5.nc") - 8)
    assert "s5.nc is truncated" in cli.error(f"{FILTER} s?.nc")


def test_a_chunk_larger_than_a_tile(cli, monkeypatch):
    monkeypatch.setattr(tiling, "_LARGEST_TILE", 70)
    values = noise(7, 5, 9, 11)
    series("run.nc", values, storage={"zlib": True, "chunksizes": (1, 4, 9, 11)})
    cli(f"{FILTER} run.nc")
    assert_allclose(read("out.nc")[0], filtered(values), atol=1e-14)


@pytest.mark.parametrize("order", ["h5py, netCDF4", "netCDF4, h5py"])
def test_both_hdf5_libraries_in_either_order(order):
    values = noise(7, 3, 4)
    series("run.nc", values, TIMES, storage={"zlib": True})
    script = f"import {order}; from dfitool.cli.process import main; main()"
    subprocess.run([sys.executable, "-c", script, *FILTER.split(), "run.nc"], check=True)
    assert_allclose(read("out.nc")[0], filtered(values), atol=1e-14)


@pytest.fixture
def dask_cluster(tmp_path):
    """A real scheduler and two worker processes on loopback, in another working folder."""
    distributed = pytest.importorskip("distributed")
    (tmp_path / "dask").mkdir()
    common = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", "scheduler.json"]
    with ExitStack() as stack:

        def start(*words):
            command = [sys.executable, "-m", "dask", *words, *common]
            process = stack.enter_context(
                subprocess.Popen(command, cwd="dask", stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0", "--dashboard-address", "127.0.0.1:0")
        workers = [
            start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", ".")
            for _ in range(2)
        ]
        wait_until(Path("dask/scheduler.json").exists)
        with distributed.Client(
            scheduler_file="dask/scheduler.json", set_as_default=False
        ) as client:
            client.wait_for_workers(2, timeout=60)
            address = client.scheduler.address
        yield address, workers


def test_a_cluster_gives_the_same_bits_though_a_worker_is_killed(cli, monkeypatch, dask_cluster):
    address, workers = dask_cluster
    values = noise(9, 40, 55, 2)
    attributes = {"CDI_grid_type": "spectral", "truncation": 9}
    series(
        "run.nc",
        values,
        600.0 * np.arange(9),
        attributes,
        {"zlib": True, "chunksizes": (1, 1, 55, 2)},
    )
    monkeypatch.setattr(tiling, "TILE_VALUES", 100)
    monkeypatch.setattr(cluster, "SUBMISSION_VALUES", 100)
    lines = [
        f"{FILTER} run.nc --running",
        f"{FILTER} run.nc --set NEDFI=6 --set LBIAS=T --set NTPDFI=2 --set RDFIS=99",
    ]
    expected = [cli(line) and read("out.nc") for line in lines]
    write, written = Writer.write, []

    def write_and_kill(self, piece):
        written.append(piece)
        if len(written) == 30:
            workers[0].kill()
        write(self, piece)

    monkeypatch.setattr(Writer, "write", write_and_kill)
    for line, result in zip(lines, expected, strict=True):
        cli(f"{line} --scheduler {address}")
        assert_array_equal(read("out.nc"), result)
    assert [worker.poll() is None for worker in workers] == [False, True]
    cli(f"{lines[1]} --scheduler {address} --format classic")
    assert_array_equal(read("out.nc"), expected[1])
    for name, kit in KITS.items():
        Path(name).mkdir()
        for k, time in enumerate(TIMES):
            kit.write(f"{name}/{k}", time, *noise(2, *SHAPE, seed=k))
        cli(f"filter {WINDOW} {name} -O -o here")
        cli(f"filter {WINDOW} {name} -O -o there --scheduler {address}")
        assert_array_equal(kit.read("there", kit.field), kit.read("here", kit.field))


def test_a_bad_scheduler_address(cli):
    series("run.nc", noise(7, 3))
    assert "No Dask scheduler" in cli.error(f"{FILTER} run.nc --scheduler nonsense://127.0.0.1:1")
