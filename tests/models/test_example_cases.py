import shlex
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import DFITOOL, read

from dfitool.models.lam import cases
from dfitool.models.lam.cases import MEAN_GEOPOTENTIAL
from dfitool.operations.example import write_example

GRAVITY_SPEED = np.sqrt(MEAN_GEOPOTENTIAL)


def height(state, domain):
    return domain.basis.to_grid(state["z"])


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    for name in cases.CASES:
        write_example(name, folder / name, "test", overwrite=False)
    return folder


def enter(examples, name):
    for path in (examples / name).iterdir():
        Path(path.name).symlink_to(path)


def first_tendency(cli, start):
    cli(f"forecast -n fort.4 {start} --steps 1 -O -o step.nc")
    return cli.json("noise step.nc -v z")["runs"][0]["variables"]["z"]["mean_abs_tendency"][0]


def test_scheme_7_quietens_the_increment_case(cli, examples):
    enter(examples, "increment")
    cli("run -n fort.4 analysis.nc -o dfi.nc")
    guess, analysis, after = (
        first_tendency(cli, f"{name}.nc") for name in ("guess", "analysis", "dfi")
    )
    assert analysis > 4 * guess
    assert after <= max(analysis / 10, 2 * guess)


def test_incremental_dfi_returns_the_guess_where_plain_dfi_does_not(cli, examples):
    enter(examples, "increment")
    cli("run -n fort.4 --set TSTEP=900 --set NSTDFI=6 guess.nc --guess guess.nc -o idfi.nc")
    cli("run -n fort.4 --set TSTEP=900 --set NSTDFI=6 guess.nc -o dfi.nc")
    for name in ("svo", "sd", "z", "q", "u_mean"):
        assert_array_equal(read("idfi.nc", name), read("guess.nc", name))
    assert np.std(read("dfi.nc", "svo") - read("guess.nc", "svo")) > 0.01 * np.std(
        read("guess.nc", "svo")
    )


def test_scale_selective_dfi_spares_the_storm(cli, examples):
    enter(examples, "storm")
    domain = cases.storm().domain
    cli("run -n fort.4 analysis.nc -o selective.nc")
    cli("run -n fort.4 analysis.nc --set RDFIS=0 -o plain.nc")
    heights = [
        height({"z": read(f"{name}.nc")[0]}, domain) for name in ("analysis", "selective", "plain")
    ]
    whole, selective, plain = (z.mean() - z.min() for z in heights)
    assert abs(whole - selective) <= 0.5 * (whole - plain)


def test_the_wind_turns_about_the_geostrophic_wind_of_the_file(cli):
    cli("example mountain .")
    with netCDF4.Dataset("analysis.nc", "a") as file:
        file.setncatts({"geostrophic_wind_x": 12.0, "geostrophic_wind_y": -5.0})
        file["zs"][:] = 0
    cli("forecast analysis.nc --dt 300 --steps 4 --physics 0 -o run.nc")
    # An inertial oscillation, from the case's westerly of 15 m/s, with f = 1e-4 per second.
    geostrophic = 12 - 5j
    expected = geostrophic + (15 - geostrophic) * np.exp(-1e-4j * 300 * np.arange(5))
    assert_allclose(read("run.nc", "u_mean") + 1j * read("run.nc", "v_mean"), expected, atol=1e-3)


def test_a_wave_enters_from_a_boundary_that_disagrees(cli, examples):
    enter(examples, "boundary")
    domain = cases.boundary().domain

    def change_along_a_row(boundaries):
        cli(
            f"forecast -n fort.4 analysis.nc --boundaries {boundaries} --physics 0 "
            "--steps 36 -O -o run.nc"
        )
        row = np.array([height({"z": z}, domain)[42] for z in read("run.nc")])
        return np.abs(row - row[0])

    assert change_along_a_row("guess.nc")[:, 10:74].max() < 0.1
    change = change_along_a_row("boundaries.nc")
    near, far = (150.0 * np.argmax(change[:, column] > 30) for column in (20, 50))
    assert near > 0
    assert 30 * 25e3 / (far - near) == pytest.approx(GRAVITY_SPEED, rel=0.2)


@pytest.mark.parametrize(("scheme", "more"), [(3, ""), (6, "-x q"), (7, "-x q")])
def test_the_built_in_model_equals_itself_as_a_command(cli, examples, scheme, more):
    enter(examples, "boundary")
    Path("more.4").write_text("&NAMLAM LPC_FULL=T, LSLHD=T /\n&NAMDFI NSTDFI=3, TAUS=900. /")
    line = f"run analysis.nc -n fort.4 -n more.4 --set NEDFI={scheme} {more}"
    legs = (
        "{input} -o {output} --steps {steps} --dt {dt} --physics {physics} --diffusion {diffusion}"
    )
    cli(f"{line} --boundaries boundaries.nc -o direct.nc")
    cli(f"{line} --boundaries boundaries.nc --workdir work -o kept.nc")
    cli(
        f"{line} -o command.nc --model",
        f"{shlex.join(DFITOOL)} forecast -n more.4 --boundaries boundaries.nc {legs}",
    )
    for name in ("svo", "sd", "z", "q", "u_mean", "time"):
        expected = read("direct.nc", name)
        for other in ("kept.nc", "command.nc"):
            assert_allclose(read(other, name), expected, atol=1e-10 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("line", "word"),
    [
        (
            "forecast analysis.nc --dt 600 --steps 9 --set QSAT=1e-9 --set RLATENT=1e8",
            "blew up at step",
        ),
        ("forecast analysis.nc --dt -300 --steps 1 --physics 1", "irreversible"),
        ("forecast analysis.nc --steps 1", "--dt"),
        ("forecast analysis.nc --dt 0 --steps 1", "--dt 0"),
        ("forecast analysis.nc --dt 300 --steps 1 --set VESL=2", "VESL"),
        (
            "forecast analysis.nc --dt 300 --steps 1 --boundaries other/boundaries.nc",
            "domain_length",
        ),
        ("forecast other/guess.nc --dt 3600 --steps 25 --boundaries other/boundaries.nc", "cover"),
    ],
)
def test_refusals(cli, examples, line, word):
    enter(examples, "storm")
    Path("other").symlink_to(examples / "boundary")
    assert word in cli.error(f"{line} -o out.nc")
    assert not Path("out.nc").exists()


@pytest.mark.parametrize("more", ["", "--workdir work"])
def test_a_time_out(cli, examples, more):
    enter(examples, "storm")
    message = cli.error(f"run -n fort.4 analysis.nc --timeout 1e-9 {more} -o out.nc")
    assert "timed out at step 1," in message
