"""Through --model wrf:FOLDER, each scheme gives its closed form on the stand-in's oscillators."""

from pathlib import Path

import numpy as np
import pytest
from linear_model import growth
from numpy.testing import assert_allclose, assert_array_equal
from stand_in import BEGINS, CLOUD_PER_SECOND, date_text, seconds_of
from support import attributes_of, read
from test_wrf import by_scipy
from wrf_files import (
    HALF_SPAN,
    RUN,
    STEP,
    calls,
    response,
    run_folder,
    winds,
    write_input,
    write_namelist,
)

pytestmark = pytest.mark.usefixtures("in_process")
INITIAL = "wrf/wrfinput_d01"


def assert_is_scheme(*arguments, **keys):
    assert_allclose(winds("out"), response(*arguments, **keys) * winds(INITIAL), atol=5e-6)


@pytest.mark.parametrize("scheme", range(1, 8))
def test_each_scheme_has_its_closed_form(cli, scheme):
    run_folder()
    said = cli(f"{RUN} --set NEDFI={scheme} -o out").stderr
    assert_is_scheme(scheme)
    assert "would filter" not in said
    assert seconds_of(read("out", "Times")[0]) == (HALF_SPAN if scheme == 6 else 0)
    assert_array_equal(read("out", "TSK"), read(INITIAL, "TSK"))
    assert_allclose(read("out", "AL"), read(INITIAL, "AL"), atol=1e-6)
    seconds_of_physics = HALF_SPAN if scheme in (2, 6, 7) else 0
    cloud = read(INITIAL, "QCLOUD") + CLOUD_PER_SECOND * seconds_of_physics
    assert_allclose(read("out", "QCLOUD"), cloud, atol=5e-6)


@pytest.mark.parametrize(("option", "scheme"), [(1, 6), (2, 2), (3, 7)])
def test_the_scheme_comes_from_dfi_control(cli, option, scheme):
    run_folder(option=option)
    said = cli(f"{RUN} -o out").stderr
    assert_is_scheme(scheme)
    assert "dfi_opt=0" in said
    assert "defaults" not in said


def test_the_namelist_of_n_outranks_the_folders(cli):
    run_folder()
    cli(f"{RUN} {write_namelist(option=2, domains={'time_step': 150})} -o out")
    assert_is_scheme(2, step=150, half_steps=6)


@pytest.mark.parametrize("keys", ["-n fort.4", "--set NEDFI=2 --set TAUS=1200"])
def test_with_dfi_off_the_scheme_comes_from_our_own_keys(cli, keys):
    run_folder(option=0, dfi_control={"dfi_nfilter": 1})
    Path("fort.4").write_text("&NAMDFI NEDFI=2, TAUS=1200. /\n")
    said = cli(f"{RUN} {keys} -o out").stderr
    assert "DFI off" not in said
    assert "DFI is off" not in said
    assert_is_scheme(2, half_steps=2, cutoff=1200)


@pytest.mark.parametrize("changes", [{"option": 0}, {"dfi_control": None}])
def test_with_no_scheme_anywhere_the_defaults_are_taken_and_named(cli, changes):
    run_folder(**changes, domains={"time_step": 900})
    assert "defaults are taken: NEDFI=7" in cli(f"{RUN} -o out").stderr
    assert_is_scheme(7, step=900, half_steps=6, cutoff=10800)


def test_ldfi_off_runs_no_model(cli):
    run_folder(option=0)
    cli(f"{RUN} --set LDFI=false -o out")
    assert not calls()
    assert_array_equal(winds("out"), winds(INITIAL))


def test_a_fractional_step_keeps_its_length_in_both_directions(cli):
    steps = {"time_step": 112, "time_step_fract_num": 1, "time_step_fract_den": 2}
    run_folder(domains=steps)
    cli(f"{RUN} -o out")
    assert_is_scheme(7, step=112.5, half_steps=8)


@pytest.mark.parametrize("scheme", [3, 6, 7])
def test_a_guess_and_a_stored_bias_give_the_incremental_state(cli, scheme):
    run_folder()
    guess = winds(write_input("guess", seed=1))
    unfiltered = guess * growth(HALF_SPAN, 1, 1) if scheme == 6 else guess
    expected = unfiltered + response(scheme) * (winds(INITIAL) - guess)
    keys = f"--model wrf:wrf --set NEDFI={scheme}"
    assert "same boundaries" in cli(f"run {INITIAL} {keys} --guess guess -o out").stderr
    assert_allclose(winds("out"), expected, atol=1e-5)
    cli(f"run guess {keys} --set LBIAS=true -o bias")
    cli(f"run {INITIAL} {keys} --set LINCR=true --bias bias -O -o out")
    assert_allclose(winds("out"), expected, atol=1e-5)


def test_rdfis_filters_wrfs_grids_scale_by_scale(cli):
    run_folder(option=1)
    cli(f"{RUN} --set NTPDFI=2 --set RDFIS=100 --selective-on-grids -o out")
    states = winds(INITIAL) * growth(STEP * np.arange(7.0).reshape(-1, 1, 1), 1, 1)
    keys = {"TSTEP": STEP, "NSTDFI": 3, "NTPDFI": 2, "TAUC": 1800, "RDFIS": 100}
    expected = by_scipy(states.real, 30000, 30000, keys)
    assert np.abs(expected - by_scipy(states.real, 3e6, 3e6, keys)).max() > 1e-3
    assert_allclose(read("out", "U")[0], expected, atol=5e-6)


def test_a_forward_run_alone_comes_with_its_later_boundaries(cli):
    run_folder(option=1)
    assert "must be shifted" in cli(f"{RUN} -o out").stderr
    assert "must be shifted" not in cli(f"{RUN} --shifted-boundaries later -O -o out").stderr
    assert attributes_of("out")["START_DATE"] == date_text(HALF_SPAN)
    assert seconds_of(read("later", BEGINS)[0]) == HALF_SPAN
    assert_allclose(read("later", "MU_BXS"), 0.9, rtol=1e-6)
