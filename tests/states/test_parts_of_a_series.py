"""Undated and static files join into states, and an unusable time gives way to another."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import TIMES, UNITS, WINDOW, characters, filtered, noise, read, series, write

FILTER = f"filter {WINDOW} -o out.nc"
U, Q = noise(7, 2, 3), noise(7, 2, 3, seed=1)
OROGRAPHY = noise(2, 3, seed=2)


def restart(path, **fields):
    variables = {name: ("Time yaxis_1 xaxis_1", [values]) for name, values in fields.items()}
    write(path, {"Time": ("Time", [1.0], {"units": "time level"})} | variables, unlimited="Time")


def restarts(name):
    for step in range(7):
        restart(name.format(step=step, part="core"), u=U[step])
        restart(name.format(step=step, part="tracer"), q=Q[step])


@pytest.mark.parametrize("name", ["r{step}.{part}.nc", "r{part}.{step}.nc"])
def test_undated_files_with_different_fields_join(cli, name):
    restarts(name)
    write("rorog.nc", {"orog": ("yaxis_1 xaxis_1", OROGRAPHY)})
    assert "--in-order" in cli.error(f"{FILTER} 'r*.nc'")
    assert sorted(cli.json(f"{FILTER} 'r*.nc' --in-order")["filtered"]) == ["q", "u"]
    np.testing.assert_allclose(read("out.nc", "u")[0], filtered(U))
    np.testing.assert_allclose(read("out.nc", "q")[0], filtered(Q))
    np.testing.assert_array_equal(read("out.nc", "orog"), OROGRAPHY)
    assert cli.json(f"inspect 'r*.nc' --in-order {WINDOW}")["problems"] == []


def test_undated_files_do_not_join_out_of_step(cli):
    restarts("r{step}.{part}.nc")
    Path("r2.tracer.nc").unlink()
    message = cli.error(f"{FILTER} 'r*.nc' --in-order")
    assert "7 of u" in message and "6 of q" in message


@pytest.mark.parametrize("flags", ["", "--in-order", "--time-variable time"])
def test_a_static_file_joins_a_dated_series(cli, flags):
    series("z.nc", U, experiment_id="amip")
    write("orog.nc", {"orog": ("y x", OROGRAPHY)}, experiment_id="piControl")
    report = cli.json(f"{FILTER} orog.nc z.nc {flags}")
    assert report["filtered"] == ["z"] and report["times"] == ["2020-01-01T00:30:00"]
    np.testing.assert_allclose(read("out.nc")[0], filtered(U))
    np.testing.assert_array_equal(read("out.nc", "orog"), OROGRAPHY)


def test_a_static_file_joins_every_state_of_a_running_filter(cli):
    series("z.nc", noise(9, 2, 3), 600.0 * np.arange(9))
    write("orog.nc", {"orog": ("y x", OROGRAPHY)})
    cli(f"{FILTER} orog.nc z.nc --running")
    assert len(read("out.nc")) == 3
    np.testing.assert_array_equal(read("out.nc", "orog"), OROGRAPHY)


def test_a_static_file_must_be_on_the_grid(cli):
    series("z.nc", U, more={"y": ("y", [10.0, 20.0])})
    write("orog.nc", {"orog": ("y x", OROGRAPHY), "y": ("y", [20.0, 10.0])})
    assert "coordinate y" in cli.error(f"{FILTER} orog.nc z.nc")


@pytest.mark.parametrize("name", ["valid_time", "xtime"])
@pytest.mark.parametrize(
    "values, units",
    [(np.full(7, np.nan), UNITS), (np.arange(7.0), "months since 2020-01-01")],
)
def test_an_unusable_time_gives_way(cli, name, values, units):
    series("z.nc", U, more={name: ("time", values, {"units": units})})
    assert cli.json(f"{FILTER} z.nc")["times"] == ["2020-01-01T00:30:00"]


def test_a_time_that_stands_still_gives_way(cli):
    series("z.nc", U, more={"xtime": ("time", np.zeros(7), {"units": UNITS})})
    assert cli.json(f"{FILTER} z.nc")["times"] == ["2020-01-01T00:30:00"]


@pytest.mark.parametrize(
    "units, clock",
    [
        ("months since 2020-01-01", ("time", TIMES, {"units": UNITS})),
        ("steps", ("time n", characters([f"2020-01-01 0{k // 6}:{k % 6}0" for k in range(7)]))),
    ],
)
def test_a_time_of_unknown_meaning_is_offered(cli, units, clock):
    series("z.nc", U, np.arange(7.0), units=units, more={"stamp": clock})
    (flag,) = re.findall(r"--time-variable \w+", cli.error(f"{FILTER} z.nc"))
    assert cli.json(f"{FILTER} z.nc {flag}")["times"] == ["2020-01-01T00:30:00"]


def test_the_chosen_time_need_not_be_in_another_input(cli):
    series("z.nc", U, TIMES + 60, more={"xtime": ("time", TIMES, {"units": UNITS})})
    series("initial.nc", U[[3]], TIMES[[3]])
    line = f"{FILTER} z.nc --initial initial.nc"
    assert "--time-variable xtime" in cli.error(line)
    assert cli.json(f"{line} --time-variable xtime")["times"] == ["2020-01-01T00:30:00"]


def test_the_categories_of_fv3_are_copied(cli):
    names = ("slmsk", "vtype", "stype", "slope")
    for step in range(7):
        restart(
            f"r{step}.nc", tsea=U[step], **dict.fromkeys(names, np.full((2, 3), step % 2 * 2.0))
        )
    assert cli.json(f"{FILTER} r?.nc --in-order")["filtered"] == ["tsea"]
    assert all((read("out.nc", name) == 2).all() for name in names)


def test_a_slope_is_a_field_in_other_models(cli):
    series("z.nc", U, more={"slope": ("time y x", Q)})
    assert cli.json(f"{FILTER} z.nc")["filtered"] == ["z", "slope"]
