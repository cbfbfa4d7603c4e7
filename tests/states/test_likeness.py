"""States must be alike in all that is not free to differ, and sound ones must still pair."""

import re

import numpy as np
import pytest
from support import TIMES, UNITS, WINDOW, filtered, needs, noise, read, shell, write

FILTER = f"filter {WINDOW} -o out.nc"
VALUES = noise(7, 2, 2, 3)
HYBRID = {
    "standard_name": "atmosphere_hybrid_sigma_pressure_coordinate",
    "formula_terms": "ap: ap b: b ps: ps",
    "positive": "down",
    "units": "1",
}
LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": 45.0,
    "crs_wkt": 'PROJCS["one"]',
}
FIELD = {"grid_mapping": "crs", "cell_methods": "time: point", "standard_name": "x_wind"}


def state(path, step, field=(), changes=(), **global_attributes):
    """Write one state on hybrid levels. A change to None leaves that variable out."""
    variables = {
        "time": ("time", TIMES[[step]], {"units": UNITS}),
        "lev": ("lev", [0.3, 0.9], HYBRID),
        "ap": ("lev", [2e4, 1e3], {"units": "Pa"}),
        "b": ("lev", [0.1, 0.89]),
        "y": ("y", [0.0, 5.0], {"units": "km", "axis": "Y"}),
        "x": ("x", [0.0, 5.0, 10.0], {"units": "km", "axis": "X"}),
        "crs": ("", np.int32(0), LAMBERT),
        "ps": ("time y x", 1e5 + VALUES[[step], 0], {"units": "Pa"}),
        "z": ("time lev y x", VALUES[[step]], FIELD | dict(field)),
    } | dict(changes)
    write(path, {name: made for name, made in variables.items() if made}, **global_attributes)


def run_with_odd_state(field=(), changes=()):
    for step in range(7):
        state(f"s{step}.nc", step)
    state("s5.nc", 5, field, changes)


def crs(**changes):
    return ("", np.int32(0), LAMBERT | changes)


def lev(**changes):
    return ("lev", [0.3, 0.9], HYBRID | changes)


@pytest.mark.parametrize(
    "field, changes, named",
    [
        ({"standard_name": "eastward_wind"}, {}, "standard_name of z is 'eastward_wind'"),
        ({"cell_methods": "time: mean"}, {}, "cell_methods"),
        ({}, {"crs": crs(grid_mapping_name="mercator")}, "grid_mapping_name"),
        ({}, {"crs": crs(crs_wkt='PROJCS["two"]')}, "crs_wkt"),
        ({}, {"crs": crs(false_easting=4e5)}, "false_easting"),
        ({"grid_mapping": "map"}, {"crs": None, "map": crs(standard_parallel=5.0)}, "parallel"),
        ({}, {"lev": lev(positive="up")}, "positive"),
        ({}, {"lev": lev(formula_terms="ap: b b: ap ps: ps")}, "coordinate ap"),
        ({}, {"lev": lev(formula_terms="ap: ap b: c"), "c": ("lev", [0.2, 0.8])}, "0.2 against"),
        ({}, {"ap": None}, "lacks ap"),
        ({}, {"crs": None}, "lacks crs"),
        ({}, {"x": None}, "lacks x"),
        ({"coordinates": "height"}, {"height": ("", 2.0)}, "lacks height"),
    ],
)
def test_a_refusal_names_what_differs(cli, field, changes, named):
    run_with_odd_state(field, changes)
    assert named in cli.error(f"{FILTER} s?.nc")


def test_an_attribute_that_nobody_listed_must_be_alike(cli):
    for step in range(7):
        state(f"s{step}.nc", step, {"wavelength": 870 if step == 1 else 550})
    assert "wavelength of z is 870" in cli.error(f"{FILTER} s?.nc")


def test_what_is_free_to_differ(cli):
    for step in range(7):
        free = ("long_name", "checksum", "history", "forecast_time", "GRIB_dataType", "valid_time")
        methods = "time: point (interval: 1 s) time: mean" if step else "area: mean time: point"
        field = dict.fromkeys(free, f"v{step}") | {"cell_methods": methods, f"only{step}": 1}
        renamed = {"crs": None, f"map{step}": crs()}
        state(f"s{step}.nc", step, field | {"grid_mapping": f"map{step}"}, renamed)
    cli(f"{FILTER} s?.nc")
    np.testing.assert_allclose(read("out.nc")[0], filtered(VALUES))


@needs("cdo")
@needs("ncks")
def test_files_that_went_through_other_tools_still_pair(cli):
    xarray = pytest.importorskip("xarray")
    run_with_odd_state()
    shell("cdo -s copy s1.nc t && mv t s1.nc; ncra -O s2.nc s2.nc; ncks -O -3 s4.nc s4.nc")
    xarray.load_dataset("s6.nc", decode_coords="all").to_netcdf("s6.nc")
    cli(f"{FILTER} s?.nc")
    np.testing.assert_allclose(read("out.nc")[0], filtered(VALUES))


@needs("ncks")
def test_the_advice_on_a_lacking_coordinate_works(cli):
    run_with_odd_state(changes={"x": None, "ap": None})
    command = re.search(r"ncks .*(?=\.)", cli.error(f"{FILTER} s?.nc"))[0]
    shell(f"{command} s3.nc s5.nc")
    cli(f"{FILTER} s?.nc")


def test_another_input_may_lack_a_coordinate(cli):
    run_with_odd_state()
    state("initial.nc", 3, changes={"x": None})
    assert "initial.nc lacks x" in cli(f"{FILTER} s?.nc --initial initial.nc").stderr


@pytest.mark.parametrize("key", ["experiment_id", "variant_label", "realization", "source_id"])
def test_a_series_is_of_one_experiment_but_another_input_need_not_be(cli, key):
    for step in range(7):
        state(f"s{step}.nc", step, tracking_id=f"id{step}", **{key: "1"})
    state("initial.nc", 3, **{key: "2"})
    cli(f"{FILTER} s?.nc --initial initial.nc")
    state("s5.nc", 5, **{key: "2"})
    assert f"{key} is 2 against 1" in cli.error(f"filter {WINDOW} s?.nc -o again.nc")


def test_the_advice_on_a_lacking_field_works(cli):
    run_with_odd_state(changes={"ps": None})
    flag = re.search(r"-x \w+", cli.error(f"{FILTER} s?.nc"))[0]
    assert cli.json(f"{FILTER} s?.nc {flag}")["filtered"] == ["z"]
    assert "-x" not in cli.error(f"filter {WINDOW} s?.nc -v ps -o again.nc")


def test_the_advice_on_a_field_named_like_the_grid_works(cli):
    for step in range(7):
        state(f"s{step}.nc", step, changes={"gw": ("time y", VALUES[[step], 0, :, 0])})
    assert "name it in -v" in cli.error(f"{FILTER} s?.nc")
    assert cli.json(f"{FILTER} s?.nc -v gw -v z")["filtered"] == ["gw", "z"]
