import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import (
    TESTDATA,
    TIMES,
    bifourier,
    bifourier_grid,
    needs,
    noise,
    read,
    series,
    travelling_waves,
)
from tiny_fa import wavenumbers, write_fa

import dfitool
from dfitool.diagnostics import power
from dfitool.spectral.bifourier import elliptic_truncation

M, N = elliptic_truncation(3, 2)
LONG = 600.0 * np.arange(73)


def noise_of(cli, line, name="z"):
    return cli.json(f"noise {line}")["runs"][0]["variables"][name]


def lat_lon(path, values, latitudes, longitudes, times=TIMES, **attributes):
    more = {
        "y": ("y", latitudes, {"units": "degrees_north"}),
        "x": ("x", longitudes, {"units": "degrees_east"}),
    }
    return series(path, values, times, attributes, more=more)


def test_tendencies_are_per_hour_and_weighted_by_area(cli):
    latitudes = np.arange(-89.5, 90)
    slope = np.sin(np.radians(latitudes))[:, np.newaxis] * np.ones(4)
    lat_lon(
        "run.nc",
        TIMES[:, None, None, None] / 3600 * [slope, 3 * slope],
        latitudes,
        [0.0, 90, 180, 270],
    )
    found = noise_of(cli, "run.nc --point 30.4,85")
    assert_allclose(found["mean_abs_tendency"], [(1 + 3) / 2 / 2] * 6, rtol=1e-4)
    assert_allclose(found["rms_tendency"], [np.sqrt((1 + 9) / 2 / 3)] * 6, rtol=1e-4)
    assert found["times"][0] == "2020-01-01T00:10:00"
    assert found["points"][0]["label"] == "30.50N 90.00E"
    assert found["points"][0]["values"][-1] == pytest.approx(3 * np.sin(np.radians(30.5)))


def test_other_grids_are_weighted_by_area(cli):
    latitudes, longitudes = np.meshgrid(np.arange(0.25, 60, 0.5), np.arange(8.0), indexing="ij")
    values = TIMES[:, None, None] / 3600 * np.sin(np.radians(latitudes))
    coordinates = {"XLAT": ("y x", latitudes), "XLONG": ("y x", longitudes)}
    series("curvilinear.nc", values, more=coordinates)
    series(
        "measured.nc",
        values,
        attributes={"cell_measures": "area: a"},
        more={"a": ("y x", np.cos(np.radians(latitudes)))},
    )
    series(
        "reduced.nc",
        values.reshape(7, -1),
        more={"lat": ("x", latitudes.ravel()), "lon": ("x", longitudes.ravel())},
    )
    for name in ("curvilinear", "measured", "reduced"):
        assert noise_of(cli, f"{name}.nc")["mean_abs_tendency"][0] == pytest.approx(
            np.sqrt(3) / 4, rel=1e-4
        )


def test_an_unstructured_grid_in_radians(cli):
    mesh = {
        "latCell": ("x", [0.0, 0.5, 1]),
        "lonCell": ("x", [0.0, 1, 5]),
        "area": ("x", [8.0, 1, 1]),
    }
    series("run.nc", TIMES[:, None] / 3600 * [1, 2, 10], more=mesh)
    found = noise_of(cli, "run.nc --point 57,-73")
    assert found["mean_abs_tendency"][0] == pytest.approx(2)
    assert found["points"][0]["label"] == "57.30N 286.48E"


@pytest.mark.parametrize(
    "longitudes", [np.arange(0.0, 360, 10), np.arange(0.0, 361, 10), np.arange(170.0, -181, -10)]
)
def test_the_spectrum_of_a_global_grid(cli, longitudes):
    latitudes = np.arange(-87.5, 90, 5)
    phase = 2 * np.pi * LONG[:, None, None] / 3600
    values = np.cos(np.radians(latitudes))[:, None] ** 2 * np.cos(
        2 * np.radians(longitudes) - phase
    )
    lat_lon("run.nc", values, latitudes, longitudes, LONG)
    assert cli.json("spectrum run.nc")["variance"][2] == pytest.approx(4 / 15, rel=2e-3)


def test_runs_in_different_units_are_not_compared(cli):
    for units in ("Pa", "hPa"):
        series(f"{units}.nc", noise(7, 3), TIMES, {"units": units})
    assert "in hPa" in cli.error("noise Pa.nc --compare other=hPa.nc")


def test_missing_points_are_left_out(cli):
    values = TIMES[:, None, None] / 3600 * np.ones((2, 3))
    values[:, 0, 0] = values[6] = np.nan
    series("run.nc", values, more={"empty": ("time none", np.zeros((7, 0)))})
    assert "missing" in cli("noise run.nc").stderr
    assert noise_of(cli, "run.nc")["rms_tendency"] == [pytest.approx(1)] * 5 + [None]


def test_bifourier_and_grid_point_forms_agree(cli):
    values = noise(7, len(M), 4)
    bifourier("spectral.nc", values, M, N)
    series("grid.nc", [bifourier_grid(state, M, N, 6, 8) for state in values])
    spectral, grid = (noise_of(cli, f"{name}.nc --point 2,5") for name in ("spectral", "grid"))
    for key in ("mean_abs_tendency", "rms_tendency"):
        assert_allclose(spectral[key], grid[key], rtol=1e-12)
    assert_allclose(spectral["points"][0]["values"], grid["points"][0]["values"], rtol=1e-12)
    penalties = [cli.json(f"jc {name}.nc --set NSTDFI=3")["jc"] for name in ("spectral", "grid")]
    assert penalties[0] == pytest.approx(penalties[1], rel=1e-12)


@needs("cdo")
def test_sphere_and_cdos_gaussian_grid_agree(cli):
    source = TESTDATA / "analysis_run.nc"
    subprocess.run(["cdo", "-s", "-b", "F64", "sp2gp", source, "grid.nc"], check=True)
    spectral, grid = (
        noise_of(cli, f"'{name}' -v sd --point 40,100", "sd") for name in (source, "grid.nc")
    )
    for key in ("mean_abs_tendency", "rms_tendency"):
        assert_allclose(spectral[key], grid[key], rtol=1e-6)
    assert_allclose(spectral["points"][0]["values"], grid["points"][0]["values"], rtol=1e-5)
    spectra = [cli.json("spectrum -v sd", name) for name in (source, "grid.nc")]
    assert_allclose(spectra[0]["variance"], spectra[1]["variance"], rtol=1e-4, atol=1e-22)


def test_the_rms_needs_no_transform(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "ducc0", None)
    assert "pip install 'dfitool[sphere]'" in cli("noise", TESTDATA / "guess_run.nc").stderr
    found = noise_of(cli, f"'{TESTDATA / 'guess_run.nc'}'")
    assert found["mean_abs_tendency"][0] is None
    assert found["rms_tendency"][0] > 0


def test_the_advised_filter_removes_the_dominant_periods(cli):
    waves = [
        np.cos(2 * np.pi * (LONG[:, None] / period + np.arange(50) / 50)) * period
        for period in (5400, 2400)
    ]
    values = (1.3 * waves[0] + waves[1] + 9 * LONG[:, None])[:, None].repeat(2, axis=1)
    metres = {axis: (axis, 5e4 * np.arange(n), {"units": "m"}) for axis, n in (("y", 2), ("x", 50))}
    series("run.nc", values, LONG, more=metres)
    (run,) = cli.json("noise run.nc")["runs"]
    periods = [peak["period"] for peak in run["variables"]["z"]["dominant_periods"]]
    assert periods == [pytest.approx(5400, rel=0.01), pytest.approx(2400, rel=0.01)]
    cli(
        "filter run.nc --running -o out.nc --set TAUS={TAUS} --set NSTDFI={NSTDFI}".format(
            **run["advice"]
        )
    )
    left = read("out.nc") - 9 * read("out.nc", "time")[:, None, None]
    assert np.abs(left).max() < 0.05 * (1.3 * 5400 + 2400)
    assert 4000 < run["advice"]["TAUS"] < 7000


def test_balance_ratio_and_comparison(cli):
    divergence = noise(7, 4, 3, 5)
    series("one.nc", divergence)
    series("two.nc", divergence[:4] - divergence[:4].mean(axis=1, keepdims=True), TIMES[:4])
    one, two = cli.json("noise one.nc --compare balanced=two.nc --balance z")["runs"]
    expected = (
        100
        * np.abs(divergence.sum(axis=1)).sum(axis=(1, 2))
        / np.abs(divergence).sum(axis=(1, 2, 3))
    )
    assert_allclose(one["balance"]["ratio"], expected)
    assert_allclose(two["balance"]["ratio"], 0, atol=1e-12)
    assert (one["label"], two["label"]) == ("one", "balanced")
    assert "balanced Br" in cli("noise one.nc --compare balanced=two.nc --balance z").stdout


@pytest.mark.parametrize("form", ["spectral", "grid"])
def test_the_spectrum_finds_a_wave_and_keeps_its_variance(cli, monkeypatch, form):
    monkeypatch.setattr(power, "_BLOCK_VALUES", 2000)
    monkeypatch.setattr(power, "_LONGEST_SEGMENT", 48)
    x = 1e4 * np.arange(200)
    phase = 2 * np.pi * LONG[:, np.newaxis] / 3600
    if form == "grid":
        values = np.cos(2 * np.pi * x / 250e3 - phase)[:, np.newaxis].repeat(2, axis=1)
        series(
            "run.nc",
            values,
            LONG,
            more={"x": ("x", x / 1000, {"units": "km"}), "y": ("y", [0, 1e4], {"units": "m"})},
        )
    else:
        values = np.zeros((73, 12, 4))
        values[:, 8, ::2] = np.hstack([np.cos(phase), -np.sin(phase)]) / 2
        bifourier("run.nc", values, range(12), [0] * 12, LONG)
    found = cli.json("spectrum run.nc -v z --set NTPDFI=2 --set RDFIS=10")
    frequency, wavenumber = np.unravel_index(np.argmax(found["power"]), np.shape(found["power"]))
    assert 1 / found["frequencies"][frequency] == pytest.approx(3600)
    assert 2 * np.pi / found["wavenumbers"][wavenumber] == pytest.approx(250e3, rel=0.07)
    assert sum(found["variance"]) == pytest.approx(0.5, rel=1e-3)
    assert sum(found["variance_kept"]) < 0.001
    assert_allclose(
        1 / np.array(found["cutoff"]["periods"]),
        1 / 10800 + 10 * np.array(found["wavenumbers"]) / (2 * np.pi),
    )


@pytest.mark.parametrize("command", ["noise", "spectrum", "jc --set NSTDFI=3", "mcuf"])
def test_bad_input_is_treated_as_filter_treats_it(cli, command):
    values = noise(9, 3, 4)
    series("gap.nc", np.delete(values, 4, 0), np.delete(LONG[:9], 4))
    assert "no state at 2020-01-01T00:40:00" in cli.error(f"{command} gap.nc -v z")
    path = bifourier("cut.nc", values, [0, 1, 2], [0, 0, 0], LONG[:9], format="NETCDF3_CLASSIC")
    assert "no variable w" in cli.error(f"{command} cut.nc -v w")
    assert "is an input" in cli.error(f"{command} cut.nc -v z --set RMCUFI=1200 -O -o cut.nc")
    path.write_bytes(path.read_bytes()[:1000])
    assert "truncated" in cli.error(f"{command} cut.nc -v z")


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("noise run.nc --point 9,1", "rows 0 to 2"),
        ("noise run.nc --plot noise.gif", ".png"),
        ("spectrum run.nc", "wavenumbers are unknown"),
        ("mcuf run.nc --set RMCUFI=300", "too far"),
        ("mcuf run.nc --threshold -1", "positive"),
    ],
)
def test_refusals(cli, line, word):
    series("run.nc", noise(7, 3, 4))
    assert word in cli.error(line)


@pytest.mark.parametrize(
    ("line", "name", "mark"),
    [
        ("weights --set TSTEP=600 --set NTPDFI=5 --set RDFIS=30", "p.svg", b"Cut-off period (h)"),
        ("noise run.nc --compare '_a$b$=run.nc' --point 1,1", "p.svg", b"_a$b$"),
        ("spectrum run.nc", "p.pdf", b"%PDF"),
        ("mcuf run.nc", "p.PNG", b"\x89PNG"),
    ],
)
def test_plots(cli, line, name, mark):
    bifourier("run.nc", 0.001 * noise(73, len(M), 4), M, N, LONG)
    cli(f"{line} --plot {name}")
    assert mark in Path(name).read_bytes()
    assert "-O" in cli.error(f"{line} --plot {name}")


def test_a_missing_extra_gives_the_install_command(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert cli.error("weights --set TSTEP=600 --plot p.png").endswith(
        "pip install 'dfitool[plot]'\n"
    )


@pytest.mark.parametrize(
    ("period", "keys"), [(172800, ""), (21600, ""), (7200, "--set NTPDFI=2 --set RDFIS=20")]
)
def test_spectrum_tells_the_share_that_is_removed_and_the_speed(cli, period, keys):
    travelling_waves("run.nc", [(8, period)], LONG[:37] if period > 1e5 else LONG)
    overrides = dict(item.split("=") for item in f"TSTEP=600 {keys}".split() if "=" in item)
    weights = dfitool.compute_weights(dfitool.configure(overrides=overrides))
    kept = weights.at_wavenumber(2 * np.pi / 250e3) @ np.cos(
        2 * np.pi * 600 * np.arange(-9, 10) / period
    )
    found = cli.json(f"spectrum run.nc -v z {keys}")
    assert sum(found["variance_kept"]) / sum(found["variance"]) == pytest.approx(kept**2, abs=0.015)
    if keys:
        *_, speed, _, _, removed = cli(f"spectrum run.nc -v z {keys}").stdout.split()
        assert (int(speed), float(removed[:-1])) == pytest.approx((35, 100 - 100 * kept**2), abs=2)


def test_a_rotated_pole_has_a_spectrum(cli):
    axes = {a: (a, 0.1 * np.arange(8), {"units": "degrees", "axis": a.upper()}) for a in "yx"}
    series("run.nc", noise(7, 8, 8), more=axes)
    assert cli.json("spectrum run.nc")["wavenumbers"][1] == pytest.approx(np.pi / 89e3, rel=0.2)


def test_the_balance_ratio_is_weighted_by_area(cli):
    values = np.ones((7, 2, 1, 2)) * [[[1, 1]], [[1, -1]]]
    series(
        "run.nc", values, attributes={"cell_measures": "area: a"}, more={"a": ("y x", [[1.0, 4]])}
    )
    assert cli.json("noise run.nc --balance z")["runs"][0]["balance"]["ratio"][0] == pytest.approx(
        20
    )


def test_the_balance_ratio_from_winds(cli):
    m, n = wavenumbers(9).T

    def wave(size, mean=0.0):
        return np.outer(size / 2 * ((m == 1) & (n == 0)) + mean * (m + n == 0), [1, 0, 0, 0])

    winds = {
        f"S00{k}WIND.{c}.PHYS": wave((c == "U") * u) for k, u in ((1, 9), (2, -4)) for c in "UV"
    }
    for time in (0, 600):
        write_fa(f"s{time}", time, winds | {"SURFPRESSION": wave(0, np.log(9e4))}, 9, 2500)
    upper = 101325 / 8 + 9e4 / 4  # the thickness of the first layer
    fluxes = np.array([9 * upper, -4 * (9e4 - upper)])
    ratios = cli.json("noise s0 s600 --balance-from-wind")["runs"][0]["balance"]["ratio"]
    assert_allclose(ratios, 100 * abs(fluxes.sum()) / np.abs(fluxes).sum())


@pytest.mark.parametrize(
    ("line", "said"),
    [
        *(
            (f"{c} --set TSTEP=60", "Store every step")
            for c in ("noise", "spectrum", "tune", "mcuf")
        ),
        ("spectrum", "longer run"),
        ("mcuf", "longer run"),
        *((f"{c} --set NSTDFI=1", "hardly filters") for c in ("spectrum", "jc")),
    ],
)
def test_doubtful_answers_bring_a_warning(cli, line, said):
    travelling_waves("run.nc", [(1, 3000)], LONG[:9])
    assert said in cli(f"{line} run.nc -v z -q").stderr


def test_noise_leads_with_a_summary_and_thins_its_tables(cli):
    for name, slope in (("one", 6), ("two", 2)):
        series(f"{name}.nc", slope * LONG[:, None] / 3600 * np.ones(3), LONG)
    lines = cli("noise one.nc --compare two=two.nc").stdout.splitlines()
    assert lines[0] == "one: mean noise of z 6 per hour, 3.0 times the quietest"
    assert 20 < len(lines) < 40
