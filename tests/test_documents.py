"""The examples that users read are run as they stand."""

import re
import shutil
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from support import ROOT, TESTDATA, read, shell
from tiny_fa import read_unpacked

from dfitool.cli.app import app
from dfitool.config.keys import KEYS as OWN_KEYS
from dfitool.families.table import FAMILIES

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
KEYS = [*OWN_KEYS, *(key for family in FAMILIES for key in family.keys)]
COMMANDS = app.list_commands(None)


def blocks(page, language):
    """Commands that install or build are fenced as `console`, and are not run."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.fixture(autouse=True)
def like_the_source_folder(in_scratch_folder):
    for name in ("testdata", "namelists", "examples"):
        shutil.copytree(ROOT / name, name)


def succeed(script):
    result = shell(script)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh") + blocks(p, "python")], ids=lambda p: p.name
)
def test_pages(page):
    Path("page.py").write_text("\n".join(blocks(page, "python")))
    succeed("\n".join([*blocks(page, "sh"), f"'{sys.executable}' page.py"]))


def test_links():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target
            assert path.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings
                ]


def test_every_option_and_key_is_documented():
    manual = "\n".join(page.read_text() for page in PAGES)
    words = set(re.findall(r"[\w-]+(?:(?<=_)\*)?", manual))
    commands = [app, *(app.get_command(None, name) for name in COMMANDS)]
    spellings = {
        spelling
        for command in commands
        for parameter in command.params
        for spelling in (*parameter.opts, *parameter.secondary_opts)
        if spelling.startswith("-")
    }
    assert sorted(spellings - words) == []
    # An array is documented without its index, and the six parts of a date as in `start_*`.
    keys = {re.sub(r"\(.*", "", key) for key in KEYS}
    keys = {re.sub(r"_(YEAR|MONTH|DAY|HOUR|MINUTE|SECOND)$", "_*", key) for key in keys}
    assert sorted(key for key in keys if key not in words and key.lower() not in words) == []


def test_the_source_files_that_the_manual_names_exist():
    named = {name for page in PAGES for name in re.findall(r"`(\w+/[\w/]+\.py)`", page.read_text())}
    assert len(named) > 20
    assert [n for n in named if not ((ROOT / n).exists() or (ROOT / "dfitool" / n).exists())] == []


def test_the_example_namelists(cli):
    for path in sorted(Path("namelists").iterdir()):
        (command,) = re.findall(r"^!   dfitool (.*)", path.read_text(), re.MULTILINE)
        assert "Warning" not in cli(command).stderr
    runs = "--analysis-run testdata/analysis_run.nc --guess-run testdata/guess_run.nc"
    cli(f"idfi -n testdata/fort.4 {runs} --guess testdata/guess.nc -o idfi.nc")
    assert_allclose(read("start.nc"), read("idfi.nc"), rtol=2e-7, atol=1e-5)


def test_the_examples_in_the_help(cli):
    cli("example increment .")
    Path("fort.4").write_text("&NAMRIP TSTEP=600. /\n&NAMDFI NSTDFI=3, TAUS=3600. /")
    for folder in ("back", "a", "g"):
        Path(folder).mkdir()
    cli("forecast analysis.nc --steps 6 --dt -600 -o back/leg.nc")
    cli("filter -n fort.4 --stage backward back -o back_filtered.nc")
    cli("forecast back_filtered.nc --steps 6 --dt 600 -o forward.nc")
    for name in ("a/leg.nc", "g/leg.nc", "raw.nc", "forecast.nc", "increments.nc"):
        shutil.copy("forward.nc", name)
    for name in ("fa.nc", "fg.nc"):
        shutil.copy("analysis.nc", name)
    Path("model.sh").write_text(
        f"#!/bin/sh\n'{sys.executable}' -m dfitool forecast $1 -o $2 --dt $3 --steps $4"
    )
    Path("model.sh").chmod(0o755)
    for name in ["", *COMMANDS]:
        text = cli(f"{name} --help").stdout.replace("\\\n", "")
        examples = re.findall(r"^ +dfitool (.*)", text, re.MULTILINE)
        assert examples
        for example in examples:
            # The built-in model has no surface pressure, so its humidity stands in.
            cli(example.replace("lnsp --exit-code", "q"), "-O")


def test_the_demo():
    text = succeed("sh examples/demo.sh demo")
    assert text.count("99.7% of the fast waves went, and 98.8% of the slow waves stayed") == 2
    assert Path("demo/noise.png").exists()
    assert 20 < len(text.splitlines()) <= 48


def test_the_test_data_is_what_its_script_writes():
    succeed("python testdata/make_testdata.py .")
    for path in TESTDATA.glob("*.nc"):
        assert_allclose(read(path.name), read(path), rtol=1e-6, atol=1e-9)
    for path in (TESTDATA / "fa").glob("ICMSH*"):
        assert_allclose(*(read_unpacked(f, "SURFPRESSION") for f in (path, f"fa/{path.name}")))
