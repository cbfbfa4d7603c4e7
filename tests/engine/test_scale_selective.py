import numpy as np
import pytest
import scipy.fft
from numpy.testing import assert_allclose, assert_array_equal
from support import TIMES, UNITS, WINDOW, bifourier, filtered, noise, read, write

from dfitool.engine import tile_weights, tiling
from dfitool.spectral.cosines import CosineField

FILTER = f"filter {WINDOW} --set NTPDFI=2 -O -o out.nc"
M, N = [0, 0, 1, 2, 40, 900], [0, 3, 0, 1, 5, 0]
DEGREES = np.triu_indices(7)[1]
SPHERE = np.sqrt(DEGREES * (DEGREES + 1)) / 6_371_229


def expected(values, wavenumbers, speed):
    """`values` by time and coefficient, under the Lanczos filter as its formula has it."""
    lags = np.arange(-3, 4)[:, np.newaxis]
    cutoffs = np.minimum(2 * np.pi / 6 + speed * 600 * wavenumbers, np.pi)
    weights = np.sinc(lags / 4) * np.sinc(lags * cutoffs / np.pi)
    return np.einsum("kc,kc...->c...", weights / weights.sum(axis=0), values)


@pytest.mark.parametrize("kept", [0, 10**6])
def test_limited_area_with_a_grid_point_field(cli, monkeypatch, kept):
    monkeypatch.setattr(tile_weights, "MOST_KEPT", kept)
    values, q = noise(7, 6, 4), noise(7, 2, 3)
    bifourier("run.nc", values, M, N, more={"q": ("time y x", q)})
    assert "Grid-point fields" in cli(f"{FILTER} run.nc --set RDFIS=30").stderr
    wavenumbers = 2 * np.pi * np.hypot(np.divide(M, 2e6), np.divide(N, 1e6))
    assert_allclose(read("out.nc")[0], expected(values, wavenumbers, 30), atol=1e-14)
    assert_array_equal(read("out.nc")[0, -1], values[3, -1])
    assert_allclose(
        read("out.nc", "q").ravel(), expected(q.reshape(7, 6), np.zeros(6), 0), atol=1e-14
    )


@pytest.mark.parametrize("tile_values", [5, 56, 1000])
@pytest.mark.parametrize(
    ("dimensions", "attributes"),
    [
        ("time lev nsp nc2", {"CDI_grid_type": "spectral", "truncation": 6}),
        ("time nc2 lev nsp", {"grid_type": "spectral", "truncation": 6}),
        ("time spc complex lev", {}),
        ("lev n2 nsp time", {}),
    ],
)
def test_the_sphere_in_each_layout(cli, monkeypatch, dimensions, attributes, tile_values):
    monkeypatch.setattr(tiling, "TILE_VALUES", tile_values)
    values = noise(7, 28, 2, 2)
    order = [{"time": 0, "nsp": 1, "spc": 1, "lev": 3}.get(name, 2) for name in dimensions.split()]
    field = (dimensions, values.transpose(order), attributes)
    write(
        "run.nc", {"time": ("time", TIMES, {"units": UNITS}), "z": field}, spherical_truncation_n=6
    )
    for more in ("", "--running"):
        cli(f"{FILTER} run.nc --set RDFIS=2000 {more}")
        assert_allclose(
            read("out.nc").transpose(np.argsort(order))[0],
            expected(values, SPHERE, 2000),
            atol=1e-14,
        )


def test_idfi(cli):
    a, g = noise(7, 6, 4, seed=1), noise(7, 6, 4, seed=2)
    bifourier("a.nc", a, M, N)
    bifourier("g.nc", g, M, N)
    cli(
        f"idfi {WINDOW} --set NTPDFI=2 --set RDFIS=30 --set NEDFI=1 --analysis-run a.nc "
        "--guess-run g.nc -o out.nc"
    )
    wavenumbers = 2 * np.pi * np.hypot(np.divide(M, 2e6), np.divide(N, 1e6))
    assert_allclose(read("out.nc")[0], g[3] + expected(a - g, wavenumbers, 30), atol=1e-14)


def test_a_slow_small_feature_stays_and_a_gravity_wave_of_its_period_goes(cli):
    times = 150.0 * np.arange(-72, 73)
    phase = 2 * np.pi * times[:, np.newaxis] / 3600
    values = np.stack([np.cos(phase), 0 * phase, np.sin(phase), 0 * phase], axis=-1).repeat(
        2, axis=1
    )
    # In an hour the 54 km wave moves at 15 m/s, and the 1080 km one at 300 m/s.
    bifourier("run.nc", values, [20, 1], [0, 0], times, lengths=(1080e3, 1080e3))
    line = "filter run.nc --set NSTDFI=72 --set NTPDFI=5 --set TAUC=10800 -O -o out.nc"
    cli(f"{line} --set RDFIS=30")
    feature, wave = read("out.nc")[0, :, 0]
    assert feature == pytest.approx(1, abs=0.01)
    assert abs(wave) < 0.01
    cli(line)
    assert np.abs(read("out.nc")).max() < 0.01


def test_zero_speed_and_ntpdfi_4_change_no_bit(cli):
    values = noise(7, 6, 4)
    bifourier("run.nc", values, M, N)
    plain = cli(f"{FILTER} run.nc") and read("out.nc").tobytes()
    assert (cli(f"{FILTER} run.nc --set RDFIS=0") and read("out.nc").tobytes()) == plain
    assert "NTPDFI=5" in cli(f"{FILTER} run.nc --set RDFIS=30 --set NTPDFI=4").stderr
    assert_allclose(read("out.nc")[0], filtered(values), atol=1e-14)


def test_what_is_missing_is_named(cli):
    bifourier("run.nc", noise(7, 6, 4), M, N, lengths=())
    assert "domain_length_x" in cli.error(f"{FILTER} run.nc --set RDFIS=30")
    field = ("time nsp nc2", noise(7, 28, 2), {"grid_type": "spectral", "truncation": 5})
    write("run.nc", {"time": ("time", TIMES, {"units": UNITS}), "z": field})
    assert "truncation 5" in cli.error(f"{FILTER} run.nc --set RDFIS=30")


@pytest.mark.parametrize("shape", [(6, 8), (5, 7), (2, 3), (301, 400)])
def test_cosines_are_scipys(shape):
    grid, values = CosineField((0, 1), shape, (1.0, 0.37)), noise(*shape)
    cosines = grid.transform(values)
    assert_allclose(cosines, scipy.fft.dctn(values) / 4, atol=1e-10)
    assert_allclose(grid.inverse(cosines), values, atol=1e-12)
    assert np.sum(grid.norm_weights() * cosines**2) == pytest.approx(np.mean(values**2))
    few = grid._replace(largest=2.0)
    is_kept = np.zeros(shape, bool)
    is_kept[: few.counts[0], : few.counts[1]] = True
    assert is_kept[grid.wavenumbers() <= 2].all() and not is_kept.all()
    smooth = scipy.fft.idctn(4 * cosines * is_kept)
    assert_allclose(few.inverse(few.transform(values)), smooth, atol=1e-12)
