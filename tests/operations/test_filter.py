import os
import re
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal
from support import TESTDATA, TIMES, WINDOW, attributes_of, filtered, leftovers, noise, read, series

from dfitool import Options, compute_weights, configure, filter_files

FILTER = f"filter {WINDOW} -O -o out.nc"
RUN = noise(7, 3, 4)


def state(path, seed, time=1800.0, **options):
    values = noise(1, 3, 4, seed=seed)
    series(path, values, [time], **options)
    return values[0]


def test_each_wave_of_the_test_data_takes_the_filters_response(cli, monkeypatch):
    monkeypatch.syspath_prepend(TESTDATA)
    import make_testdata

    cli("filter -o out.nc -n", TESTDATA / "fort.4", TESTDATA / "analysis_run.nc")
    x0 = 1 / np.cos(np.pi * 600 / 10800)
    chebyshev = np.polynomial.Chebyshev.basis(36)
    response = chebyshev(x0 * np.cos(np.pi * 600 / make_testdata.PERIODS)) / chebyshev(x0)
    make_testdata.main(Path())
    for name in make_testdata.FIELDS:
        expected = read("analysis.nc", name) * response[:, np.newaxis]
        assert_allclose(read("out.nc", name), expected, atol=2e-7 * np.abs(expected).max())


@pytest.mark.parametrize("scheme", range(1, 8))
def test_each_schemes_formula(cli, scheme):
    series("run.nc", RUN)
    initial, adiabatic, diabatic = (state(f"{name}.nc", seed) for seed, name in enumerate("xad", 1))
    more, expected = {
        3: ("--initial x.nc", filtered(RUN) + initial - RUN[3]),
        4: ("--result adiabatic=a.nc", filtered(RUN) + adiabatic - RUN[3]),
        5: ("--result adiabatic=a.nc --result diabatic=d.nc", diabatic + adiabatic - filtered(RUN)),
    }.get(scheme, ("", filtered(RUN)))
    cli(f"{FILTER} run.nc --set NEDFI={scheme} {more}")
    assert_allclose(read("out.nc")[0], expected, atol=1e-14)
    assert read("out.nc", "time").tolist() == [1800]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("--set NEDFI=0", ["dfitool weights"]),
        ("--set NEDFI=3", ["--initial"]),
        ("--set NEDFI=4", ["--result adiabatic=FILE"]),
        ("--set NEDFI=5", ["--result adiabatic=FILE", "--result diabatic=FILE"]),
        ("--set LBIAS=true", ["--initial"]),
        ("--set LINCR=true", ["--bias"]),
        ("--bias x.nc", ["LINCR is off"]),
        ("--result backward=x.nc", ["no use"]),
        ("--stage backwards", ["Did you mean backward"]),
        ("--set LINCR=true --bias x.nc", ["x.nc is not a bias"]),
        ("--initial late.nc", ["late.nc", "2020-01-01T00:40:00"]),
        ("--initial x.nc --at 2020-01-01T00:40", ["01:10:00"]),
        ("--running --initial x.nc", ["--running"]),
        ("-v zz", ["Did you mean z"]),
        ("-x y", ["no variable y"]),
        ("-x z", ["nothing to filter"]),
        ("-v time", ["coordinate"]),
        ("--at yesterday", ["yesterday"]),
        ("--set RDFIS=30 --set NTPDFI=5", ["RDFIS=30", "spectral"]),
    ],
)
def test_what_is_missing_is_asked_for_by_name(cli, more, words):
    series("run.nc", RUN)
    state("x.nc", 1)
    state("late.nc", 1, time=2400.0)
    message = cli.error(f"{FILTER} run.nc {more}")
    assert all(word in message for word in words), message
    assert not Path("out.nc").exists()
    assert not leftovers()


def test_a_result_of_the_wrong_stage_is_refused(cli):
    series("run.nc", RUN)
    cli(f"filter {WINDOW} run.nc --set NEDFI=5 --stage diabatic -o d.nc")
    assert "stage diabatic" in cli.error(f"{FILTER} run.nc --set NEDFI=4 --result adiabatic=d.nc")


def test_an_earlier_stage_is_plain_and_takes_the_backward_step(cli):
    values = noise(13, 3, 4)
    series("back.nc", values, -300.0 * np.arange(13))
    cli(f"{FILTER} back.nc --stage backward --set RTDFIA=300 --set LBIAS=true")
    weights = compute_weights(configure(overrides={"TSTEP": 300, "NSTDFI": 6, "TAUS": 3600}))
    assert_allclose(read("out.nc")[0], filtered(values, weights.values), atol=1e-14)
    assert read("out.nc", "time").tolist() == [-1800]


@pytest.mark.parametrize(("scheme", "more"), [(1, ""), (6, ""), (7, "--initial x.nc")])
def test_bias(cli, scheme, more):
    series("run.nc", RUN)
    initial = state("x.nc", 1)
    assert cli.json(f"{FILTER} run.nc --set LBIAS=T --set NEDFI={scheme} {more}")["kind"] == "bias"
    assert_allclose(read("out.nc")[0], filtered(RUN) - (initial if more else RUN[3]), atol=1e-14)
    assert "bias" in cli.error(f"filter {WINDOW} run.nc --initial out.nc -o other.nc")


def other_variables(seed, count):
    return {
        "q": ("time y x", noise(count, 3, 4, seed=seed)),
        "flag": ("time y x", np.full((count, 3, 4), seed, "i4")),
        "orography": ("y x", noise(3, 4, seed=seed)),
        "lat": ("y", [1.0, 2, 3], {"units": "degrees_north"}),
        "hyai": ("half", [0.0, 5]),
    }


def test_unfiltered_fields_come_from_the_initial_state_or_the_centre(cli):
    series("run.nc", RUN, more=other_variables(1, 7))
    state("x.nc", 1, more=other_variables(2, 1) | {"snow": ("time y x", noise(1, 3, 4))})
    cli(f"{FILTER} run.nc -x q")
    assert_array_equal(read("out.nc", "q")[0], read("run.nc", "q")[3])
    cli(f"{FILTER} run.nc -v z --initial x.nc")
    for name in ("q", "flag", "orography", "snow"):
        assert_array_equal(read("out.nc", name), read("x.nc", name))


def test_the_bias_of_an_unfiltered_field_is_zero_and_the_grid_stays(cli):
    series("run.nc", RUN, more=other_variables(1, 7))
    cli(f"{FILTER} run.nc -v z --set NEDFI=1 --set LBIAS=true")
    assert not any(read("out.nc", name).any() for name in ("q", "flag", "orography"))
    for name in ("lat", "hyai"):
        assert_array_equal(read("out.nc", name), read("run.nc", name))
    again = f"filter {WINDOW} run.nc --set NEDFI=1 --set LINCR=true --bias out.nc -o start.nc"
    assert "without filtering q" in cli.error(again)
    assert "TAUS=3600" in cli(f"{again} -v z --set TAUS=3000").stderr


def test_choosing_the_window(cli):
    values = noise(10, 3, 4)
    series("run.nc", values, 600.0 * np.arange(10))
    assert "00:30:00, 2020-01-01T00:40:00, 2020-01-01T00:50:00" in cli.error(f"{FILTER} run.nc")
    state("x.nc", 1, time=3000.0)
    for more, first in (
        ("--at 2020-01-01T01:40+01:00", 1),
        ("--initial x.nc", 2),
        ("--set NEDFI=6", 0),
    ):
        cli(f"{FILTER} run.nc {more}")
        assert_allclose(read("out.nc")[0], filtered(values[first : first + 7]), atol=1e-14)


def test_the_valid_time_is_taken_from_an_initial_file_with_several(cli):
    series("run.nc", RUN)
    series("x.nc", RUN[::-1] + 1)
    cli(f"{FILTER} run.nc --set NEDFI=3 --initial x.nc")
    assert_allclose(read("out.nc")[0], filtered(RUN) + 1, atol=1e-14)


def test_ldfi_off(cli):
    series("run.nc", RUN)
    initial = state("x.nc", 1)
    for more, expected in (("", RUN[3]), ("--initial x.nc --set LBIAS=true", initial)):
        assert "LDFI is off" in cli(f"{FILTER} run.nc --set LDFI=false {more}").stderr
        assert_array_equal(read("out.nc")[0], expected)


def test_quick_start_is_valid_between_steps(cli):
    series("run.nc", RUN, TIMES.astype("i4"))
    keys = {"TSTEP": 600, "NSTDFI": 3, "NEDFI": 6, "TAUC": 14400}
    configuration = configure(overrides=keys, filter_name="quick-start")
    result = filter_files("run.nc", "out.nc", configuration)
    assert result.times[0].startswith("2020-01-01T00:20:21.6")
    assert read("out.nc", "time") == pytest.approx(3664.9 / 3, abs=0.02)
    assert_allclose(
        read("out.nc")[0], filtered(RUN, compute_weights(configuration).values), atol=1e-14
    )
    assert "between two steps" in cli.error(
        f"{FILTER} run.nc --filter quick-start --set NEDFI=6 --set LBIAS=T"
    )


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_running_equals_each_window_and_skips_gaps(cli, format):
    steps = np.delete(np.arange(40), 29)
    values = noise(39, 3, 4)
    series(
        "run.nc", values, 600.0 * steps, more={"count": ("time", np.int32(steps))}, format=format
    )
    assert "gaps" in cli(f"filter {WINDOW} run.nc --running -o all.nc").stderr
    centres = [*range(3, 26), *range(33, 37)]
    assert read("all.nc", "count").tolist() == centres
    assert_array_equal(read("all.nc", "time"), 600.0 * np.array(centres))
    starts = np.searchsorted(steps, centres) - 3
    assert_allclose(read("all.nc"), [filtered(values[i : i + 7]) for i in starts], atol=1e-14)
    cli(f"{FILTER} run.nc --at 2020-01-01T04:00")
    assert_array_equal(read("out.nc")[0], read("all.nc")[21])


def test_non_negative(cli):
    series("run.nc", RUN)
    assert cli.json(f"{FILTER} run.nc --non-negative z")["clipped"] == {
        "z": (filtered(RUN) < 0).sum()
    }
    assert_allclose(read("out.nc")[0], filtered(RUN).clip(0), atol=1e-14)
    assert "spectral" in cli.error(
        "filter -o x.nc --non-negative z -n", TESTDATA / "fort.4", TESTDATA / "guess_run.nc"
    )


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("name", ["dolph-chebyshev", "ideal", "quick-start"])
def test_a_constant_comes_out_bit_for_bit(cli, dtype, name):
    constant = np.array(
        [*noise(200) * 1e5, -0.0, 0.0, np.finfo(dtype).smallest_subnormal, 1e30], dtype
    )
    series("run.nc", np.tile(constant, (7, 1)))
    cli(f"{FILTER} run.nc --set NEDFI=6 --filter {name}")
    assert read("out.nc").tobytes() == constant.tobytes()


def test_sums_are_in_float64(cli):
    values = (1e4 + noise(7, 500)).astype("f4")
    series("run.nc", values)
    cli(f"{FILTER} run.nc --set NEDFI=1 --set LBIAS=true")
    assert_allclose(read("out.nc")[0], filtered(values) - values[3], atol=1e-10, rtol=2e-7)


def test_the_output_takes_after_the_input(cli):
    storage = {"zlib": True, "complevel": 3, "shuffle": True, "chunksizes": (2, 2, 3)}
    attributes = {"units": "°C", "code": np.int16(5), "actual_range": [-9.0, 9.0]}
    series(
        "run.nc",
        RUN.astype("f4"),
        TIMES,
        attributes,
        storage,
        format="NETCDF4_CLASSIC",
        history="old",
        title="t",
    )
    cli(f"{FILTER} run.nc")
    with netCDF4.Dataset("out.nc") as file:
        assert (file.data_model, file.title, file.dfitool_output) == (
            "NETCDF4_CLASSIC",
            "t",
            "state",
        )
        assert re.fullmatch(
            r"\w{3} \w{3} [ \d]\d [\d:]{8} \d{4}: dfitool filter .* run.nc\nold", file.history
        )
        assert "NSTDFI=3" in file.dfitool_settings
        assert file.dimensions["time"].isunlimited()
        assert vars(file["z"]) == {"units": "°C", "code": 5}
        assert file["z"].dtype == "f4"
        assert [file["z"].filters()[key] for key in ("zlib", "complevel", "shuffle")] == [
            True,
            3,
            True,
        ]
    with xarray.open_dataset("out.nc") as dataset:
        assert dataset.time.values == np.datetime64("2020-01-01T00:30")
        assert_allclose(dataset.z[0], filtered(RUN), atol=2e-7)


@pytest.mark.parametrize(
    ("source", "more", "model", "level"),
    [
        ("NETCDF4", "--format classic", "NETCDF3_CLASSIC", None),
        ("NETCDF4", "--format NETCDF3_64BIT_DATA", "NETCDF3_64BIT_DATA", None),
        ("NETCDF4", "--deflate 0", "NETCDF4", 0),
        ("NETCDF3_CLASSIC", "--deflate 4", "NETCDF4_CLASSIC", 4),
        ("NETCDF3_CLASSIC", "--format netcdf4 --deflate 1", "NETCDF4", 1),
    ],
)
def test_format_and_deflate_override(cli, source, more, model, level):
    is_new = source == "NETCDF4"
    series(
        "run.nc",
        RUN,
        TIMES.astype("i8" if is_new else "i4"),
        storage={"zlib": is_new},
        format=source,
    )
    cli(f"{FILTER} run.nc {more}")
    with netCDF4.Dataset("out.nc") as file:
        assert (file.data_model, (file["z"].filters() or {}).get("complevel")) == (model, level)
    assert_allclose(read("out.nc")[0], filtered(RUN), atol=1e-14)
    assert read("out.nc", "time").tolist() == [1800]


def test_outputs_never_replace_inputs_or_unasked(cli):
    before = series("run.nc", RUN).read_bytes()
    Path("fort.4").write_text("&NAMDFI /")
    Path("list.txt").write_text("run.nc")
    os.symlink("run.nc", "link.nc")
    os.link("run.nc", "hard.nc")
    for target in ("run.nc", "link.nc", "hard.nc", "fort.4", "list.txt"):
        assert "is an input" in cli.error(f"filter {WINDOW} -n fort.4 @list.txt -O -o {target}")
    assert Path("run.nc").read_bytes() == before
    Path("out.nc").write_text("old")
    Path("out.nc").chmod(0o640)
    assert "-O" in cli.error(f"filter {WINDOW} run.nc -o out.nc")
    assert Path("out.nc").read_text() == "old"
    cli(f"{FILTER} run.nc")
    assert Path("out.nc").stat().st_mode & 0o777 == 0o640
    assert "does not exist" in cli.error(f"filter {WINDOW} run.nc -o nowhere/out.nc")
    assert "not a regular file" in cli.error(f"filter {WINDOW} run.nc -O -o /dev/null")


def test_python_options():
    series("run.nc", RUN, more=other_variables(1, 7))
    configuration = configure(overrides={"NSTDFI": 3, "TAUS": 3600})
    result = filter_files(
        [Path("run.nc")], Path("out.nc"), configuration, options=Options(variables=["q"])
    )
    assert (result.filtered, result.settings["RTDFI"]) == (("q",), 600)
    assert "Python" in attributes_of("out.nc")["history"]
