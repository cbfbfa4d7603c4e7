from pathlib import Path

import netCDF4
import numpy as np
import pytest
import scipy.signal
from numpy.testing import assert_allclose
from support import bifourier, bifourier_grid, noise, read, series

from dfitool.spectral.bifourier import BiFourier, elliptic_truncation

M, N = elliptic_truncation(3, 2)
LONG = 600.0 * np.arange(73)


def test_mcuf_warns_of_data_as_coarse_as_the_interval(cli):
    series("run.nc", noise(7, 3))
    assert "cannot see" in cli("mcuf run.nc --set RMCUFI=600").stderr


@pytest.mark.parametrize("order", [1, 2, 3, 6])
@pytest.mark.parametrize("is_pressure", [False, True])
def test_mcuf_is_scipys_butterworth(cli, order, is_pressure):
    logarithm = 11.5 + 0.002 * noise(73, 4, 5)
    series("run.nc", np.exp(logarithm) if is_pressure else logarithm, LONG, {"units": "Pa"})
    Path("fort.4").write_text(
        f"&NAMMCUF LMCUF=.TRUE., RMCUFI(1)=7200., RMCUFI(2)=1., NCUFOR={order} /"
    )
    found = cli.json("mcuf run.nc -v z -n fort.4 -o field.nc")
    sections = scipy.signal.butter(order, 0.9 * 600 / 7200, "highpass", output="sos")
    passed = scipy.signal.sosfilt(sections, logarithm - logarithm[0], axis=0)
    expected = np.abs(passed[1:]).reshape(6, 12, 4, 5).max(axis=1)
    assert_allclose(read("field.nc", "mcuf"), expected, atol=1e-13)
    assert_allclose(
        [entry["max"] for entry in found["intervals"]], expected.max(axis=(1, 2)), atol=1e-13
    )
    assert read("field.nc", "time").tolist() == [7200 * n for n in range(1, 7)]


def test_mcuf_alerts_restarts_and_frame(cli):
    values = np.full((163, 7, 7), 11.5)
    values[[30, 40, 120], 3, 3] += 0.01
    series("run.nc", values, 600.0 * np.arange(163))
    found = cli.json("mcuf run.nc -v z --exit-code", status=3)
    assert [entry["alert"] for entry in found["intervals"]] == [0, 1, 1, 0, 0, 0, 1, 0, 0]
    assert found["restarts"] == ["2020-01-01T09:00:00", "2020-01-02T00:00:00"]
    assert "ALERT" in cli("mcuf run.nc -v z --frame 4").stdout
    assert "No alert" in cli("mcuf run.nc -v z --frame 3 --exit-code").stdout
    assert "No alert" in cli("mcuf run.nc -v z --threshold 0.02 --exit-code").stdout


def test_mcuf_of_a_spectral_pressure(cli):
    values = 50 * noise(73, len(M), 4)
    values[:, 0, 0] += 1e5
    bifourier("spectral.nc", values, M, N, LONG)
    series("grid.nc", np.log([bifourier_grid(state, M, N, 6, 8) for state in values]), LONG)
    found = [
        [entry["max"] for entry in cli.json(f"mcuf {name}.nc -v z")["intervals"]]
        for name in ("spectral", "grid")
    ]
    assert_allclose(*found, rtol=1e-9)


@pytest.mark.parametrize("gap", [0, 2])
def test_mcuf_sees_on_after_a_missing_value(cli, gap):
    values = np.full((73, 2, 2), 11.5)
    values[50, 1, 1], values[gap, 1, 1] = 11.52, np.nan
    series("run.nc", values, LONG)
    assert [one["alert"] for one in cli.json("mcuf run.nc")["intervals"]][:3] == [
        False,
        False,
        True,
    ]


def test_mcuf_leaves_out_the_extension_zone(cli):
    m, n = elliptic_truncation(15, 15)
    spike = np.exp(-np.add.outer(*[(np.arange(32) - 27.5) ** 2] * 2) / 4)
    values = np.zeros((73, len(m), 4))
    values[40] = 0.02 * BiFourier(m, n, (32, 32), None).from_grid(spike)
    bifourier("run.nc", values, m, n, LONG)
    for points, is_alert in ((0, True), (10, False)):
        with netCDF4.Dataset("run.nc", "a") as file:
            file["z"].extension_zone_points = points
        assert bool(cli.json("mcuf run.nc -v z")["restarts"]) == is_alert


def test_a_placeholder_for_the_step_stops_no_diagnosis(cli):
    Path("fort.4").write_text("&NAMRIP TSTEP=TIMESTEP /\n")
    series("run.nc", np.full((19, 3, 4), 11.5), 600.0 * np.arange(19))
    assert cli.json("mcuf run.nc -n fort.4")["intervals"][0]["max"] == 0
    assert cli.json("noise run.nc -n fort.4")["runs"][0]["step"] == 600
