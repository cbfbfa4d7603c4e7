"""The legs of WRF's own DFI and its forecast are told apart in the history that they share."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import SHARED, dolph, filtered, needs_shared, read
from wrf_files import STEP, WEIGHTS, Run, write_namelist, write_together

CASE = SHARED / "wrf/case"
BACKWARD = Run(0, 6, -STEP, seed=1)
FORWARD = Run(-900, 6, seed=2)
FORECAST = Run(0, 8, seed=3)


def assert_is_filtered(run, record=0, first=0):
    expected = filtered(run.values[first : first + 7], WEIGHTS)
    assert_allclose(read("out", "U")[record], expected, atol=1e-6)


@pytest.fixture
def keys():
    return write_namelist()


@pytest.fixture
def overwritten():
    for run in (BACKWARD, FORWARD, FORECAST):
        run.write_frames()


@pytest.mark.parametrize(
    "line",
    [
        "filter history -o out",
        "idfi --analysis-run history --guess-run history --guess history/*12:00:00 -o out",
    ],
)
def test_a_window_from_two_runs_is_refused(cli, keys, overwritten, line):
    message = cli.error(f"{line} {keys}")
    assert "two runs" in message
    assert "11:45:00" in message
    assert "run_* at 0" in message
    assert not Path("out").exists()


def test_what_is_left_of_the_backward_leg_is_passed_over(cli, keys):
    BACKWARD.write_frames()
    FORWARD.write_frames()
    cli(f"filter {keys} history -o out")
    assert_is_filtered(FORWARD)
    assert cli.json(f"inspect {keys} history")["window"]["valid_times"] == ["2020-03-10T12:00:00"]
    cli(f"filter {keys} history --running -O -o out")
    assert len(read("out", "U")) == 1
    assert_is_filtered(FORWARD)


def test_a_backward_leg_that_was_overwritten_is_refused(cli, keys, overwritten):
    assert "without the forward run" in cli.error(f"filter {keys} history --stage backward -o out")


def test_each_leg_is_found_in_a_file_that_all_share(cli, keys):
    write_together("shared", BACKWARD, FORWARD, FORECAST)
    cli(f"filter {keys} shared -o out")
    assert_is_filtered(FORWARD)
    cli(f"filter {keys} shared --stage backward -O -o out")
    assert_is_filtered(BACKWARD)


def test_the_leg_is_preferred_where_the_forecast_covers_its_window_too(cli):
    write_together("shared", Run(-300, 8, seed=3), leg := Run(0, 6))
    cli(f"filter {write_namelist(option=1)} shared -o out")
    assert_is_filtered(leg)


def test_idfi_finds_the_forward_leg_of_both_runs(cli, keys):
    of_guess = Run(-900, 6, seed=4)
    write_together("analysis", BACKWARD, FORWARD, FORECAST)
    write_together("guessed", BACKWARD, of_guess, FORECAST)
    write_together("guess", guess := Run(0, 0, seed=5))
    cli(f"idfi {keys} --analysis-run analysis --guess-run guessed --guess guess -o out")
    expected = guess.values[0] + filtered(FORWARD.values - of_guess.values, WEIGHTS)
    assert_allclose(read("out", "U")[0], expected, atol=1e-6)


def test_running_leaves_out_the_windows_that_mix_runs(cli, keys, overwritten):
    said = cli(f"filter {keys} history --running -o out").stderr
    assert "several runs: 3 windows are left out" in said
    assert len(read("out", "U")) == 3
    for record in range(3):
        assert_is_filtered(FORECAST, record, first=record)


def test_running_takes_each_window_from_its_run_where_runs_share_times(cli, keys):
    write_together("shared", BACKWARD, FORWARD, FORECAST)
    listed = cli.json(f"inspect {keys} shared")["window"]["valid_times"]
    assert [time[-8:] for time in listed] == ["12:00:00", "12:15:00", "12:20:00", "12:25:00"]
    assert cli.json(f"filter {keys} shared --running -o out")["times"] == listed
    assert_is_filtered(FORWARD)
    for first in range(3):
        assert_is_filtered(FORECAST, first + 1, first)


def test_running_and_inspect_say_why_no_window_will_do(cli, keys):
    FORWARD.write_frames()
    Run(0, 3).write_frames()
    assert "two runs" in cli.error(f"filter {keys} history --running -o out")
    assert "two runs" in cli(f"inspect {keys} history").stderr


def test_jc_is_not_taken_across_two_runs(cli):
    FORWARD.write_frames()
    Run(0, 3).write_frames()
    assert "two runs" in cli.error(f"jc {write_namelist(option=1)} history")


def test_times_outranks_a_stale_xtime(cli, keys):
    write_together("leg", FORWARD, xtime=[-1800, *FORWARD.times[1:]])
    assert cli.json(f"filter {keys} leg -o out")["times"] == ["2020-03-10T12:00:00"]
    assert_is_filtered(FORWARD)


@needs_shared
def test_the_recorded_leg_gives_wrfs_own_result(cli):
    initial = CASE / "wrfinput_d01"
    cli("filter -o out -n", CASE / "namelist.input", CASE / "legs", "--initial", initial)
    for name in ("U", "V", "THM", "MU", "PH", "QVAPOR"):
        theirs = read(CASE / "wrfinput_initialized_d01", name)
        change = np.linalg.norm(theirs - read(initial, name))
        assert np.linalg.norm(read("out", name) - theirs) < 1e-3 * change


@needs_shared
def test_the_recorded_forecast_over_the_leg_is_refused(cli):
    files = {
        path.name: path for part in ("legs", "overwritten") for path in (CASE / part).iterdir()
    }
    assert "two runs" in cli.error("filter -o out -n", files.pop("namelist.input"), *files.values())


@needs_shared
def test_the_forward_leg_is_found_in_the_recorded_single_file(cli):
    (history,) = CASE.glob("one_file/wrfout*")
    keys = cli.json("filter -o out -n", CASE / "one_file/namelist.input", history)["settings"]
    _, forward, *_ = np.flatnonzero(read(history, "ITIMESTEP") == 0)
    weights = dolph(keys["RTDFI"], keys["NSTDFI"], keys["TAUS"])
    expected = filtered(read(history, "U")[forward : forward + len(weights)], weights)
    assert_allclose(read("out", "U")[0], expected, atol=1e-5)
