"""Whatever happens, the old output is intact and no partial file bears its name."""

import os
import resource
import signal
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose
from support import DFITOOL, WINDOW, dolph, filtered, leftovers, noise, read, series, wait_until

from dfitool import DfiError
from dfitool.files import atomic
from dfitool.states.format import Writer

FILTER = [*DFITOOL, "filter", *WINDOW.split(), "-O", "-o", "out.nc"]


def limited(kind, limit):
    return lambda: resource.setrlimit(kind, (limit, limit))


@pytest.fixture(scope="module")
def long_job(tmp_path_factory):
    """Slow to compress."""
    values = np.broadcast_to(noise(1, 300_000).astype("f4"), (60, 300_000))
    path = series(tmp_path_factory.mktemp("long") / "run.nc", values, 600.0 * np.arange(60))
    return [*FILTER, path, "--running", "--deflate", "9", "--threads", "2"]


def begun(command):
    Path("out.nc").write_text("old")
    process = psutil.Popen(command, stderr=subprocess.PIPE, text=True)
    wait_until(lambda: leftovers() and process.num_threads() > 2)
    return process


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_signals(cli, long_job, number):
    process = begun(long_job)
    process.send_signal(number)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == -number
    assert Path("out.nc").read_text() == "old"
    if number == signal.SIGKILL:
        assert leftovers()
        cli("weights --set TSTEP=600 -o weights.nc")  # the next writer clears up
    assert not leftovers()


@pytest.mark.parametrize("more", ["--format classic", "--format netcdf4", "--deflate 1"])
@pytest.mark.parametrize("room", [100, 200_000])
def test_no_room_on_the_disk(more, room):
    series("run.nc", noise(7, 100_000))
    Path("out.nc").write_text("old")
    command = [*FILTER, "run.nc", *more.split()]
    result = subprocess.run(
        command, capture_output=True, text=True, preexec_fn=limited(resource.RLIMIT_FSIZE, room)
    )
    assert result.stderr.startswith("Error: Cannot write out.nc")
    assert len(result.stderr.splitlines()) == 1
    assert (result.returncode, Path("out.nc").read_text(), leftovers()) == (1, "old", [])


def test_a_read_only_folder(cli):
    series("run.nc", noise(7, 3))
    Path("locked").mkdir(0o555)
    folder = "/sys" if os.geteuid() == 0 else "locked"  # modes do not bind root
    assert f"Cannot write {folder}/out.nc" in cli.error(
        f"filter {WINDOW} run.nc -o {folder}/out.nc"
    )


def test_of_two_runs_with_one_target_the_first_to_finish_wins():
    with (
        pytest.raises(DfiError, match="exists"),
        atomic.replacing("out", overwrite=False) as (partial,),
    ):
        partial.write_text("slower")
        atomic.write_bytes("out", b"quicker", overwrite=False)
    assert (Path("out").read_text(), leftovers()) == ("quicker", [])


def test_an_input_that_changes_midway(cli, monkeypatch):
    series("run.nc", noise(7, 3), format="NETCDF3_CLASSIC")
    write = Writer.write

    def write_and_touch(self, piece):
        os.utime("run.nc", ns=(1, 1))
        write(self, piece)

    monkeypatch.setattr(Writer, "write", write_and_touch)
    assert "changed while" in cli.error(f"filter {WINDOW} run.nc -o out.nc")
    assert not Path("out.nc").exists()


def test_2001_files_with_256_descriptors():
    Path("run").mkdir()
    values = noise(2001, 3)
    for index in range(2001):
        options = [
            {"format": "NETCDF3_CLASSIC"},
            {},
            {"format": "NETCDF3_CLASSIC"},
            {"storage": {"fletcher32": True}},
        ][index % 4]
        series(f"run/{index}.nc", values[[index]], [600.0 * index], **options)
    command = [*FILTER, "run", "--set", "NSTDFI=1000", "--set", "TAUS=600000"]
    subprocess.run(command, check=True, preexec_fn=limited(resource.RLIMIT_NOFILE, 256))
    assert_allclose(read("out.nc")[0], filtered(values, dolph(600, 1000, 600000)), atol=1e-10)
