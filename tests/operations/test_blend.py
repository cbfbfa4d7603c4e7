import shlex

import netCDF4
import numpy as np
import pytest
from grib_files import message, read_messages, write_messages
from numpy.testing import assert_allclose, assert_array_equal
from support import DFITOOL, bifourier, bifourier_grid, noise, read
from tiny_fa import read_unpacked, wavenumbers, write_fa

SHORT = "-n fort.4 --set TSTEP=900 --set NSTDFI=6"
BLEND = f"blend {SHORT} --guess guess.nc --wavelength 400 -O"


def mean_noise(cli, start):
    cli(f"forecast {SHORT} {start} --steps 12 -O -o run.nc")
    return np.mean(cli.json("noise run.nc -v z")["runs"][0]["variables"]["z"]["mean_abs_tendency"])


def in_netcdf(path, values, truncation):
    bifourier(path, [values], *wavenumbers(truncation).T, [0.0])
    with netCDF4.Dataset(path, "a") as file:
        file["z"].domain_length_y = 2e6


def in_fa(path, values, truncation):
    fields = {"S001TEMPERATURE": values, "SPECSURFGEOPOTEN": values}
    write_fa(path, 0, fields, truncation, 2e6 / (2 * truncation + 2))


def in_grib(path, values, truncation):
    keys = dict.fromkeys("JKM", truncation) | dict.fromkeys(("JS", "KS", "MS"), 2)
    write_messages(path, [message(values, 0, "sh_ml_grib2", **keys)])


@pytest.mark.parametrize("coarse", [9, 5])
@pytest.mark.parametrize("write", [in_netcdf, in_fa, in_grib])
def test_the_formula_in_every_format_and_layout(cli, write, coarse):
    def state(name, truncation, seed):
        is_sphere = write is in_grib
        m, n = np.triu_indices(9 + 1) if is_sphere else wavenumbers(9).T
        size = n if is_sphere else np.hypot(m, n)
        parts = np.stack([m >= 0, m > 0] if is_sphere else [m >= 0, n > 0, m > 0, m * n > 0], 1)
        values = noise(*parts.shape, seed=seed) * parts * (size <= truncation)[:, None]
        write(name, values[size <= truncation], truncation)
        return values, (size <= 4)[:, None]

    (g, is_long) = state("g", 9, 1)
    (f_a, _) = state("fa", coarse, 2)
    (f_g, _) = state("fg", coarse, 3)
    kilometres = 8900 if write is in_grib else 500
    lines = {
        f"--filtered-host fa --filtered-guess fg --wavelength {kilometres}": is_long * (f_a - f_g)
    }
    if coarse < 9:
        lines["--filtered-host fa --filtered-guess fg"] = f_a - f_g
        assert "higher truncation" in cli.error(
            "blend --filtered-host g --filtered-guess g --guess fa -o no"
        )
    else:
        lines[f"fa --set LDFI=false --wavelength {kilometres}"] = is_long * (f_a - g)
    for line, change in lines.items():
        cli(f"blend {line} --guess g -O -o out")
        if write is in_grib:
            assert_allclose(read_messages("out")[0]["values"], (g + change).ravel(), atol=2e-5)
            continue
        out = read("out")[0] if write is in_netcdf else read_unpacked("out", "S001TEMPERATURE")
        assert_allclose(out.reshape(g.shape), g + change, atol=1e-14)
        assert_array_equal(out.reshape(g.shape)[change == 0], g[change == 0])
    if write is in_fa:
        assert_array_equal(read_unpacked("out", "SPECSURFGEOPOTEN").ravel(), g.ravel())


@pytest.mark.parametrize(("edition", "bits"), [(1, 16), (1, 12), (2, 16), (2, 24)])
@pytest.mark.parametrize("cut", [3, 5, 11])
def test_small_scales_keep_their_bits_in_grib(cli, edition, bits, cut):
    m, n = np.triu_indices(21 + 1)
    keys = dict.fromkeys("JKM", 21) | dict.fromkeys(("JS", "KS", "MS"), 5) | {"bitsPerValue": bits}
    for seed, name in enumerate("ga"):
        values = noise(len(n), 2, seed=seed) * np.stack([m >= 0, m > 0], 1) / (1 + n[:, None]) ** 2
        write_messages(name, [message(values, 0, f"sh_ml_grib{edition}", **keys)])
    line = f"blend --guess g --set LDFI=false --wavelength {40_030 / (cut + 0.9)}"
    cli(f"{line} a -o out")
    cli(f"{line} g -o same")
    g, a, out, same = (read_messages(name)[0]["values"] for name in ("g", "a", "out", "same"))
    is_long = np.repeat(n <= cut, 2)
    assert_allclose(out[is_long], a[is_long], rtol=2e-6)
    assert_array_equal(out[~is_long], g[~is_long])
    assert_array_equal(same, g)


def test_too_many_large_scales_for_grib_1_are_packed_anew(cli):
    m, n = np.triu_indices(159 + 1)
    keys = dict.fromkeys("JKM", 159) | dict.fromkeys(("JS", "KS", "MS"), 20)
    for seed, name in enumerate("ga"):
        values = noise(len(n), 2, seed=seed) * np.stack([m >= 0, m > 0], 1)
        write_messages(name, [message(values, 0, "sh_ml_grib1", **keys)])
    cli("blend a --guess g --set LDFI=false --wavelength 284 -o out")
    g, a, out = (read_messages(name)[0]["values"] for name in ("g", "a", "out"))
    assert_allclose(out, np.where(np.repeat(n <= 140, 2), a, g), atol=1e-5)


def test_other_areas_are_refused(cli):
    write_fa("g", 0, {"S001TEMPERATURE": noise(73, 4)}, 9, 2500)
    write_fa("f", 0, {"S001TEMPERATURE": noise(26, 4)}, 5, 2500)
    assert "domain_length" in cli.error(
        "blend --filtered-host f --filtered-guess f --guess g -o out"
    )


def test_blending_the_increment_case(cli):
    cli("example increment .")
    cli(f"{BLEND} analysis.nc -o filtered.nc")
    cli(f"{BLEND} analysis.nc --set LDFI=false -o raw.nc")
    assert 5 < mean_noise(cli, "raw.nc") / mean_noise(cli, "filtered.nc") < 40
    is_short = np.hypot(read("guess.nc", "m"), read("guess.nc", "n")) > 6
    assert_array_equal(read("filtered.nc")[0, is_short], read("guess.nc")[0, is_short])
    cli(f"{BLEND} guess.nc -o same.nc")
    for name in ("svo", "z", "q", "u_mean"):
        assert_array_equal(read("same.nc", name), read("guess.nc", name))
    cli(f"{BLEND} analysis.nc --workdir work -o kept.nc")
    assert_allclose(read("kept.nc"), read("filtered.nc"), atol=1e-8)
    assert "Running" not in cli(f"{BLEND} analysis.nc --workdir work -o kept.nc").stderr
    assert (
        "Running" in cli(f"{BLEND} analysis.nc --workdir work -o kept.nc --wavelength 800").stderr
    )


def test_the_guess_has_boundaries_of_its_own(cli):
    cli("example boundary .")
    line = f"run {SHORT} analysis.nc --guess guess.nc --boundaries boundaries.nc"
    assert "--guess-boundaries" in cli(f"{line} -o same.nc").stderr
    line += " --guess-boundaries guess.nc"
    assert "Warning" not in cli(f"{line} -o own.nc").stderr
    assert (
        3
        < mean_noise(cli, "same.nc --boundaries boundaries.nc")
        / mean_noise(cli, "own.nc --boundaries boundaries.nc")
        < 30
    )
    legs = "{input} -o {output} --steps {steps} --dt {dt} --physics {physics}"
    cli(
        f"{line} -o command.nc --model",
        f"{shlex.join(DFITOOL)} forecast --boundaries {{boundaries}} {legs}",
    )
    assert_allclose(read("command.nc"), read("own.nc"), atol=1e-8)
    assert "meant to be coupled" in cli(f"forecast {SHORT} guess.nc --steps 1 -o free.nc").stderr


@pytest.mark.parametrize(
    ("mode", "shift"), [("hold", (15, 40)), ("fixed", (-1, 1)), ("extrapolate", (-5, 5))]
)
def test_a_trend_at_the_boundary(cli, mode, shift):
    cli("example boundary .")
    with netCDF4.Dataset("boundaries.nc", "a") as file:
        file["z"][:] = read("guess.nc").repeat(3, axis=0)
        file["z"][:, 0, 0] += 80 * 12 * np.arange(3)  # 1 hPa an hour
    said = cli(
        "run -n fort.4 --set TSTEP=300 --set NSTDFI=18 --set RDRAG=0 analysis.nc "
        f"--boundaries boundaries.nc --dfi-boundaries {mode} -o out.nc"
    )
    assert ("kink" in said.stderr) == (mode == "hold")
    change = bifourier_grid(
        (read("out.nc") - read("guess.nc"))[0], read("out.nc", "m"), read("out.nc", "n"), 96, 96
    )
    assert shift[0] < change[42, 0] < shift[1]


def test_every_second_state_gives_nearly_the_same_blend(cli):
    cli("example increment . -O")
    cli(f"{BLEND} analysis.nc -o all.nc")
    cli(f"{BLEND} analysis.nc --every 2 -o half.nc")
    change = np.linalg.norm(read("all.nc") - read("guess.nc"))
    assert 1e-3 < np.linalg.norm(read("half.nc") - read("all.nc")) / change < 5e-2
