"""What a release stored is used, whole, by today's code. See make.py beside the files."""

import json
import os
import runpy
import shutil
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from support import ROOT, WEIGHTS, WINDOW, attributes_of, filtered, read

RELEASE = ROOT / "tests" / "released" / "0.1.0"
MAKE = runpy.run_path(str(RELEASE / "make.py"))


@pytest.fixture(autouse=True)
def as_the_release_left_them(in_scratch_folder):
    """Git keeps no times, and the records belong to the folder that they are in."""
    shutil.copytree(RELEASE, ".", dirs_exist_ok=True, copy_function=shutil.copy)
    for name in MAKE["MODEL_FILES"]:
        os.utime(name, (MAKE["LONG_AGO"], MAKE["LONG_AGO"]))
    for path in Path().glob("*/leg-*/leg.json"):
        key = MAKE["key"](path.parts[0], path.parts[1].removeprefix("leg-"))
        text = path.read_text().replace("KEY", key).replace("HERE", json.dumps(os.getcwd())[1:-1])
        record = json.loads(text)
        for name, (_, modified) in record["contents"].items():
            os.utime(path.parent / record["attempt"] / name, ns=(modified, modified))
        path.write_text(text)


@pytest.mark.parametrize(
    ("workdir", "fields"), [("command", "z"), ("builtin", "svo sd z u_mean v_mean q")]
)
def test_a_work_folder(cli, workdir, fields):
    said = cli(f"{MAKE['RUNS'][workdir]} -o out.nc").stderr
    assert said.count("is not run again") == 2, said
    for name in fields.split():
        assert_allclose(
            read("out.nc", name), read(f"from_{workdir}.nc", name), rtol=1e-12, atol=1e-18
        )


@pytest.mark.parametrize(("name", "leg"), [("cfg/model.nam", "backward"), ("nam.1", "forward")])
def test_a_work_folder_whose_input_has_changed(cli, name, leg):
    began = max(path.stat().st_ctime_ns for path in Path().rglob("leg.json"))
    while Path(name).stat().st_ctime_ns <= began:
        Path(name).write_text("&N X=1 /\n")
    said = cli.error(f"{MAKE['RUNS']['command']} -o out.nc")  # the model is not there to run
    assert f"again: {name} has changed" in said
    assert f"Leg {leg} (6 steps" in said.partition("Error")[2]


def test_a_filtered_state(cli):
    cli(f"run filtered.nc {WINDOW} --set LDFI=false --model false -o out.nc")
    assert_allclose(read("out.nc")[0], filtered(read("series.nc")), atol=1e-14)
    assert read("out.nc", "time").tolist() == [1800]
    assert attributes_of("filtered.nc")["history"] in attributes_of("out.nc")["history"]


def test_a_bias(cli, monkeypatch):
    """F(x) less the bias F(x) - x is x again."""
    monkeypatch.setenv("MODEL", str(ROOT / "tests" / "linear_model.py"))
    Path("model.sh").write_text(f'#!/bin/sh\nexec "{sys.executable}" "$MODEL" "$@"\n')
    Path("model.sh").chmod(0o755)
    line = f"run state.nc {WINDOW} --set LINCR=true --bias bias.nc -o out.nc --model"
    assert "Warning" not in cli(line, MAKE["MODEL"]).stderr
    assert_allclose(read("out.nc"), read("state.nc"), atol=1e-14)


def test_a_weights_file(cli):
    """No command takes one in, but each must know it, and today's must say the same."""
    assert "weights" in cli.error(f"filter {WINDOW} weights.nc -o out.nc").replace("weights.nc", "")
    cli(f"weights {WINDOW} -o today.nc")
    for direction in ("forward", "backward"):
        assert_allclose(read("weights.nc", f"{direction}_weights"), WEIGHTS, atol=1e-14)
        for name in (f"{direction}_weights", f"{direction}_lag"):
            assert_allclose(read("today.nc", name), read("weights.nc", name), atol=1e-14)
            assert attributes_of("today.nc", name) == pytest.approx(
                attributes_of("weights.nc", name)
            )
