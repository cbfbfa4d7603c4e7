"""WRF's namelist and start file, and RDFIS on grids."""

import re
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import scipy.fft
from numpy.testing import assert_allclose, assert_array_equal
from support import SHARED, TIMES, UNITS, WEIGHTS, WINDOW, needs_shared, noise, read, series, write

import dfitool
from dfitool.models.lam import cases
from dfitool.models.lam.model import LimitedAreaModel
from dfitool.models.lam.options import ModelOptions

WRF = SHARED / "wrf"
SELECTIVE = {"TSTEP": 600, "NSTDFI": 3, "NTPDFI": 2, "RDFIS": 10}
ON_GRIDS = f"filter {WINDOW} --set NTPDFI=2 --set RDFIS=10 --selective-on-grids -O -o out.nc"


def namelist(option=3, back="11 40", forward="12 10", step=40, more="", start="2020 1 1 12 0"):
    def date(prefix, text):
        parts = zip(("year", "month", "day", "hour", "minute"), text.split(), strict=True)
        return "".join(f" {prefix}_{part} = {value},\n" for part, value in parts)

    day = " ".join(start.split()[:3])
    Path("namelist.input").write_text(
        f"&time_control\n{date('start', start)}/\n&domains\n time_step = {step}, max_dom = 3,\n"
        " parent_id = 0, 1, 2,\n parent_time_step_ratio = 1, 2*2,\n/\n"
        f"&dfi_control\n dfi_opt = {option}, {more}\n{date('dfi_bckstop', f'{day} {back}')}"
        f"{date('dfi_fwdstop', f'{day} {forward}')}/\n"
    )
    return "-n namelist.input"


@pytest.mark.parametrize(
    ("keys", "flags", "expected"),
    [
        (
            {},
            "",
            {"NEDFI": 7, "NSTDFI": 15, "RTDFI": 40, "TAUS": 3600, "NTPDFI": 4, "LADIFH": False},
        ),
        ({"option": 2, "forward": "12 20"}, "", {"NEDFI": 2, "NSTDFI": 30}),
        ({"option": 1, "back": "0 0", "step": 60}, "", {"NEDFI": 6, "NSTDFI": 5}),
        ({"option": 0, "back": "0 0"}, "", {"LDFI": False}),
        ({}, "--domain 3", {"RTDFI": 10, "NSTDFI": 60}),
        (
            {},
            "--set time_step_dfi=60 --set dfi_nfilter=6",
            {"NSTDFI": 10, "TAUS": 600, "TAUC": 3600},
        ),
        ({"step": 7}, "--set time_step_fract_num=1 --set time_step_fract_den=2", {"NSTDFI": 80}),
        ({"back": "0 0"}, "--set NSTDFI=4", {"NSTDFI": 4}),
        ({}, "--domain 2 --set parent_time_step_ratio=1,5", {"RTDFI": 8}),
        ({"step": 45}, "", {"NSTDFI": 13}),
    ],
)
def test_the_namelist_becomes_our_settings(cli, keys, flags, expected):
    assert expected.items() <= cli.json(f"weights {namelist(**keys)} {flags}")["settings"].items()


@pytest.mark.parametrize(
    ("keys", "flags", "said"),
    [
        ({"forward": "12 20"}, "", "centre.*11:40:00 and dfi_fwdstop 2020-01-01 12:10:00"),
        ({}, "--set start_year=2025", "stale.*2025-01-01 11:40:00 and .* 2025-01-01 12:10:00"),
        ({}, "--set start_hour=18", "stale.* 17:40:00 and .* 18:10:00"),
        ({"step": 80}, "", "15 steps.*11:38:40 and .* 12:10:40"),
        ({"step": 70}, "", "drop its last weight.*11:39:00"),
        ({"more": "dfi_nfilter=8"}, "", "mirrors"),
        ({}, "--domain 4", "max_dom=3"),
    ],
)
def test_what_wrf_would_get_wrong_is_refused(cli, keys, flags, said):
    assert re.search(said, cli.error(f"weights {namelist(**keys)} {flags}"))


@needs_shared
def test_real_namelists(cli):
    for name, half_steps in (("wtf_03DF", 10), ("wrf_2008*", 20), ("wtf_nmm*", 13)):
        assert cli.json("weights -n", *WRF.glob(name))["settings"]["NSTDFI"] == half_steps
    assert "stale" in cli.error("weights -n", WRF / "rap5_wrf.nl")
    assert not cli.json("weights -n", WRF / "inactive_hrrr4_wrf.nl")["settings"]["LDFI"]


@needs_shared
def test_the_weights_of_wrfs_own_routines():
    table = np.loadtxt(WRF / "weights.csv", delimiter=",", skiprows=1)
    settings = np.unique(table[table[:, 0] < 8, :4], axis=0).astype(int)
    assert set(settings[:, 0]) == set(range(8))
    for kind, step, cutoff, window in settings:
        theirs = table[(table[:, :4] == (kind, step, cutoff, window)).all(axis=1), 5]
        keys = {"dfi_opt": 1, "dfi_nfilter": kind, "dfi_cutoff_seconds": cutoff, "time_step": step}
        ours = dfitool.compute_weights(
            dfitool.configure(overrides=keys | {"NSTDFI": window // step // 2})
        )
        assert_allclose(ours.values, theirs / theirs.sum(), rtol=0, atol=1e-8)


def test_each_of_wrfs_dynamical_fields_is_filtered(cli):
    names = ("U", "V", "W", "WW", "T", "THM", "MU", "MUB", "P", "PB", "PH", "PHB", "TKE")
    names += ("AL", "ALT", "ALB")
    values = noise(7, 3, 4)
    series("run.nc", values, more=dict.fromkeys((*names, "W_UP_MAX"), ("time y x", values)))
    keys = namelist(1, "0 0", "1 0", 600, start="2020 1 1 0 0")
    cli(f"filter {keys} run.nc -o out.nc")
    expected = np.tensordot(WEIGHTS, values, 1)
    for name in names:
        assert_allclose(read("out.nc", name)[0], expected, atol=1e-14, err_msg=name)
    assert not cli.json(f"inspect {keys} run.nc")["variables"]["W_UP_MAX"]["filtered"]


@pytest.mark.parametrize("saves", [0, 1])
def test_what_wrf_filters_goes_into_its_start_file(cli, saves):
    values, names = noise(7, 3, 4), ("U", "THM", "QVAPOR", "QRAIN", "TSLB", "RAINNC")
    fields = dict.fromkeys((*names, "WW"), ("time y x", values))
    series("run.nc", values, more=fields)
    start = dict.fromkeys((*names, "T_INIT", "MU"), ("time y x", values[:1] + 9))
    series("wrfinput", values[:1], [1800.0], more=start)
    for path in ("run.nc", "wrfinput"):
        with netCDF4.Dataset(path, "a") as file:
            file.setncatts({"SIMULATION_START_DATE": path, "TITLE": path})
    keys = namelist(2, "0 0", "1 0", 600, f"dfi_savehydmeteors={saves}", "2020 1 1 0 30")
    assert "Unlike WRF" in cli(f"filter {keys} run.nc --initial wrfinput -o out.nc").stderr
    plain = np.tensordot(cli.json(f"weights {keys}")["forward"]["weights"], values, 1)
    expected = {"U": plain, "THM": plain, "QVAPOR": plain.clip(0), "TSLB": values[0] + 9}
    expected["QRAIN"] = values[0] + 9 if saves else plain.clip(0)
    for name, own in expected.items():
        assert_allclose(read("out.nc", name)[0], own, atol=1e-14)
    with netCDF4.Dataset("out.nc") as out, netCDF4.Dataset("wrfinput") as source:
        assert list(out.variables) == list(source.variables)
        assert (out.TITLE, out.SIMULATION_START_DATE) == ("wrfinput", "wrfinput")
    seen = cli.json(f"inspect {keys} run.nc")["variables"]
    assert [seen[name]["filtered"] for name in ("U", "QRAIN", "TSLB")] == [True, not saves, False]
    assert "has no WW" in cli.error(f"filter {keys} run.nc --initial wrfinput -v U,WW -o no.nc")
    other_day = "--set start_day=2 --set NSTDFI=3"
    said = cli(f"filter {keys} {other_day} run.nc --initial wrfinput -O -o out.nc -q").stderr
    assert ("would filter MU" in said, "WRF starts at 2020-01-02" in said) == (True, True)
    assert "--domain 2" in cli(f"plan {keys} --domain 2").stdout
    cli(f"filter {keys} run.nc --initial wrfinput --set LBIAS=true -o bias.nc")
    assert read("bias.nc", "QVAPOR").max() < 0


def test_the_window_is_the_namelists(cli):
    series("run.nc", noise(13, 2), 600.0 * np.arange(13), more={"U": ("time x", noise(13, 2))})
    for option, back, forward, valid in ((1, "0 0", "1 30", "01:00"), (2, "0 0", "1 0", "00:30")):
        keys = namelist(option, back, forward, 600, start="2020 1 1 0 30")
        assert cli.json(f"filter {keys} run.nc -O -o out.nc")["times"] == [f"2020-01-01T{valid}:00"]
    late = namelist(1, "0 0", "2 30", 600, start="2020 1 1 1 30")
    assert "WRF starts at 2020-01-01T02:00" in cli(f"filter {late} run.nc -O -o out.nc -q").stderr


def test_a_start_file_with_another_kind_of_theta_is_refused(cli):
    series("run.nc", noise(7, 2), more={"THM": ("time x", noise(7, 2))})
    series("wrfinput", noise(1, 2), [1800.0], more={"THM": ("time x", noise(1, 2))})
    for is_moist, path in enumerate(("wrfinput", "run.nc")):
        with netCDF4.Dataset(path, "a") as file:
            file.USE_THETA_M = np.int32(is_moist)
    keys = namelist(2, "0 0", "1 0", 600, start="2020 1 1 0 30")
    assert "USE_THETA_M" in cli.error(f"filter {keys} run.nc --initial wrfinput -o out.nc")


def by_scipy(values, dy, dx, overrides=SELECTIVE):
    weights = dfitool.compute_weights(dfitool.configure(overrides=overrides))
    along = [
        np.pi * np.arange(n) / (n * d) for n, d in zip(values.shape[-2:], (dy, dx), strict=True)
    ]
    table = np.vectorize(weights.at_wavenumber, signature="()->(k)")(np.hypot.outer(*along))
    total = np.einsum("yxk,k...yx->...yx", table, scipy.fft.dctn(values, axes=(-2, -1)))
    return scipy.fft.idctn(total, axes=(-2, -1))


def metres(rows, columns):
    return {
        "y": ("y", 9.0 * np.arange(rows), {"units": "km"}),
        "x": ("x", 2e4 * np.arange(columns), {"units": "m"}),
    }


@pytest.mark.parametrize("shape", [(2, 6, 9), (3, 7, 4), (1, 2, 2)])
def test_rdfis_on_a_grid_is_that_of_its_cosines(cli, shape):
    values = noise(7, *shape)
    values[:, 1:2] = 0.1
    series("run.nc", values, more=metres(*shape[1:]))
    for flag in ("", "--running"):
        cli(f"{ON_GRIDS} run.nc {flag}")
        assert_allclose(read("out.nc")[0], by_scipy(values, 9e3, 2e4), atol=1e-13)
        assert_array_equal(read("out.nc")[0, 1:2], values[0, 1:2])


@pytest.mark.parametrize(
    ("order", "y", "x", "coordinates"),
    [
        (
            "yxk",
            "a",
            "b",
            ({"axis": "Y", "units": "9 kilometres"}, {"axis": "X", "units": "20 km"}),
        ),
        ("yxk", "y", "b", ({"units": "9 km"}, {"units": "20 km"})),
        ("xky", "south_north", "west_east", None),
        ("kxy", "y", "x", ({"units": "9000 Meter"}, {"units": "2e4 m"})),
    ],
)
def test_the_horizontal_axes_may_stand_anywhere(cli, order, y, x, coordinates):
    values, names = noise(7, 3, 5, 6), {"k": "bin", "y": y, "x": x}
    stored = np.einsum(f"tkyx->t{order}", values)
    variables = {"time": ("time", TIMES, {"units": UNITS})}
    variables["z"] = (" ".join(["time", *map(names.get, order)]), stored)
    if coordinates:
        variables |= {
            y: (y, np.arange(5.0), coordinates[0]),
            x: (x, np.arange(6.0), coordinates[1]),
        }
    else:  # as in WRF's idealised cases
        variables |= dict.fromkeys(("XLAT", "XLONG"), (f"{y} {x}", np.zeros((5, 6))))
    write("run.nc", variables, **({} if coordinates else {"DY": 9e3, "DX": 2e4}))
    cli(f"{ON_GRIDS} run.nc")
    expected = np.einsum(f"kyx->{order}", by_scipy(values, 9e3, 2e4))
    assert_allclose(read("out.nc")[0], expected, atol=1e-13)


def test_fields_that_share_dimensions_keep_their_own_coordinates(cli):
    values, variables = noise(7, 5, 6), {"time": ("time", TIMES, {"units": UNITS})}
    for name, step in (("a", 0.1), ("b", 0.3)):
        lat, lon = step * (np.indices((5, 6)) - 2.0)
        variables[name] = ("time j i", values, {"coordinates": f"lat_{name} lon_{name}"})
        variables[f"lat_{name}"] = ("j i", lat, {"units": "degrees_north"})
        variables[f"lon_{name}"] = ("j i", lon, {"units": "degrees_east"})
    write("run.nc", variables)
    cli(f"{ON_GRIDS} run.nc")
    for name, spacing in (("a", 11_120), ("b", 33_360)):
        assert_allclose(read("out.nc", name)[0], by_scipy(values, spacing, spacing), atol=1e-3)


@needs_shared
def test_staggered_fields_take_their_own_grids(cli):
    shutil.copyfile(WRF / "wrfout_3h.nc", "run.nc")
    keys = "--set dfi_opt=1 --set time_step=10800 --set NSTDFI=1 --set dfi_nfilter=1 --set TAUC=24h"
    cli(f"filter run.nc {keys} --set RDFIS=1 --selective-on-grids -o out.nc")
    overrides = {"TSTEP": 10800, "NSTDFI": 1, "NTPDFI": 2, "TAUC": 86400, "RDFIS": 1}
    with netCDF4.Dataset("run.nc") as file:
        for name in ("U", "V", "MU"):
            expected = by_scipy(np.array(file[name][:3], float), file.DY, file.DX, overrides)
            assert_allclose(read("out.nc", name)[0], expected, atol=1e-6 * np.abs(expected).max())


def test_other_grids_and_missing_points_are_refused_by_name(cli):
    values = noise(7, 5, 6)
    uneven = metres(5, 6) | {"x": ("x", np.arange(6.0) ** 2, {"units": "km"})}
    void = metres(5, 6) | {"x": ("x", np.zeros(6), {"units": "km"})}
    for more, cause in (({}, "give its spacing"), (uneven, "uneven"), (void, "give its spacing")):
        series("run.nc", values, more=more)
        assert re.search(f"z is not on a regular.*{cause}", cli.error(f"{ON_GRIDS} run.nc"))
    values[1, 2, 2] = np.nan
    series("run.nc", values, more=metres(5, 6))
    assert "z has missing points" in cli.error(f"{ON_GRIDS} run.nc")


def test_the_storm_on_a_grid_keeps_its_depth():
    case = cases.storm()
    basis, names = case.domain.basis, ("svo", "sd", "z")

    class OnGrid:
        def run(self, state, leg):
            start = {**case.analysis, **{n: basis.from_grid(state[n]) for n in names}}
            for own in LimitedAreaModel(case.domain, ModelOptions()).run(start, leg):
                yield {name: basis.to_grid(own[name]) for name in names}

    axes = {axis: (axis, 15.0 * np.arange(96), {"units": "km"}) for axis in "yx"}
    grids = {name: ("time y x", [basis.to_grid(case.analysis[name])]) for name in names[:2]}
    series("start.nc", basis.to_grid(case.analysis["z"])[None], TIMES[:1], more=axes | grids)
    keys = {"TSTEP": 150, "NSTDFI": 36, "NTPDFI": 5, "RDFIS": 50}
    options = dfitool.Options(selective_on_grids=True)
    dfitool.run(
        "start.nc", "out.nc", dfitool.configure(overrides=keys), model=OnGrid(), options=options
    )
    before, after = (read(path).mean() - read(path).min() for path in ("start.nc", "out.nc"))
    assert 0.05 < 1 - after / before < 0.15


def test_the_gradient_of_jc_is_not_clipped(cli):
    values = noise(7, 4)
    series("run.nc", values, more={"U": ("time x", values), "QVAPOR": ("time x", values)})
    keys = namelist(1, "0 0", "1 0", 600, start="2020 1 1 0 0")
    cli(f"jc {keys} run.nc --gradient gradient.nc")
    assert read("gradient.nc", "U").min() < 0
    assert_array_equal(read("gradient.nc", "QVAPOR"), read("gradient.nc", "U"))
