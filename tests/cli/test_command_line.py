import ast
import os
import pty
import subprocess
import sys

import pytest
from grib_files import message, write_messages
from support import ROOT, TESTDATA, TIMES, WINDOW, noise, shell

import dfitool


def modules_after(*arguments):
    script = "import sys; from dfitool.cli.app import app"
    script += "; app.main(standalone_mode=False); print(*sys.modules)"
    result = subprocess.run(
        [sys.executable, "-c", script, *map(str, arguments)],
        capture_output=True,
        text=True,
        check=True,
    )
    return set(result.stdout.splitlines()[-1].split())


def test_what_start_up_imports():
    heavy = {"netCDF4", "h5py", "eccodes", "rich", "matplotlib", "dfitool.models.lam"}
    assert not modules_after("--help") & {*heavy, "numpy"}
    assert not modules_after("run", "--help") & {*heavy, "numpy"}
    assert not modules_after("weights", "-n", TESTDATA / "fort.4") & heavy
    runs = ["--analysis-run", TESTDATA / "guess_run.nc", "--guess-run", TESTDATA / "guess_run.nc"]
    for line in (["filter", TESTDATA / "guess_run.nc"], ["idfi", *runs]):
        assert modules_after(*line, "--set", "NEDFI=6", "-O", "-o", "out.nc") & heavy == {"netCDF4"}


def test_a_run_loads_only_the_formats_that_it_meets():
    write_messages("run", [message(noise(496), time) for time in TIMES])
    libraries = {"netCDF4", "h5py", "eccodes"}
    assert modules_after("filter", *WINDOW.split(), "run", "-o", "grib") & libraries == {"eccodes"}
    fa = ["-n", TESTDATA / "fa" / "fort.4", TESTDATA / "fa"]
    assert not modules_after("filter", *fa, "-o", "fa") & libraries


LAYERS = [
    "common",
    "runtime",
    "config",
    "filters",
    "schemes",
    "spectral",
    "files",
    "kernel",
    "states",
    "formats",
    "engine",
    "models",
    "families",
    "diagnostics",
    "compat",
    "operations",
    "cli",
]


def imports_of(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    plain = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    named = [node for node in nodes if isinstance(node, ast.ImportFrom)]
    return plain | {f"{node.module}.{alias.name}" for node in named for alias in node.names}


def packages_imported_by(layer):
    modules = {m for path in (ROOT / "dfitool" / layer).rglob("*.py") for m in imports_of(path)}
    return {module.split(".")[1] for module in modules if module.startswith("dfitool.")}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    imported = packages_imported_by(layer) - {"compat"}  # It serves whoever reads stored things.
    assert not imported & set(LAYERS[LAYERS.index(layer) + 1 :])
    assert "__version__" not in imported


@pytest.mark.parametrize("layer", ["engine", "diagnostics", "models"])
def test_the_sum_and_the_science_know_no_format(layer):
    assert "formats" not in packages_imported_by(layer)
    assert "states" in packages_imported_by(layer)


def test_every_package_is_a_layer():
    assert {path.parent.name for path in (ROOT / "dfitool").glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("table", ["formats", "families"])
def test_only_operations_and_the_command_line_import_the_tables(table):
    users = {layer for layer in LAYERS if table in packages_imported_by(layer)}
    assert "operations" in users
    assert users <= {table, "operations", "cli"}


def test_the_general_code_knows_families_only_through_their_table():
    general = [p for p in (ROOT / "dfitool").rglob("*.py") if "families" not in p.parts]
    modules = {module for path in general for module in imports_of(path)}
    used = {module.split(".")[2] for module in modules if module.startswith("dfitool.families.")}
    assert "table" in used
    assert used <= {"table", "family", "runner"}


@pytest.mark.parametrize(("library", "home"), [("netCDF4", "netcdf"), ("h5py", "netcdf")])
def test_a_formats_library_stays_in_its_folder(library, home):
    users = {
        path.parent.name
        for path in (ROOT / "dfitool").rglob("*.py")
        if library in {module.split(".")[0] for module in imports_of(path)}
    }
    assert users == {home}


def test_every_public_name_loads_and_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text()
    for name in dfitool.__all__:
        assert getattr(dfitool, name).__name__ == name
        assert f"`{name}" in manual


def test_version_and_completion():
    assert shell("dfitool --version").stdout == f"dfitool {dfitool.__version__}\n"
    completed = shell(
        "_DFITOOL_COMPLETE=bash_complete COMP_WORDS='dfitool filter --run' COMP_CWORD=2 dfitool"
    )
    assert completed.stdout == "plain,--running\n"


@pytest.mark.parametrize(
    "line",
    [
        "fliter",
        "filter run.nc",
        "weights --set NSTDFI",
        "weights --filter none",
        "filter a -o b -v ''",
        "run a -o b --guess ''",
    ],
)
def test_a_wrong_command_line_is_status_2(cli, line):
    assert "Error" in cli(line, status=2).stderr


def test_a_closed_pipe_ends_quietly():
    result = shell("set -o pipefail; dfitool weights --set TSTEP=600 --set NSTDFI=20000 | head -1")
    assert (result.returncode, result.stderr) == (0, "")


def test_a_full_standard_output_is_an_error():
    result = shell("dfitool weights --set TSTEP=600 > /dev/full")
    assert (result.returncode, result.stderr) == (
        1,
        "Error: Cannot write to standard output: No space left on device.\n",
    )


def test_streams_and_quiet(cli):
    line = ["filter -O -o out.nc -n", TESTDATA / "fort.4", TESTDATA / "guess_run.nc"]
    assert (cli(*line).stdout, cli(*line, "-q").output) == ("", "")
    assert "Wrote the state out.nc" in cli(*line).stderr


def test_colour_and_progress_appear_only_on_a_terminal():
    script = "from dfitool.cli import progress_bar, process"
    script += "; progress_bar._DELAY_SECONDS = 0; process.main()"
    command = [
        sys.executable,
        "-c",
        script,
        "filter",
        TESTDATA / "guess_run.nc",
        "--set",
        "NEDFI=6",
        "--set",
        "NSTDFI=1",
        "-O",
        "-o",
        "out.nc",
    ]
    assert b"\x1b" not in subprocess.run(command, capture_output=True, check=True).stderr
    ours, theirs = pty.openpty()
    subprocess.run(command, stderr=theirs, check=True, env={"TERM": "xterm"})
    os.close(theirs)
    shown = os.read(ours, 65536)
    os.close(ours)
    assert b"Filtering" in shown
    assert b"\x1b[33m" in shown
