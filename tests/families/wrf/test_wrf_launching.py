"""WRF is started in a folder of its own, and judged by what it says."""

import signal
import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import psutil
import pytest
from numpy.testing import assert_allclose
from support import DFITOOL, leftovers, wait_until
from wrf_files import RUN, calls, response, run_folder, winds


def contents(folder):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.iterdir()}


def test_a_folder_of_any_name_is_left_as_it_was(cli):
    folder = run_folder("my run: 12:00 [a-z] (b) {c}")
    written_by_wrf = ("namelist.output", "fort.88", "rsl.out.0000", "wrfout_d01", "wrfrst_d01_x")
    for name in written_by_wrf:
        (folder / name).write_text("of the user's forecast")
    before = contents(folder)
    cli("run -o out", folder / "wrfinput_d01", "--model", f"wrf:{folder}")
    assert contents(folder) == before
    assert leftovers() == []
    assert_allclose(winds("out"), response(7) * winds(folder / "wrfinput_d01"), atol=5e-6)
    for call in calls():
        assert call["links"] == ["HABITS.TBL", "LANDUSE.TBL", "wrf.exe", "wrfinput_d01"]
        soft_limit, hard_limit = call["stack"]
        assert soft_limit == hard_limit


def test_the_launcher_goes_before_the_program(cli):
    run_folder(option=1, habits="mpi")
    Path("hosts").write_text("two nodes")
    Path("mpirun").write_text(
        '#!/bin/sh\necho "$1|$(cat "$2")|$3" > "$STAND_IN_CALLS.words"\nexec "$3"\n'
    )
    Path("mpirun").chmod(0o755)
    cli(f"{RUN} -o out --launcher", "./mpirun 'two words' hosts")
    assert Path("calls.jsonl.words").read_text() == "two words|two nodes|./wrf.exe\n"


@pytest.mark.parametrize("habits", ["", "mpi"])
def test_a_fatal_error_is_ours_although_the_status_is_0(cli, in_process, habits):
    (run_folder(habits=habits) / "LANDUSE.TBL").unlink()
    assert "fatal error: cannot open LANDUSE.TBL\n" in cli.error(f"{RUN} -o out")
    assert not Path("out").exists()
    assert leftovers() == []


@pytest.mark.parametrize(
    ("habits", "said"),
    [
        ("silent", "without saying SUCCESS COMPLETE WRF"),
        ("silent mpi", "| stopping"),
        ("too-few", "wrote 6 of 7 states"),
        ("wrong-times", "Step 1 should be at 2020-03-10T11:55:00"),
    ],
)
def test_a_leg_that_ends_badly_is_refused(cli, in_process, habits, said):
    run_folder(habits=habits)
    assert said in cli.error(f"{RUN} -o out")


@pytest.mark.parametrize(
    ("script", "said"),
    [
        ("echo SUCCESS COMPLETE WRF; exit 3", "exited with status 3"),
        ("echo '--- FATAL CALLED ---'; echo too steep; exit 1", "fatal error: too steep"),
        ("sleep 100", "timed out after --timeout 0.5 s"),
    ],
)
def test_a_status_and_a_timeout_count_as_for_any_command(cli, script, said):
    (run_folder() / "wrf.exe").write_text(f"#!/bin/sh\n{script}\n")
    assert said in cli.error(f"{RUN} --timeout 0.5 -o out")


def test_sigterm_ends_wrf_and_leaves_nothing():
    run_folder(habits="hang")
    with subprocess.Popen([*DFITOOL, *RUN.split(), "-o", "out"]) as process:
        wait_until(calls)
        process.terminate()
    assert process.returncode in (-signal.SIGTERM, 128 + signal.SIGTERM)
    assert not psutil.pid_exists(calls()[0]["pid"])
    assert not Path("out").exists()
    assert leftovers() == []


def test_the_reason_that_comes_before_a_fatal_error_is_shown(cli):
    lines = [
        "---- ERROR: e_we differs",
        "--- FATAL CALLED ---",
        "FATAL CALLED FROM FILE: a",
        "Stop",
    ]
    script = "".join(f"echo '{line}'\n" for line in lines)
    (run_folder() / "wrf.exe").write_text(f"#!/bin/sh\n{script}")
    assert "fatal error: e_we differs Stop\n" in cli.error(f"{RUN} -o out")


def test_a_table_is_never_overwritten_but_an_earlier_output_is(cli, in_process):
    folder = run_folder()
    assert "is an input" in cli.error(f"{RUN} -O -o {folder}/LANDUSE.TBL")
    for _ in range(2):
        cli(f"{RUN} -O -o {folder}/out")


def test_the_log_of_a_job_does_not_outdate_the_legs(cli, in_process):
    folder = run_folder()
    cli(f"{RUN} --workdir legs -o out")
    (folder / "slurm-4.out").write_text("queued")
    assert "Running leg" not in cli(f"{RUN} --workdir legs -O -o out").stderr


@pytest.mark.parametrize("flags", ["", "--set NEDFI=6 --shifted-boundaries later"])
def test_boundaries_of_another_grid_are_refused(cli, flags):
    folder = run_folder()
    for name, latitude in (("wrfinput_d01", 45), ("wrfbdy_d01", 46)):
        with netCDF4.Dataset(folder / name, "a") as file:
            file.CEN_LAT = np.float32(latitude)
    assert "another grid: CEN_LAT is 46" in cli.error(f"{RUN} {flags} -o out")
