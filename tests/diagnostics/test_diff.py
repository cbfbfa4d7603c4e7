import numpy as np
import pytest
from kits import KITS, SHAPE
from support import WINDOW, bifourier, bifourier_grid, noise, series

from dfitool.spectral.bifourier import elliptic_truncation

KEYS = ("rms", "mean", "max", "relative")


def expected(first, second, areas=None):
    change, mean = first - second, np.average(first, weights=areas)
    rms, spread = (np.sqrt(np.average(v**2, weights=areas)) for v in (change, first - mean))
    return pytest.approx(
        [rms, np.average(change, weights=areas), np.abs(change).max(), rms / spread]
    )


def found(cli, line):
    return [cli.json(f"diff {line}")["variables"]["z"][key] for key in KEYS]


def test_points_weigh_by_their_area(cli):
    values, areas = noise(2, 1, 4, 5) + 9, np.abs(noise(4, 5, seed=1))
    for name, own in zip("ab", values, strict=True):
        series(f"{name}.nc", own, [0.0], {"cell_measures": "area: w"}, more={"w": ("y x", areas)})
    assert found(cli, "a.nc b.nc") == expected(*values[:, 0], areas)


def test_spectral_fields_and_the_time_of_the_other_file(cli):
    m, n = elliptic_truncation(3, 2)
    values = noise(7, len(m), 4)
    bifourier("run.nc", values, m, n)
    bifourier("one.nc", values[:1], m, n, [1200.0])
    assert found(cli, "run.nc one.nc") == expected(
        *(bifourier_grid(values[k], m, n, 6, 8) for k in (2, 0))
    )
    assert "--at" in cli.error("diff run.nc run.nc")


@pytest.mark.parametrize("kit", KITS.values(), ids=KITS)
def test_a_state_against_its_netcdf_form(cli, kit):
    for k in range(7):
        kit.write(f"s{k}", 600.0 * k, *noise(2, *SHAPE, seed=k))
    for output in ("own", "other.nc"):
        cli(f"filter {WINDOW} s? -o {output}")
    assert cli.json(f"diff own other.nc -v {kit.field}")["variables"][kit.field]["relative"] < 1e-5
    assert (
        0.5
        < cli.json(f"diff s3 other.nc -v {kit.field} --plot map.png")["variables"][kit.field][
            "relative"
        ]
        < 2
    )


def test_axes_of_length_one_do_not_count(cli):
    values = noise(2, 1, 4, 5)
    series("a.nc", values[0], [0.0])
    series("b.nc", values[1:], [0.0])
    assert found(cli, "a.nc b.nc") == expected(*values[:, 0])
