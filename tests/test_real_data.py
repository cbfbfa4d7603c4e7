"""Files that other people's software wrote, and other people's tools as oracles."""

import subprocess

import netCDF4
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from support import SHARED, TESTDATA, dolph, filtered, needs, needs_shared, read

GLOBAL, SERIES = SHARED / "global_t42", SHARED / "series"


def namelist(pattern):
    (path,) = (SHARED / "namelists").glob(pattern)
    return path


@needs_shared
def test_dinosaurs_own_dfi(cli):
    cli(
        "filter --set NEDFI=1 --set NTPDFI=2 --set NSTDFI=18 -o out.nc",
        GLOBAL / "forward.nc",
        GLOBAL / "backward.nc",
    )
    for name in ("svo", "sd", "z"):
        expected = read(GLOBAL / "dinosaur_dfi.nc", name)
        assert_allclose(read("out.nc", name), expected, atol=3e-7 * np.abs(expected).max(), rtol=0)


@needs_shared
def test_noise_of_the_global_forecast(cli):
    found = cli.json("noise -v z", GLOBAL / "forward.nc")["runs"][0]["variables"]["z"]
    assert found["mean_abs_tendency"][0] == pytest.approx(1779, rel=0.01)
    assert found["rms_tendency"][0] == pytest.approx(2354, rel=0.001)


@needs("ncra")
@pytest.mark.parametrize(
    ("path", "step", "names"),
    [
        (TESTDATA / "guess_run.nc", 600, "svo sd z"),
        pytest.param(SERIES / "ecearth_T21_cdo.nc", 10800, "u v sp lnsp", marks=needs_shared),
    ],
    ids=["test data", "EC-Earth"],
)
def test_ncra_agrees(cli, path, step, names):
    settings = f"--set TSTEP={step} --set NSTDFI=8 --set TAUS={8 * step} --set NEDFI=6"
    weights = cli(f"weights {settings} --format list").stdout.strip()
    subprocess.run(["ncra", "--prw", "-w", weights, "-d", "time,0,16", path, "ncra.nc"], check=True)
    cli(f"filter {settings} -o out.nc", path)
    for name in names.split():
        assert_allclose(read("out.nc", name), read("ncra.nc", name), rtol=2e-7)


@needs("cdo")
@pytest.mark.parametrize("more", ["", "--deflate 1", "--running --set NSTDFI=9"])
def test_cdo_still_sees_a_spectral_field(cli, more):
    cli(f"filter {more} -o out.nc -n", TESTDATA / "fort.4", TESTDATA / "guess_run.nc")
    grid = subprocess.run(["cdo", "-s", "griddes", "out.nc"], capture_output=True, text=True).stdout
    assert "gridtype = spectral gridsize = 132 truncation = 10" in " ".join(grid.split())
    mean = subprocess.run(
        ["cdo", "-s", "output", "-fldmean", "-sp2gp", "-selname,z", "out.nc"], capture_output=True
    )
    assert float(mean.stdout.split()[0]) == pytest.approx(54000, rel=1e-4)


@needs_shared
@pytest.mark.parametrize(
    ("pattern", "step", "first", "field", "kept"),
    [
        ("era5*", 3600, 20, "t2m", "latitude"),
        ("wrfchem*", 3600, 5, "o3", "XLAT"),
        ("tos*", 30 * 86400, 3, "tos", "lat_bnds"),
        ("fvcom*", 3600, 1, "zeta", "wet_nodes"),
    ],
)
def test_series(cli, pattern, step, first, field, kept):
    paths = sorted(SERIES.glob(pattern))
    settings = f"--set NSTDFI=4 --set TAUS={6 * step}"
    report = cli.json(f"filter {settings} --running -o all.nc", *paths)
    assert report["settings"]["RTDFI"] == step
    cli(f"filter {settings} --set TSTEP={step} --at {report['times'][first]} -o out.nc", *paths)
    values = np.concatenate([read(path, field) for path in paths])[first : first + 9]
    assert_allclose(read("out.nc", field)[0], filtered(values, dolph(1, 4, 6)), rtol=2e-7)
    assert_array_equal(read("out.nc", field)[0], read("all.nc", field)[first])
    with netCDF4.Dataset(paths[0]) as source:
        has_time = source[kept].dimensions[0].lower() == "time"
        assert_array_equal(read("out.nc", kept), source[kept][[first + 4] if has_time else ...])
    with xarray.open_dataset("out.nc") as dataset:
        assert dataset[field].shape[0] == 1


@needs_shared
@pytest.mark.parametrize(
    ("pattern", "more", "expected"),
    [
        ("*PGAL.nam", "", {"NSTDFI": 15, "TAUS": 900, "RTDFI": 60}),
        ("har_cy44*", "", {"NSTDFI": 16, "TAUS": 10800, "RTDFI": 800}),
        ("esm_oifs*", "", {"NSTDFI": 2, "RTDFI": 3600}),
        ("*TL798S.nam", "", {"LDFI": True, "RTDFI": 514.286}),
        ("*FRAN.nam", "--set LBIAS=T --set LINCR=F", {"LBIAS": True, "RTDFI": 450}),
        ("phyex*", "--set TSTEP=50", {"LDFI": False, "RTDFI": 50}),
        ("*OC0500.nam", "", {"RTDFI": 600}),
    ],
)
def test_namelists(cli, pattern, more, expected):
    settings = cli.json(f"weights {more} -n", namelist(pattern))["settings"]
    assert {key: settings[key] for key in expected} == expected
    assert not cli(f"weights {more} -n", namelist(pattern)).stderr
    if more:
        assert "placeholder" in cli.error("weights -n", namelist(pattern))


@needs_shared
def test_a_namelist_that_filters_almost_nothing(cli):
    assert "ripple is 0.999" in cli("weights -n", namelist("*FROC.nam")).stderr
