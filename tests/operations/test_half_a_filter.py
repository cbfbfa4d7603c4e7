"""Nothing is half filtered, averaged into nonsense or lost without a warning that helps."""

import os
import re
import shutil

import numpy as np
import pytest
from grib_files import message, write_messages
from kits import SHAPE
from numpy.testing import assert_allclose, assert_array_equal
from support import TIMES, UNITS, WINDOW, filtered, noise, read, series, write
from tiny_fa import write_fa

FILTER = f"filter {WINDOW} -q -O -o out"
VALUES = noise(7, 4, 5)


def run_of(*names, path="run", times=TIMES, values=VALUES, **standard_names):
    fields = dict.fromkeys(names, ("time y x", values))
    for name, standard_name in standard_names.items():
        fields[name] = ("time y x", values, {"standard_name": standard_name})
    write(path, {"time": ("time", times, {"units": UNITS}), **fields})


def offered(said):
    """Return the flag and the value with which a message ends."""
    return re.findall(r"(?:add|with) (-[vx] (?:'[^']*'|\S+?))(?: to this one)?\.$", said, re.M)[-1]


@pytest.mark.parametrize(
    "pair",
    [
        *("u v", "ua va", "U10 V10", "ugrd vgrd", "svo sd", "vo d", "psi chi", "t lnsp", "ta ps"),
        *("T THM", "MU PH", "THM MU", "U_1 U_2", "U_2 V_2", "MU_1 PH_1", "10u 10v"),
    ],
)
def test_one_of_a_pair(cli, pair):
    first, second = pair.split()
    run_of(first, second, "q")
    said = cli(f"{FILTER} run -v {first}").stderr
    assert f"Filtering {first} but not {second} " in said
    assert not cli(f"{FILTER} run -v {first} {offered(said)}").stderr
    assert_allclose(read("out", second)[0], filtered(VALUES))
    said = cli(f"{FILTER} run -x {first}").stderr
    assert f"Filtering {second} but not {first} " in said
    assert "out of -x" in said


def test_standard_names_pair_fields_too(cli):
    run_of(a="eastward_wind", b="northward_wind", c="air_temperature", e="surface_air_pressure")
    assert "a but not b" in cli(f"{FILTER} run -x b").stderr
    assert "e but not c" in cli(f"{FILTER} run -x c").stderr


def test_whole_pairs_and_diagnostics_bring_no_warning(cli):
    run_of("u", "v", "u10", "v10", "q", "ps", tas="air_temperature")
    for choice in ("", "-v u,v", "-x u10,v10", "-v q", "-x tas", "-v u --set LDFI=false"):
        assert "but not" not in cli(f"{FILTER} run {choice}").stderr
    for command in ("noise", f"jc {WINDOW}"):
        assert "but not" not in cli(f"{command} run -v u").stderr


def test_the_run_lacks_what_the_initial_state_has(cli):
    run_of("u")
    run_of("u", "v", path="initial", times=[1800.0], values=VALUES[:1])
    assert not cli(f"{FILTER} run").stderr
    said = cli(f"{FILTER} run --initial initial").stderr
    assert "u but not v" in said
    assert "run lacks" in said


def test_levels_and_pairs_in_fa(cli):
    names = ["S099TEMPERATURE", "S100TEMPERATURE", "SURFPRESSION"]
    names += ["S099WIND.U.PHYS", "S099WIND.V.PHYS"]
    for step, time in enumerate(TIMES):
        write_fa(f"run{step}", time, dict.fromkeys(names, noise(*SHAPE, seed=step)), 3, 2500)
    line = f"{FILTER} run* -v S0*,SURFPRESSION"
    said = cli(line).stderr
    assert "1 of the 2 levels of S???TEMPERATURE are filtered, and not S100TEMPERATURE" in said
    assert not cli(f"{line} {offered(said)}").stderr
    assert "but not S???WIND.V.PHYS" in cli(f"{FILTER} run* -x *.V.PHYS").stderr
    assert "but not SURFPRESSION" in cli(f"{FILTER} run* -x SURFPRESSION").stderr


def test_pairs_in_grib(cli):
    grid = {"Ni": 5, "Nj": 4}
    for step, time in enumerate(TIMES):
        fields = [message(VALUES[step], time, shortName=name, **grid) for name in ("vo", "d")]
        write_messages(f"run{step}", fields)
    assert "vo but not d" in cli(f"{FILTER} run* -x d").stderr


IDFI = "idfi -q -O -o out --guess guess"


@pytest.fixture
def two_runs():
    run_of("u", "v", "q", path="a")
    run_of("u", "v", "q", path="g", values=2 * VALUES)
    run_of("u", "v", "q", path="guess", times=[1800.0], values=VALUES[:1])


@pytest.mark.parametrize("pair", ["part {} unmarked", "unmarked {} part"])
def test_a_state_filtered_in_part_is_refused_beside_an_unmarked_one(cli, two_runs, pair):
    cli(f"filter {WINDOW} a -x q -o part")
    run_of("u", "v", "q", path="unmarked", times=[1800.0], values=VALUES[1:2])
    line = f"{IDFI} --filtered-analysis {pair.format('--filtered-guess')}"
    said = cli.error(line)
    assert "part was made without filtering q" in said
    cli(f"{line} {offered(said)}")


def test_two_states_that_were_filtered_by_halves(cli, two_runs):
    for name in "ag":
        cli(f"filter {WINDOW} {name} -x v -o f{name}")
    assert "u but not v" in cli(f"{IDFI} --filtered-analysis fa --filtered-guess fg").stderr


@pytest.mark.parametrize("duplicate", [os.symlink, os.link, shutil.copy])
def test_one_input_given_as_both(cli, two_runs, duplicate):
    for name in "ag":
        cli(f"filter {WINDOW} {name} -o f{name}")
    duplicate("a", "a2")
    duplicate("fa", "fa2")
    for line in (
        f"{WINDOW} --analysis-run a --guess-run ",
        "--filtered-analysis fa --filtered-guess f",
    ):
        assert "given twice" in cli(f"{IDFI} {line}a2").stderr
        assert not cli(f"{IDFI} {line}g").stderr


def categories(shape):
    values = np.ones((7, *shape), "f4")
    values[:, -1] = 7
    values[2, -1, -1] = 16
    return values


@pytest.mark.parametrize("shape", [(4, 5), (300, 200)])
@pytest.mark.parametrize("running", ["", "--running"])
def test_an_averaged_category(cli, shape, running):
    values = categories(shape)
    series("run", noise(7, *shape), more={"land use": ("time y x", values)})
    said = cli(f"{FILTER} run {running}").stderr
    assert "land use holds only the whole numbers 1, 7, 16," in said
    assert not cli(f"{FILTER} run {running} {offered(said)}").stderr
    assert_array_equal(read("out", "land use")[0], values[3])


def test_other_whole_numbers_are_no_category(cli):
    rain = np.zeros((7, 40, 50))
    rain[1, -1, -2:] = 0.25, 1
    fields = {
        "zero": 0 * rain,
        "constant": 0 * rain + 3,
        "steady": categories((40, 50))[[2] * 7],
        "rain": rain,
        "pascals": np.rint(1e5 + 300 * noise(7, 40, 50)),
    }
    series("run", rain, more={name: ("time y x", values) for name, values in fields.items()})
    assert not cli(f"{FILTER} run").stderr


def write_steps(lacking, steps=7, **extra):
    for step in range(steps):
        more = {} if step in lacking else {name: ("time y x", [v]) for name, v in extra.items()}
        series(f"run{step}", noise(1, 4, 5, seed=step), [600.0 * step], more=more)


@pytest.mark.parametrize("choice", ["", "-v z", "-x count"])
def test_a_copied_field_that_the_centre_lacks(cli, choice):
    write_steps([3], count=np.ones((4, 5), "i4"), xland=VALUES[0])
    assert "centre lacks count, xland" in cli(f"{FILTER} run* {choice}").stderr
    series("initial", VALUES[:1], [1800.0], more={"xland": ("time y x", VALUES[1:2])})
    assert "centre lacks count, and" in cli(f"{FILTER} run* {choice} --initial initial").stderr
    assert_array_equal(read("out", "xland"), VALUES[1:2])


def test_a_copied_field_does_not_block_a_running_filter(cli):
    write_steps([4], steps=8, count=np.ones((4, 5), "i4"))
    assert "output lacks count" in cli(f"{FILTER} run* --running").stderr
    assert len(read("out")) == 2


def test_the_advice_on_lacking_fields_names_them_all(cli):
    write_steps([3], **{"q": VALUES[0], "cloud water": VALUES[1]})
    said = cli.error(f"{FILTER} run*")
    assert "centre lacks q, cloud water" in cli(f"{FILTER} run* {offered(said)}").stderr
