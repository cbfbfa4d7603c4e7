import os

import numpy as np
import pytest
from support import SHARED, TESTDATA, TIMES, WINDOW, needs_shared, noise, series, write

RUN = noise(7, 3, 4)
MORE = {
    "q": ("time y x", RUN),
    "mask": ("time y x", RUN, {"flag_values": [0.0, 1]}),
    "count": ("time", np.arange(7, dtype="i4")),
    "orography": ("y x", RUN[0]),
    "y": ("y", [1.0, 2, 3]),
}


def filtered_in(report):
    return [name for name, entry in report["variables"].items() if entry["filtered"]]


@pytest.mark.parametrize("choice", ["", "-x q", "-v mask,z"])
def test_it_agrees_with_filter_and_writes_nothing(cli, choice):
    series("run.nc", RUN, more=MORE, format="NETCDF3_64BIT_OFFSET")
    report = cli.json(f"inspect run.nc {WINDOW} {choice}")
    assert os.listdir() == ["run.nc"]
    result = cli.json(f"filter run.nc {WINDOW} {choice} -o out.nc")
    assert sorted(filtered_in(report)) == sorted(result["filtered"])
    assert report["window"] == {"states": 7, "step": 600, "valid_times": result["times"]}
    assert (report["format"], report["step"], report["gaps"]) == ("64bit-offset", 600, [])
    assert (len(report["times"]), report["problems"]) == (7, [])


def test_each_variable_has_its_reason(cli):
    series("run.nc", RUN, more=MORE)
    lines = {line.split(" ")[0]: line for line in cli("inspect run.nc -x q").stdout.splitlines()}
    reasons = {
        "q": "-x",
        "mask": "flags",
        "count": "integers",
        "orography": "not vary",
        "y": "grid",
    }
    assert all("copied" in lines[name] and word in lines[name] for name, word in reasons.items())
    assert lines["z"].split()[:5] == ["z", "float64", "3×4", "grid-point", "filtered"]
    assert not filtered_in(cli.json(f"inspect run.nc {WINDOW} --set LDFI=false"))
    assert "Did you mean" in cli.error("inspect run.nc -v zz")


def test_layouts(cli):
    cli("example increment .")
    assert cli.json("inspect guess.nc")["variables"]["z"]["layout"].startswith("bifourier")
    report = cli.json("inspect", TESTDATA / "guess_run.nc")
    assert report["variables"]["z"]["layout"] == "spectral T10"


def test_what_filter_would_refuse_is_shown(cli):
    series("run.nc", RUN[:5], TIMES[[0, 1, 2, 5, 6]])
    report = cli.json(f"inspect run.nc {WINDOW}")
    gap = {"after": "2020-01-01T00:20:00", "before": "2020-01-01T00:50:00", "missing": 2}
    assert report["gaps"] == [gap]
    assert report["problems"][0] in cli.error(f"filter {WINDOW} run.nc -o out.nc")
    series("wide.nc", noise(2, 3, 5), TIMES[3:5])
    assert "shape of z" in cli("inspect run.nc wide.nc").stderr
    write("timeless.nc", {"z": ("time y x", RUN)})
    assert "--in-order" in cli.json("inspect timeless.nc")["problems"][0]
    report = cli.json(f"inspect timeless.nc --in-order {WINDOW}")
    assert (report["problems"], report["times"], filtered_in(report)) == ([], [], ["z"])


@needs_shared
@pytest.mark.parametrize(
    ("pattern", "step"), [("era5*", 3600), ("fvcom*", 3600), ("tos*", 2592000)]
)
def test_real_series(cli, pattern, step):
    report = cli.json("inspect", *(SHARED / "series").glob(pattern))
    assert (report["step"], report["gaps"], report["problems"]) == (step, [], [])
