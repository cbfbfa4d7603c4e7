"""Météo-France's library is the oracle for what we read, and reads what we write."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, SHARED, TESTDATA, dolph, filtered, needs, needs_shared, noise, read
from tiny_fa import read_articles, write_articles, write_fa

from dfitool.formats.levels import header as levels_header
from dfitool.operations.steps.inputs import headers_of
from dfitool.states.series import dated_series, load_fields

FA = SHARED / "fa"
pytestmark = pytest.mark.skipif(
    not importlib.util.find_spec("falfilfa4py"), reason="falfilfa4py is not installed"
)


def oracle(*words):
    command = [sys.executable, ROOT / "tests" / "fa_oracle.py", *words]
    result = subprocess.run(command, capture_output=True, text=True)
    assert not result.returncode, result.stdout + result.stderr


def by_the_library(*paths):
    oracle("read", *paths)
    return [dict(np.load(f"{Path(path).name}.npz")) for path in paths]


def assert_read_alike(*paths):
    for path, expected in zip(paths, by_the_library(*paths), strict=True):
        series = dated_series(headers_of(path))
        assert series.format(series.first.instant) == expected.pop("valid")
        header = series.first.header
        assert list(filter(header.is_data, header.variables)) == list(expected)
        for name, values in load_fields(series.first, expected).items():
            values, truth = np.nan_to_num(values.ravel(), nan=1e20), expected[name]
            truth = np.where(truth == np.float32(1e20), 1e20, truth)
            size = np.abs(truth[truth != 1e20]).max(initial=0)
            assert_allclose(values, truth, rtol=1e-12, atol=1e-12 * size, err_msg=f"{path} {name}")


@needs_shared
@pytest.mark.parametrize(
    "pattern", ["arome_c*/*", "arome_*T", "*.sfx", "arpege_I*", "arpege_t*", "column*"]
)
def test_real_files(pattern):
    assert_read_alike(*FA.glob(pattern))


def small_area():
    """At odd widths the library writes one byte past its buffer. At 13 bits that hits the heap."""
    sea = np.where(noise(20, 20) > 0.5, 1e20, 280 + noise(20, 20, seed=2))
    fields = {"S001TEMPERATURE": noise(73, 4), "SURFALBEDO": noise(20, 20) % 1, "SURFSEA": sea}
    write_fa(
        "source",
        415,
        fields | {"SURFZERO": np.zeros((20, 20)), "SURFEVEN": np.full((20, 20), 0.0123)},
        9,
        2500,
    )
    return "source"


@pytest.mark.parametrize(
    "source", [small_area, pytest.param(lambda: FA / "arpege_ICMSHFCSTINIT", marks=needs_shared)]
)
def test_every_packing_and_width(source):
    widths = {123: (1, 7, 8, 16, 23, 32, 57, 64), 2: (2, 12, 18, 31), 0: (24,), -1: (24,)}
    widths |= {143: (11,)} if source is small_area else {}  # the library aborts on the other
    targets = [f"k{k}_{bits}:{k}:{bits}" for k in widths for bits in widths[k]]
    oracle("pack", source(), *targets)
    articles = read_articles("k0_24")
    for name, words in list(articles.items())[8:]:
        singles = np.resize(words[2:].view("f8").astype("<f4"), len(words) - 2 + len(words) % 2)
        articles[name] = np.concatenate([[-2, words[1]], singles.view("<i8")])
    write_articles("single", articles)
    assert_read_alike("single", *(target.split(":")[0] for target in targets))


def test_a_truncation_that_is_no_circle():
    m, n = np.indices((6, 10))
    is_inside = (m / 5) ** 2 + (n / 9) ** 2 <= 1 + 1e-9
    ends = np.cumsum(rows := 4 * is_inside.sum(axis=0))
    zones = [1, 1, 1, 10, 1, 18, 1, 1, 9, 5, *np.stack([ends - rows + 1, ends], 1).flat]
    frame = {"CADRE-DIMENSIONS": np.array([9, 20, 12, 2, -5]), "CADRE-REDPOINPOL": np.array(zones)}
    write_fa("source", 0, {"S001TEMPERATURE": noise(is_inside.sum(), 4)}, 9, 2500, **frame)
    oracle("pack", "source", "a:0:24", "b:2:18", "c:123:18")
    assert_read_alike("source", "a", "b", "c")


def test_records_that_are_read_in_parts(cli, monkeypatch):
    oracle("pack", small_area(), "a:2:13", "b:123:11", "c:0:64")
    for path, whole in zip("abc", by_the_library(*"abc"), strict=True):
        monkeypatch.setattr(levels_header, "_LARGEST_GRAIN", 50)
        monkeypatch.setattr("dfitool.engine.tiling.TILE_VALUES", 50)
        monkeypatch.setattr("dfitool.formats.levels.packing._READ_WHOLE", 0)
        states = f"--filtered-analysis {path} --filtered-guess {path} --guess {path}"
        cli(f"idfi {states} -v '*' -o {path}2")
        (again,) = by_the_library(f"{path}2")
        for name in set(whole) - {"valid"}:
            assert_allclose(again[name], whole[name], rtol=1e-12, atol=1e-12, err_msg=name)


@needs_shared
def test_the_library_reads_the_sum_of_a_real_series(cli):
    paths = sorted((FA / "arome_coupling").iterdir())
    cli("filter --set NSTDFI=3 --set TAUS=21600 -o out", FA / "arome_coupling")
    cli("filter --set NSTDFI=1 --set NEDFI=6 --set TAUC=2e4 --filter quick-start -o quick", *paths)
    out, quick, *states = by_the_library("out", "quick", *paths)
    assert out.pop("valid") == "2004-03-01T03:00:00"
    assert quick["valid"] == cli.json("inspect quick")["times"][0] != "2004-03-01T01:00:00"
    changed = 0
    for name, values in out.items():
        is_spectral = len(values) != 3600 and name != "SPECSURFGEOPOTEN"
        expected = (
            filtered([s[name] for s in states], dolph(1, 3, 6)) if is_spectral else states[3][name]
        )
        assert_allclose(values, expected, rtol=0, atol=1e-12 * np.abs(expected).max())
        changed += is_spectral
    assert changed == 76


@needs_shared
@pytest.mark.parametrize("name", ["arpege_ICMSHFCSTINIT", "column_ICMSHARPEINIT"])
def test_the_library_reads_other_outputs(cli, name):
    cli("run --set LDFI=false --set TSTEP=600 -o out", FA / name)
    out, source = by_the_library("out", FA / name)
    assert (list(out), out.pop("valid")) == (list(source), source["valid"])
    for field, values in out.items():
        assert_allclose(values, source[field], rtol=0, atol=1e-12 * np.abs(values).max())


def test_the_library_reads_the_test_data():
    assert_read_alike(TESTDATA / "fa" / "ICMSHTEST+0003")


@needs_shared
@needs("cdo")
def test_cdo_sees_a_global_state_as_spectral(cli):
    cli("run --set LDFI=false --set TSTEP=600 -o out.nc", FA / "arpege_ICMSHFCSTINIT")
    operators = ["-s", "output", "-fldmean", "-sp2gp", "-selname,S015TEMPERATURE", "out.nc"]
    mean = float(subprocess.run(["cdo", *operators], capture_output=True, check=True).stdout)
    assert mean == pytest.approx(read("out.nc", "S015TEMPERATURE")[0, 0, 0], rel=1e-4)
    assert 270 < mean < 300
