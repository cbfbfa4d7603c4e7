"""With --every N only one state in N is filtered, under the weights of a step N times as long."""

import re
from pathlib import Path

import numpy as np
import pytest
from kits import KITS, SHAPE
from linear_model import LinearModel, as_pairs, write_leg
from linear_schemes import factor
from numpy.testing import assert_allclose
from support import UNITS, dolph, filtered, noise, read, series, write

import dfitool
from dfitool.models.command import Command

KEYS = {"TSTEP": 200, "NSTDFI": 9, "TAUS": 3600}
SETTINGS = " ".join(f"--set {key}={value}" for key, value in KEYS.items())
THINNED = f"{SETTINGS} --every 3"
TIMES = 200.0 * np.arange(19)
VALUES = noise(19, 4, 5)
WEIGHTS = dolph(600, 3, 3600)
START = noise(6, 2, seed=1)


def test_the_weights_are_those_of_the_longer_step(cli):
    report = cli.json(f"weights {THINNED}")
    assert_allclose(report["forward"]["weights"], WEIGHTS, atol=1e-12)
    assert (report["every"], report["settings"]["NSTDFI"]) == (3, 9)
    in_python = dfitool.compute_weights(dfitool.configure(overrides=KEYS, every=3))
    assert_allclose(in_python.values, WEIGHTS, atol=1e-12)


def test_the_periods_that_are_said_to_alias_do_pass(cli):
    (alias,) = cli.json(f"weights {THINNED}")["aliases"]
    offsets = 600 * np.arange(-3, 4)
    passed = {key: WEIGHTS @ np.cos(2 * np.pi * offsets / alias[key]) for key in alias}
    ripple = WEIGHTS @ np.cos(2 * np.pi * offsets / 3600)
    assert passed == pytest.approx({"period": 1, "shortest": ripple, "longest": ripple})
    assert re.search(r"10 min +8.57 min +12 min", cli(f"weights {THINNED}").stdout)
    assert cli.json(f"weights {SETTINGS}")["aliases"] == []


def test_the_values_that_an_error_offers_work(cli):
    message = cli.error(f"weights {SETTINGS} --set NSTDFI=12 --every 5")
    assert "--every 4 or --every 6" in message
    for advice in ("--every 4", "--every 6", f"--every 5 {message.split('One fix: ')[1]}"):
        cli(f"weights {SETTINGS} --set NSTDFI=12 {advice}")
    assert "is --every 3." in cli.error(f"weights {SETTINGS} --every 9")  # TAUS is two such steps.


@pytest.mark.parametrize("every", [0, 1.5, True, "2"])
def test_python_refuses_what_is_no_count_of_steps(every):
    with pytest.raises(dfitool.DfiError, match="whole number"):
        dfitool.configure(overrides=KEYS, every=every)


def test_a_ripple_is_reached_with_a_length_that_fits(cli):
    report = cli.json(f"weights {THINNED} --ripple 0.02")
    assert report["settings"]["NSTDFI"] == 15
    assert 0.005 < report["forward"]["ripple"] < 0.02


@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize("flags", ["", "--in-order"])
def test_a_run_may_hold_every_step_or_only_those_that_are_needed(cli, stride, flags):
    if flags:
        for step in range(0, 19, stride):
            write(f"run{step:02}.nc", {"z": ("y x", VALUES[step])})
    else:
        series("run.nc", VALUES[::stride], TIMES[::stride])
    cli(f"filter run*.nc {THINNED} {flags} -o out.nc")
    assert_allclose(read("out.nc").squeeze(), filtered(VALUES[::3], WEIGHTS), atol=1e-12)


def test_a_gap_matters_only_at_a_state_that_is_needed(cli):
    series("sound.nc", np.delete(VALUES, 4, 0), np.delete(TIMES, 4))
    cli(f"filter sound.nc {THINNED} -o out.nc")
    assert_allclose(read("out.nc")[0], filtered(VALUES[::3], WEIGHTS), atol=1e-12)
    series("gappy.nc", np.delete(VALUES, 6, 0), np.delete(TIMES, 6))
    assert "00:20:00" in cli.error(f"filter gappy.nc {THINNED} -o other.nc")


def test_a_thinned_run_without_the_flag_is_told_of_it(cli):
    series("run.nc", VALUES[::3], TIMES[::3])
    assert "--every 3" in cli.error(f"filter run.nc {SETTINGS} -o out.nc")


def test_a_window_can_be_placed_or_slid(cli):
    values = noise(25, 4, 5)
    series("run.nc", values, 200.0 * np.arange(25))
    cli(f"filter run.nc {THINNED} --at 2020-01-01T00:33:20 -o one.nc")
    assert_allclose(read("one.nc")[0], filtered(values[1:20:3], WEIGHTS), atol=1e-12)
    cli(f"filter run.nc {THINNED} --running -o all.nc")
    expected = [filtered(values[first : first + 19 : 3], WEIGHTS) for first in (0, 3, 6)]
    assert_allclose(read("all.nc"), expected, atol=1e-12)
    assert read("all.nc", "time").tolist() == [1800, 2400, 3000]


def test_incremental_dfi_takes_runs_that_are_stored_differently(cli):
    guess = noise(19, 4, 5, seed=3)
    series("a.nc", VALUES, TIMES)
    series("g.nc", guess[::3], TIMES[::3])
    cli(f"idfi --analysis-run a.nc --guess-run g.nc {THINNED} --set NEDFI=6 -o out.nc")
    expected = guess[9] + filtered((VALUES - guess)[::3], WEIGHTS)
    assert_allclose(read("out.nc")[0], expected, atol=1e-12)


def test_a_bias_from_another_thinning_gets_a_warning(cli):
    series("run.nc", VALUES, TIMES)
    line = f"filter run.nc {SETTINGS} --set NEDFI=6"
    cli(f"{line} --set LBIAS=true -o bias.nc")
    line += " --set LINCR=true --bias bias.nc -O -o out.nc"
    assert "other settings: every=1" in cli(f"{line} --every 3").stderr
    assert "other settings" not in cli(line).stderr


@pytest.fixture
def start_file():
    write("a.nc", {"time": ("time", [0.0], {"units": UNITS}), "z": ("time nsp nc2", [START])})


@pytest.mark.parametrize("scheme", range(1, 8))
def test_each_scheme_matches_its_closed_form(start_file, monkeypatch, scheme):
    def run(self, leg, start, output, log):
        stride = leg.every if self._words[0] == "thrifty" else 1
        write_leg(start, output, leg.dt * stride, leg.steps // stride, leg.physics, leg.diffusion)

    monkeypatch.setattr(Command, "run", run)
    configuration = dfitool.configure(overrides=KEYS | {"NEDFI": scheme}, every=3)
    expected = as_pairs((START @ [1, 1j]) * factor(scheme))
    in_memory = dfitool.initialise({"z": START}, LinearModel(), configuration)
    assert_allclose(in_memory["z"], expected, atol=1e-12)
    for number, model in enumerate(["thrifty {input} {output}", "full {input} {output}"]):
        dfitool.run("a.nc", f"{number}.nc", configuration, model=model)
        assert_allclose(read(f"{number}.nc")[0], expected, atol=1e-12)


def test_a_command_is_told_how_seldom_it_may_write(cli, start_file):
    model = "sh -c 'echo {every} {steps} {dt} > told; true {input} {output}'"
    cli.error(f"run a.nc {THINNED} -o out.nc --model", model)
    assert Path("told").read_text() == "3 18 -200\n"


@pytest.mark.parametrize(
    ("scheme", "all_legs", "at_once"), [(1, 8, 8), (2, 11, 7), (6, 7, 7), (7, 14, 7)]
)
def test_plan_counts_the_states_that_must_be_stored(cli, start_file, scheme, all_legs, at_once):
    size = Path("a.nc").stat().st_size
    report = cli.json(f"plan a.nc {THINNED} --set NEDFI={scheme}")
    assert report["disk"] == {"state": size, "all_legs": all_legs * size, "at_once": at_once * size}
    text = cli(f"plan a.nc {THINNED} --set NEDFI={scheme}").stdout
    assert "of disk" in text
    assert "--every 3" in text


def test_plan_takes_no_namelist_for_a_state(cli):
    Path("fort.4").write_text("&NAMDFI NSTDFI=3 /\n")
    assert "-n fort.4" in cli("plan fort.4", status=2).stderr


def test_the_lengths_that_give_openifs_a_whole_minute_suit_the_thinning(cli):
    kit = KITS["grib"]
    for step in range(25):
        kit.write(f"run{step:02}", 20 * step, *noise(2, *SHAPE, seed=step))
    line = "filter run?? --set TSTEP=20 --set TAUS=200 --set NEDFI=6 --every 2 -O -o out"
    offered = re.findall(r"--set NSTDFI=(\d+)", cli(f"{line} --set NSTDFI=8").stderr)
    assert offered == ["6", "12"]
    for half_steps in offered:
        assert "whole minutes" not in cli(f"{line} --set NSTDFI={half_steps}").stderr
