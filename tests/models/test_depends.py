"""--depends adds files and folders to what a kept leg depends on."""

import shutil
from pathlib import Path

import pytest
from support import TIMES, WINDOW, noise, series

KEPT = (
    f"run {WINDOW} --set NEDFI=6 start.nc --workdir legs -O -o out.nc "
    "--model './model.sh {input} {output} {dt} {steps}'"
)
BOTH = f"{KEPT} --depends rates.nml --depends tables"


@pytest.fixture(autouse=True)
def model():
    """Write a script that reads files which its command line does not name."""
    values = noise(7, 3)
    series("start.nc", values[:1], TIMES[:1])
    series("canned.nc", values)
    Path("tables/deep").mkdir(parents=True)
    Path("tables/deep/soil").write_text("sand")
    Path("rates.nml").write_text("slow")
    Path("model.sh").write_text('#!/bin/sh\necho >> starts\ncp canned.nc "$2"\n')
    Path("model.sh").chmod(0o755)


def starts():
    return len(Path("starts").read_text())


def test_the_note_says_what_was_checked_and_names_the_option(cli):
    cli(KEPT)
    Path("rates.nml").write_text("fast")
    said = cli(KEPT).stderr
    assert starts() == 1
    assert "model.sh" in said
    assert "--depends" in said
    assert "rates.nml" not in said


def test_unchanged_dependencies_let_the_leg_be_used_again(cli):
    cli(BOTH)
    said = cli(BOTH).stderr
    assert starts() == 1
    assert "rates.nml" in said
    assert "tables" in said


@pytest.mark.parametrize("name", ["rates.nml", "tables/deep/soil", "tables/new"])
def test_a_change_in_a_file_or_a_folder_runs_the_leg_again(cli, name):
    cli(BOTH)
    Path(name).write_text("fast")
    assert name in cli(BOTH).stderr
    assert starts() == 2


def test_following_the_note_after_a_change_runs_the_leg_again(cli):
    cli(KEPT)
    Path("rates.nml").write_text("fast")
    cli(f"{KEPT} --depends rates.nml")
    assert starts() == 2


def test_a_path_that_is_absent_is_refused(cli):
    shutil.rmtree("tables")
    assert "--depends tables: no such file" in cli.error(BOTH)
