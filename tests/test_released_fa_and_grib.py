"""The FA and GRIB files of 0.2.0 serve today's code. See make.py beside the files."""

import json
import os
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from kits import KITS
from numpy.testing import assert_allclose
from support import ROOT, read

RELEASE = ROOT / "tests" / "released" / "0.2.0"
MAKE = runpy.run_path(str(RELEASE / "make.py"))
WINDOW = MAKE["WINDOW"]

pytestmark = pytest.mark.parametrize("name", MAKE["FORMATS"])


@pytest.fixture(autouse=True)
def as_the_release_left_them(in_scratch_folder, name):
    """Git keeps no times, and a work folder belongs to the folder that it is in."""
    shutil.copytree(RELEASE, ".", dirs_exist_ok=True, copy_function=shutil.copy)
    os.utime("model.sh", (MAKE["LONG_AGO"], MAKE["LONG_AGO"]))
    for path in Path(f"legs_{name}").rglob("*.json"):
        for placeholder, value in MAKE["placeholders"](name).items():
            path.write_text(path.read_text().replace(placeholder, json.dumps(value)[1:-1]))
    leg = Path(f"legs_{name}/leg-forward")
    manifest = json.loads((leg / "leg.json").read_text())
    for file, (_, modified) in manifest["contents"].items():
        os.utime(leg / manifest["attempt"] / file, ns=(modified, modified))


def fields(name, path):
    kit = KITS[name]
    return np.array([kit.read(path, field) for field in (kit.field, kit.other)])


def assert_holds(name, path, expected):
    assert_allclose(fields(name, path), expected, rtol=0, atol=3 * KITS[name].tolerance)


def write_halved_run(name):
    """With this as the guess's run, g + F(a) - F(g) is half of a + F(a)."""
    Path("guess").mkdir()
    for step in range(3):
        KITS[name].write(f"guess/{step}", 600 * step, *fields(name, f"run_{name}/step{step}") / 2)
    return (fields(name, f"run_{name}/step1") + fields(name, f"filtered.{name}")) / 2


def test_a_filtered_state_pairs_with_one_of_today(cli, name):
    expected = write_halved_run(name)
    cli(f"filter {WINDOW} guess -o today.{name}")
    pair = f"--filtered-analysis filtered.{name} --filtered-guess today.{name}"
    cli(f"idfi {pair} --guess guess/1 -o out.{name}")
    assert_holds(name, f"out.{name}", expected)


def test_a_state_that_was_converted_to_netcdf_pairs_with_one_of_today(cli, name):
    expected, _ = write_halved_run(name)
    cli(f"filter {WINDOW} guess -o today.nc")
    pair = f"--filtered-analysis filtered_{name}.nc --filtered-guess today.nc"
    assert "Warning" not in cli(f"idfi {pair} --guess guess/1 -o out.nc").stderr
    assert_allclose(read("out.nc", KITS[name].field).squeeze(), expected, atol=3e-6)


def test_a_bias(cli, name):
    """F(x) less the bias F(x) - x is x again."""
    line = f"filter {WINDOW} run_{name} --set LINCR=true --bias bias.{name} -o out.{name}"
    assert "Warning" not in cli(line).stderr
    assert_holds(name, f"out.{name}", fields(name, f"run_{name}/step1"))


def test_a_bias_is_still_known_for_one(cli, name):
    pair = f"--filtered-analysis filtered.{name} --filtered-guess filtered.{name}"
    assert "bias" in cli.error(f"idfi {pair} --guess bias.{name} -o out").replace("bias.", "")


def test_a_work_folder(cli, name):
    said = cli(f"{MAKE['run_in_work_folder'](name)} -o out.{name}").stderr
    assert "is not run again" in said
    assert_holds(name, f"out.{name}", fields(name, f"from_legs.{name}"))


def test_a_work_folder_whose_model_has_changed(cli, name):
    Path("model.sh").write_text("#!/bin/sh\nexit 1\n")
    assert "again: model.sh has changed" in cli.error(f"{MAKE['run_in_work_folder'](name)} -o out")
