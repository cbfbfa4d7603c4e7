"""What every format must do. A new format adds a kit to kits.py."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from kits import KITS, SHAPE
from numpy.testing import assert_allclose, assert_array_equal
from support import TIMES, WINDOW, filtered, leftovers, noise

from dfitool.engine import tiling
from dfitool.files.handles import Handles
from dfitool.operations.steps.inputs import headers_of
from dfitool.states.series import dated_series

RUN, OTHER = noise(7, *SHAPE), noise(7, *SHAPE, seed=1)
FILTER = f"filter {WINDOW} -O -o out"


@pytest.fixture(params=KITS)
def kit(request):
    return KITS[request.param]


def write_run(kit, folder="run", values=RUN, times=TIMES):
    """One file a step, named against the order of their times, beside a log."""
    Path(folder).mkdir()
    Path(folder, "log").write_text("not a state")
    for index, (state, other, time) in enumerate(zip(values, OTHER, times, strict=False)):
        kit.write(f"{folder}/{9 - index}", time, state, other)


def assert_holds(kit, path, expected, name=None):
    assert_allclose(kit.read(path, name or kit.field), expected, atol=kit.tolerance, rtol=0)


def test_it_is_recognised_and_tells_its_times_and_fields(cli, kit):
    write_run(kit, times=415.0 * np.arange(7))
    report = cli.json("inspect run")
    assert (report["format"], report["step"], report["problems"]) == (kit.format, 415, [])
    assert report["times"][1] == "2020-01-01T00:06:55"
    assert [n for n, entry in report["variables"].items() if entry["filtered"]] == [
        kit.field,
        kit.other,
    ]


def test_any_box_can_be_fetched_in_any_process(kit):
    write_run(kit)
    state = dated_series(headers_of("run")).moments[2][0]
    reader = pickle.loads(pickle.dumps(state.reader(kit.field)))
    with Handles() as handles:
        values = reader.read(handles)
        assert_allclose(values.reshape(SHAPE), RUN[2], atol=kit.tolerance, rtol=0)
        box = tuple(slice(size // 3, size - size // 4) for size in values.shape)
        assert_array_equal(reader.read(handles, box), values[box])


@pytest.mark.parametrize("tile_values", [5, 10**6])
def test_the_output_has_the_sum_the_time_and_the_format(cli, kit, monkeypatch, tile_values):
    write_run(kit)
    monkeypatch.setattr(tiling, "TILE_VALUES", tile_values)
    cli(f"{FILTER} run -x {kit.other} --threads 3")
    assert_holds(kit, "out", filtered(RUN))
    assert_array_equal(kit.read("out", kit.other), kit.read("run/6", kit.other))
    report = cli.json("inspect out")
    assert (report["format"], report["times"]) == (kit.format, ["2020-01-01T00:30:00"])


def test_unfiltered_fields_come_from_the_initial_state(cli, kit):
    write_run(kit)
    kit.write("initial", 1800.0, RUN[0], OTHER[0])
    cli(f"{FILTER} run -v {kit.field} --initial initial --set NEDFI=3")
    assert_holds(kit, "out", filtered(RUN) + RUN[0] - RUN[3])
    assert_array_equal(kit.read("out", kit.other), kit.read("initial", kit.other))


def test_a_bias_is_no_state_and_gives_the_incremental_one(cli, kit):
    write_run(kit, "guess")
    write_run(kit, "analysis", OTHER)
    line = f"{WINDOW} --set NEDFI=1"
    cli(f"filter {line} guess --set LBIAS=true -o bias")
    assert "is a bias" in cli.error(f"{FILTER} guess --initial bias")
    cli(f"filter {line} analysis --set LINCR=true --bias bias -o two")
    cli(f"idfi {line} --analysis-run analysis --guess-run guess -o one")
    for path in ("one", "two"):
        assert_holds(kit, path, RUN[3] + filtered(OTHER - RUN))


def test_it_converts_to_netcdf(cli, kit):
    write_run(kit)
    cli(f"filter {WINDOW} run --running --set NSTDFI=2 --format classic -o series")
    assert len(cli.json("inspect series")["times"]) == 3
    cli(f"{FILTER} run --format netcdf4")
    values = KITS["netcdf"].read("out", kit.field)
    assert_allclose(values, filtered(RUN), atol=kit.tolerance, rtol=0)


@pytest.mark.parametrize("share", [0.3, 0.6])
def test_a_file_that_was_cut_short_is_refused_by_name(cli, kit, share):
    write_run(kit)
    data = Path("run/4").read_bytes()
    Path("run/4").write_bytes(data[: int(share * len(data))])
    Path("out").write_text("old")
    assert "run/4 is truncated" in cli.error(f"{FILTER} run")
    assert (Path("out").read_text(), leftovers()) == ("old", [])


def test_another_grid_is_refused_by_name(cli, kit):
    write_run(kit)
    kit.write("run/4", TIMES[5], RUN[5], OTHER[5], spacing=2.0)
    assert "run/4" in cli.error(f"{FILTER} run")


def test_fields_that_are_spread_over_several_files(cli, kit):
    write_run(kit)
    for folder, name in (("a", kit.field), ("b", kit.other), ("c", kit.other)):
        Path(folder).mkdir()
        for index, time in enumerate(TIMES):
            kit.write(
                f"{folder}/{index}", time, RUN[index], OTHER[index] + (folder == "c"), only=name
            )
    for files in ("b a", "a run b"):
        assert sorted(cli.json(f"{FILTER} {files}")["filtered"]) == sorted([kit.field, kit.other])
        assert_holds(kit, "out", filtered(RUN))
        assert_holds(kit, "out", filtered(OTHER), kit.other)
    cli(f"{FILTER} a b -x {kit.other}")
    assert_array_equal(kit.read("out", kit.other), kit.read("b/3", kit.other))
    assert "stands twice" in cli.error(f"{FILTER} a b c")
    Path("b/5").unlink()
    message = cli.error(f"{FILTER} a b")
    assert f"variable {kit.other}" in message
    assert "a/5" in message


def test_numpy_stands_in_for_the_compiled_kernel(cli, kit, monkeypatch):
    write_run(kit)
    cli(f"{FILTER} run")
    expected = kit.read("out", kit.field)
    monkeypatch.setattr("dfitool.kernel.weighted_sum.compiled", None)
    cli(f"{FILTER} run")
    assert_array_equal(kit.read("out", kit.field), expected)
    assert "Kernel: NumPy" in cli("inspect run").stdout
