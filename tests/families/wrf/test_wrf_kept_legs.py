"""Under --workdir, a leg of WRF's is used again only while all that it read is unchanged."""

import subprocess
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from support import DFITOOL
from wrf_files import (
    RUN,
    RUN_NESTS,
    calls,
    run_folder,
    winds,
    write_boundaries,
    write_input,
    write_namelist,
)

pytestmark = pytest.mark.usefixtures("in_process")
KEPT = f"{RUN} --workdir legs -O -o out"

CHANGES = {
    "table": lambda: Path("wrf/LANDUSE.TBL").write_text("forest\n"),
    "new table": lambda: Path("wrf/URBPARM.TBL").write_text("town\n"),
    "lost table": lambda: Path("wrf/SPARE.TBL").unlink(),
    "program": lambda: Path("wrf/wrf.exe").write_text("#!/bin/sh\n"),
    "namelist": lambda: write_namelist("wrf/namelist.input", 1, physics={"radt": 5}),
    "boundaries": lambda: write_boundaries("wrf/wrfbdy_d01", values=(1, 2)),
    "input": lambda: write_input("wrf/wrfinput_d01", seed=1),
}


def test_legs_are_used_again_and_the_note_names_the_files(cli):
    run_folder()
    cli(KEPT)
    first = winds("out")
    Path("wrf/wrfout_d01_2020-03-10_12:00:00").write_text("of the user's forecast")
    said = cli(KEPT).stderr
    assert len(calls()) == 2
    assert_array_equal(winds("out"), first)
    for name in ("wrf.exe", "namelist.input", "wrfbdy_d01", "LANDUSE.TBL", "--depends"):
        assert name in said


@pytest.mark.parametrize("change", CHANGES)
def test_a_leg_runs_again_after_a_change_in_the_folder(cli, change):
    (run_folder(option=1) / "SPARE.TBL").write_text("unread\n")
    cli(KEPT)
    CHANGES[change]()
    assert "Running leg forward (6 steps of 300 s) again" in cli(KEPT).stderr
    assert len(calls()) == 2


@pytest.mark.parametrize("flags", ["--dfi-boundaries fixed", "-n other.nl", "--boundaries other"])
def test_a_leg_runs_again_under_other_options(cli, flags):
    run_folder(option=1)
    write_namelist("other.nl", 1, physics={"radt": 5})
    write_boundaries("other", values=(1, 2))
    cli(KEPT)
    cli(f"{KEPT} {flags}")
    assert len(calls()) == 2


def test_a_leg_runs_again_when_only_a_nests_input_has_changed(cli):
    run_folder(option=1, max_dom=2)
    line = f"{RUN_NESTS} --workdir legs -O -o wrf/out_{{domain}}"
    cli(line)
    cli(line)
    assert len(calls()) == 1
    write_input("wrf/wrfinput_d02", 2, seed=1)
    cli(line)
    assert len(calls()) == 2


def test_dfitools_own_files_in_the_folder_outdate_no_leg():
    folder = run_folder(option=1)
    line = "run wrfinput_d01 --model wrf:. --workdir legs -O -o start --shifted-boundaries later"
    for _ in range(2):
        with open(folder / "dfi.log", "w") as log:
            subprocess.run([*DFITOOL, *line.split()], cwd=folder, stderr=log, check=True)
    assert "is not run again" in (folder / "dfi.log").read_text()
    assert len(calls()) == 1


def test_the_folder_of_a_failed_leg_stays_and_the_next_run_recovers(cli):
    folder = run_folder(option=1, habits="silent")
    cli.error(KEPT)
    assert list(Path("legs").glob("leg-forward/*/run/namelist.input"))
    (folder / "HABITS.TBL").write_text("")
    cli(KEPT)
    assert not list(Path("legs").glob("leg-forward/*/run"))
    assert (folder / "LANDUSE.TBL").exists()
