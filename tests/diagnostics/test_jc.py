from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import (
    UNITS,
    WEIGHTS,
    WINDOW,
    attributes_of,
    dolph,
    filtered,
    noise,
    read,
    series,
    write,
)

import dfitool
from dfitool.config.settings import resolve
from dfitool.diagnostics.jc import sub_windows

KEYS = {"TSTEP": 600, "NSTDFI": 3, "TAUS": 3600}
RUN = noise(15, 2, 3, 4)
TIMES = 600.0 * np.arange(15)


def term(window, weights=None):
    departure = window[len(window) // 2] - (
        filtered(window) if weights is None else filtered(window, weights)
    )
    return 0.5 * (departure**2).mean(axis=(1, 2)).sum()


def test_value_with_offset_and_factors(cli):
    series(
        "run.nc", RUN, TIMES, more={"sd": ("time lev y x", 2 * RUN), "svo": ("time lev y x", RUN)}
    )
    Path("fort.4").write_text(
        "&NAMDFI NOFFSETDFI=2, QNORM_ADJUST_DIV=5., QNORM_ADJUST_VOR=9. /\n&NAMVAR ALPHAG=10. /"
    )
    found = cli.json(f"jc run.nc -n fort.4 {WINDOW} --norm svo=0.5")
    one = 10 * term(RUN[2:9])
    assert found["variables"] == pytest.approx({"z": one, "sd": 20 * one, "svo": 0.5 * one})
    assert found["jc"] == pytest.approx(21.5 * one)
    assert "total" in cli(f"jc run.nc {WINDOW}").stdout


def test_sub_windows(cli):
    series("run.nc", RUN[:13], TIMES[:13])
    assert cli.json(f"jc run.nc {WINDOW} --subwindows 2")["jc"] == pytest.approx(
        term(RUN[:7]) + term(RUN[6:13])
    )
    shorter = sum(term(RUN[start : start + 5], dolph(600, 2, 3600)) for start in (0, 4, 8))
    assert cli.json(f"jc run.nc {WINDOW} --subwindows 3")["jc"] == pytest.approx(shorter)
    assert "needs 31 states" in cli.error(f"jc run.nc {WINDOW} --subwindows 5")
    assert "needs 14 states" in cli.error(f"jc run.nc {WINDOW} --set NOFFSETDFI=7")


@pytest.mark.parametrize("parts", [1, 2])
def test_the_gradient_passes_a_finite_difference_test(parts):
    configuration = dfitool.configure(overrides=KEYS | {"NOFFSETDFI": 1, "ALPHAG": 3})
    x, direction = noise(15, 2, 6, 2), noise(15, 2, 6, 2, seed=1)

    def penalty(values):
        return dfitool.jc(
            {"sd": values},
            configuration,
            norms={"sd": 2},
            area_weights={"sd": "sphere"},
            subwindows=parts,
        )

    slope = (penalty(x + 1e-3 * direction).value - penalty(x - 1e-3 * direction).value) / 2e-3
    assert np.sum(penalty(x).gradient["sd"] * direction) == pytest.approx(slope, rel=1e-9)


def test_the_adjoint_is_the_transpose():
    windows = sub_windows(resolve(dfitool.configure(overrides=KEYS | {"NOFFSETDFI": 1})), 15, 2)
    forcings = list(noise(2, 2, 3, 4, seed=1))
    forward = np.sum(np.array(windows.departures(RUN.__getitem__)) * forcings)
    backward = np.sum(RUN * [windows.adjoint(forcings, step) for step in range(15)])
    assert forward == pytest.approx(backward, rel=1e-13)


def test_the_gradient_file_is_the_apis_gradient(cli):
    values = noise(15, 2, 6, 2)
    field = ("time nsp nc2 lev", np.moveaxis(values, 1, 3), {"units": "s-1"})
    write("run.nc", {"time": ("time", TIMES, {"units": UNITS}), "sd": field, "t": ("time", TIMES)})
    found = cli.json(f"jc run.nc {WINDOW} --subwindows 2 -v sd --gradient gradient.nc")
    expected = dfitool.jc(
        {"sd": values},
        dfitool.configure(overrides=KEYS),
        area_weights={"sd": "sphere"},
        subwindows=2,
    )
    assert found["jc"] == pytest.approx(expected.value)
    assert_allclose(
        np.moveaxis(read("gradient.nc", "sd"), 3, 1), expected.gradient["sd"], atol=1e-14
    )
    assert attributes_of("gradient.nc", "sd") == {}
    assert "gradient" in cli.error(f"filter {WINDOW} gradient.nc --set NEDFI=6 -o out.nc")


def test_a_steady_trend_costs_nothing():
    trend = 5 + np.arange(7.0)[:, np.newaxis] * noise(1, 9)
    assert dfitool.jc({"t": trend}, dfitool.configure(overrides=KEYS)).value < 1e-28


def test_a_field_that_the_tangent_linear_leaves_out_is_zero():
    class Forgetful:
        def tangent_linear(self, state, increment, leg):
            return [{}] * leg.steps

        def adjoint(self, state, forcings, leg):
            return {}

    configuration = dfitool.configure(overrides={"TSTEP": 600, "NSTDFI": 3, "TAUS": 3600})
    ones = {"z": np.ones((2, 2))}
    penalty = dfitool.jc_of_increment(ones, ones, Forgetful(), configuration)
    assert penalty.value == pytest.approx(0.5 * WEIGHTS[0] ** 2)
