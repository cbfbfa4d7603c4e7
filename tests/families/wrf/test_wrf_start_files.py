"""What is made of WRF's stored history is a file that WRF can start from."""

import re
import shlex
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from stand_in import BEGINS, ENDS, date_text, seconds_of
from support import ROOT, attributes_of, dolph, filtered, read
from wrf_files import (
    WEIGHTS,
    Run,
    write_boundaries,
    write_input,
    write_namelist,
    write_together,
)

OPTION_1 = "filter -n namelist.input leg --initial wrfinput -o out"
IDFI = "idfi -n namelist.input --analysis-run leg --guess-run guessed -o out"
WATER = """
    QVAPOR QCLOUD QRAIN QICE QICE2 QICE3 QSNOW QGRAUP QHAIL CWM QNDROP QNCLOUD QNRAIN QNICE QNICE2
    QNICE3 QNSNOW QNGRAUPEL QNHAIL QNCCN QNWFA QNIFA QVGRAUPEL QVHAIL QZRAIN QZGRAUPEL QZHAIL QZI
    QRIMEF QIR QIB QIR2 QIB2 QVOLI QAOLI QVOLI2 QAOLI2 QVOLI3 QAOLI3 QKE_ADV RE_CLOUD RE_ICE RE_SNOW
"""


@pytest.fixture
def leg():
    """Write the files of a run under dfi_opt=1."""
    write_namelist(option=1)
    write_input("wrfinput")
    write_together("leg", run := Run(0, 6, names=("U", "V", "MU", "MUB", "QCLOUD", "TSK")))
    return run


def test_under_option_1_the_only_wrfinput_is_dated_anew(cli, leg):
    said = cli(OPTION_1).stderr
    assert "must now start at 2020-03-10T12:15:00" in said
    assert "--shifted-boundaries" in said
    assert "would filter" not in said
    assert seconds_of(read("out", "Times")[0]) == 900
    assert read("out", "XTIME") == 15
    attributes = attributes_of("out")
    assert attributes["START_DATE"] == attributes["SIMULATION_START_DATE"] == date_text(900)
    assert (attributes["GMT"], attributes["JULYR"], attributes["JULDAY"]) == (12.25, 2020, 70)
    assert_allclose(read("out", "U")[0], filtered(leg.values, WEIGHTS), atol=1e-6)
    for name in ("TSK", "AL"):
        assert_array_equal(read("out", name), read("wrfinput", name))


def test_the_day_and_the_year_move_on_at_midnight(cli):
    start = 296 * 86400 + 12 * 3600 - 600  # This is 23:50 on the last day of 2020.
    write_namelist(option=1)
    write_input("wrfinput", instant=start)
    write_together("leg", Run(start, 6))
    cli(OPTION_1)
    attributes = attributes_of("out")
    assert (attributes["JULYR"], attributes["JULDAY"]) == (2021, 1)
    assert attributes["GMT"] == pytest.approx(5 / 60)


def test_a_wrfinput_of_another_time_is_refused(cli, leg):
    write_input("wrfinput", instant=300)
    assert "must begin, or else be valid, at" in cli.error(OPTION_1)


def test_a_bias_is_taken_against_the_centre_and_not_the_start(cli, leg):
    assert "must now start" not in cli(f"{OPTION_1} --set LBIAS=true").stderr
    assert_allclose(read("out", "U")[0], filtered(leg.values, WEIGHTS) - leg.values[3], atol=1e-6)


def test_idfi_takes_the_analysis_at_the_start_but_not_the_guess(cli, leg):
    write_together("guessed", guessed := Run(0, 6, seed=1, names=leg.names))
    for more in ("", "--analysis wrfinput"):
        assert "12:00:00" in cli.error(f"{IDFI} --guess wrfinput {more}")
    assert "must now start" in cli(f"{IDFI} --analysis wrfinput").stderr
    expected = guessed.values[3] + filtered(leg.values - guessed.values, WEIGHTS)
    assert_allclose(read("out", "U")[0], expected, atol=1e-6)
    assert attributes_of("out")["START_DATE"] == date_text(900)


@pytest.mark.parametrize("corner", [600, 900, 1200])
def test_shifted_boundaries_begin_with_the_result(cli, leg, corner):
    corners, values = (0, corner, 3600, 7200), (1, 5, -3, 2)
    write_boundaries("wrfbdy", corners, values)
    said = cli(f"{OPTION_1} --boundaries wrfbdy --shifted-boundaries later").stderr
    assert "must be shifted" not in said
    begins, ends = (np.array([*map(seconds_of, read("later", name))]) for name in (BEGINS, ENDS))
    assert [*begins, ends[-1]] == [900, *(time for time in corners if time > 900)]
    assert_array_equal(read("later", "Times"), read("later", BEGINS))
    edge, tendency = (read("later", name)[:, 0, 0] for name in ("MU_BXS", "MU_BTXS"))
    assert_allclose(edge, np.interp(begins, corners, values), atol=1e-5)
    assert_allclose(edge + (ends - begins) * tendency, np.interp(ends, corners, values), atol=1e-5)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--shifted-boundaries later", "go together"),
        ("--boundaries wrfbdy", "go together"),
        ("--boundaries short --shifted-boundaries later", "needed from 2020-03-10_12:15:00"),
        ("--boundaries wrfinput --shifted-boundaries later", "no boundary file"),
        ("--boundaries wrfbdy --shifted-boundaries wrfbdy -O", "input"),
        ("--boundaries wrfbdy --shifted-boundaries later --set NEDFI=2", "is for NEDFI=6"),
    ],
)
def test_boundaries_that_cannot_be_shifted_leave_no_output(cli, leg, flags, said):
    write_boundaries("wrfbdy")
    write_boundaries("short", (0, 900))
    assert said in cli.error(f"{OPTION_1} {flags}")
    assert not Path("out").exists()
    assert not Path("later").exists()


def test_both_time_levels_of_restart_files_are_filtered(cli):
    stems = ("U", "V", "W", "THM", "MU", "PH", "TKE")
    names = [f"{stem}_{level}" for stem in stems for level in (1, 2)]
    run = Run(0, 6, names=(*names, "TSK")).write_frames(stem="wrfrst_d01", FLAG_RESTART=np.int32(1))
    assert cli.json(f"filter {write_namelist(option=1)} history -o out")["filtered"] == names
    for name in names:
        assert_allclose(read("out", name)[0], filtered(run.values, WEIGHTS), atol=1e-6)
    assert attributes_of("out")["SIMULATION_START_DATE"] == date_text(0)


def test_all_moist_and_scalar_fields_are_filtered_and_clipped(cli):
    others = ("QFX", "Q2", "QKE", "QSFC", "SNOW", "SST", "VAR")
    write_together("leg", run := Run(0, 6, names=(*WATER.split(), *others)))
    line = f"filter {write_namelist(option=1)} leg -O -o out"
    assert cli.json(line)["filtered"] == WATER.split()
    for name in WATER.split():
        assert_allclose(read("out", name)[0], filtered(run.values, WEIGHTS).clip(0), atol=1e-6)
    assert cli.json(f"{line} --set dfi_savehydmeteors=1")["filtered"] == ["QVAPOR"]


def test_a_command_need_not_write_what_wrf_recomputes(cli):
    Path("model.py").write_text(
        f"import sys; sys.path[:0] = {[str(ROOT / 'tests'), str(Path(__file__).parent)]}\n"
        "import numpy, stand_in\n"
        "fields = dict.fromkeys('U V MU MUB QCLOUD'.split(), numpy.ones((6, 4, 6)))\n"
        "stand_in.write_states(sys.argv[1], range(300, 2100, 300), fields, GRID_ID=1)\n"
    )
    model = f"{shlex.quote(sys.executable)} model.py {{output}} {{input}} {{dt}} {{steps}}"
    write_input("wrfinput")
    said = cli(f"run {write_namelist(option=1)} wrfinput -o out --model", model).stderr
    assert not re.search(r"Warning.*\bALB?\b", said)
    for name in ("AL", "ALB"):
        assert_allclose(read("out", name), read("wrfinput", name), atol=1e-6)
    expected = 1 + WEIGHTS[0] * (read("wrfinput", "U") - 1)
    assert_allclose(read("out", "U"), expected, atol=1e-6)


@pytest.mark.parametrize("changes", [{"option": 0}, {"dfi_control": None}])
@pytest.mark.parametrize(
    "line", ["filter plain", "filter absent", "idfi --analysis-run plain --guess-run plain"]
)
def test_that_dfi_is_off_is_said_first(cli, changes, line):
    write_together("plain", Run(0, 3))
    message = cli.error(f"{line} {write_namelist(**changes)} -o out")
    assert "DFI is off" in message.splitlines()[0]
    assert "NSTDFI" not in message


def test_the_advice_on_turning_dfi_on_works(cli):
    write_together("plain", run := Run(0, 12))
    line = f"filter {write_namelist(dfi_control=None)} plain -o out"
    advice = " ".join(re.findall(r"--set \w+=\w+", cli(line).stderr))
    result = cli(f"{line} {advice} -O")
    assert "DFI is off" not in result.stderr
    assert_allclose(read("out", "U")[0], filtered(run.values, dolph(300, 6, 3600)), atol=1e-6)
