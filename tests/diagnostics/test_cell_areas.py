"""Means are weighted by area wherever a file tells its geometry."""

import numpy as np
import pytest
from support import SHARED, needs_shared, write

from dfitool.formats.fa.header import fa_headers

AROME = SHARED / "fa" / "arome_ICMSHFCSTINIT"
RADIUS = 6371229.0
VALUES = np.arange(20.0).reshape(4, 5)


def rms(cli, dimensions="y x", attributes=(), **more):
    time = ("", 0.0, {"units": "hours since 2020-01-01", "standard_name": "time"})
    for name, values in (("a.nc", VALUES), ("b.nc", 0 * VALUES)):
        write(name, {"z": (dimensions, values, attributes), "time": time, **more})
    return cli.json("diff a.nc b.nc -v z")["variables"]["z"]["rms"]


def weighted(areas):
    return pytest.approx(np.sqrt(np.average(VALUES**2, weights=areas + 0 * VALUES)), rel=1e-6)


@pytest.mark.parametrize("names", [("MAPFAC_MX", "MAPFAC_MY"), ("MAPFAC_U",)])
def test_map_factors_give_areas(cli, names):
    factors = {name: 1 + VALUES / (20 + k) for k, name in enumerate(names)}
    more = {name: ("y x", values, {"MemoryOrder": "XY "}) for name, values in factors.items()}
    assert rms(cli, **more) == weighted(1 / (factors[names[0]] * factors[names[-1]]))


def test_rotated_latitudes_give_areas(cli):
    rlat = np.array([0.0, 20, 40, 60])
    found = rms(cli, "rlat rlon", rlat=("rlat", rlat), rlon=("rlon", np.arange(5.0)))
    assert found == weighted(np.cos(np.radians(rlat))[:, np.newaxis])


def test_areas_of_zero_give_way_to_the_next_source(cli):
    zeros = {"cell_area": ("y x", 0 * VALUES), "attributes": {"cell_measures": "area: cell_area"}}
    assert rms(cli, **zeros) == weighted(1)
    lat = np.array([0.0, 20, 40, 60])
    found = rms(cli, y=("y", lat, {"units": "degrees_north"}), **zeros)
    assert found == weighted(np.cos(np.radians(lat))[:, np.newaxis])


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("kind", ["mercator", "polar_stereographic", "lambert_conformal_conic"])
def test_a_grid_mapping_gives_areas(cli, kind, sign):
    x, y = np.arange(5) * 8e5, sign * np.arange(4)[:, np.newaxis] * 8e5
    # These are Snyder's inverse formulas and scale factors, in the north.
    if kind == "mercator":
        parallels, origin = [20.0], 0
        scale = np.cosh(y / (RADIUS * np.cos(np.radians(20))))
    elif kind == "polar_stereographic":
        parallels, origin = [60.0], 90
        colatitude = 2 * np.arctan(np.hypot(x, y) / (RADIUS * (1 + np.sin(np.radians(60)))))
        scale = 1 / (1 + np.cos(colatitude))
    else:
        parallels, origin = [30.0, 60.0], 30
        n, f = 0.7155668, 1.7930256
        rho = np.hypot(x, RADIUS * f / np.tan(np.radians(60)) ** n - sign * y)
        scale = rho / np.cos(2 * np.arctan((RADIUS * f / rho) ** (1 / n)) - np.pi / 2)
    mapping = {"grid_mapping_name": kind, "standard_parallel": sign * np.array(parallels)}
    mapping["latitude_of_projection_origin"] = sign * origin
    axes = {"x": ("x", x, {"units": "m"}), "y": ("y", y.ravel() / 1000, {"units": "km"})}
    found = rms(cli, attributes={"grid_mapping": "crs"}, crs=("", 0, mapping), **axes)
    assert found == weighted(scale**-2)


@needs_shared
def test_the_areas_of_an_fa_map_agree_with_the_corners_that_the_model_wrote():
    ((header,),) = fa_headers([AROME], ())
    areas = header.coordinate_sources["cell_area"].values()
    projection = header.domain["the projection"]
    cone, true, corners = projection[1], projection[3], projection[[13, 15]]
    tangents = np.tan(np.pi / 4 + true / 2) / np.tan(np.pi / 4 + corners / 2)
    scale = np.cos(true) / np.cos(corners) * tangents**cone
    assert [areas[0, 0], areas[47, 47]] == pytest.approx((2500 / scale) ** 2, rel=1e-8)
