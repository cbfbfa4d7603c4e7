"""What Météo-France's library refuses is neither read nor written, and points lie where it says."""

import importlib.util
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, noise, read
from tiny_fa import date_articles, frame, read_articles, read_unpacked, write_articles, write_fa

from dfitool.errors import DfiError
from dfitool.operations.steps.inputs import headers_of
from dfitool.states.likeness import check_same_domain
from dfitool.states.series import dated_series, load_fields

needs_library = pytest.mark.skipif(
    not importlib.util.find_spec("falfilfa4py"), reason="falfilfa4py is not installed"
)

WINDOW = "--set TSTEP=600 --set NSTDFI=1 --set TAUS=1800 --set NEDFI=6"
COPY = "run --set LDFI=false --set TSTEP=600 -O"
DATE, DATX = "DATE-DES-DONNEES", "DATX-DES-DONNEES"
SIZES, POLE, COUNTS, GEOMETRY, LEVELS, _ = frame(3, 2500, 2)

AREA = frame(3, 2500, 2) | date_articles(600)
SPHERE = AREA | {
    SIZES: np.array([3, 6, 12, 2, 2]),
    POLE: np.array([0.7, 0.6, 0.8, 2.4]),
    COUNTS: np.array([8, 10, 12, 2, 3, 3]),
    GEOMETRY: np.array([0.93, 0.66, 0.24]),
}
RADIANS = np.radians([0, 0, 35, 45, 10, 10, 80, 80, 1, 1, 0, 10, 50, 60, 0, 0])
LATITUDE_LONGITUDE = AREA | {GEOMETRY: np.array([-1, -9, *RADIANS])}


def oracle(*words):
    command = [sys.executable, ROOT / "tests" / "fa_oracle.py", *words]
    result = subprocess.run(command, capture_output=True, text=True)
    assert not result.returncode, result.stdout + result.stderr
    return result


def changed(articles, name, index, value):
    words = articles[name].copy()
    words[index] = value
    return articles | {name: words}


def on_grid(values):
    return np.concatenate([[0, 0], np.ravel(values).astype("f8").view("i8")])


def values_in(path):
    state = dated_series(headers_of(path)).first
    return load_fields(state, list(filter(state.header.is_data, state.header.variables)))


def is_read(path):
    try:
        values_in(path)
    except DfiError:
        return False
    return True


def assert_judged_alike(paths):
    verdicts = oracle("judge", *paths).stdout.split()
    assert set(verdicts) == {"accepted", "refused"}
    refused = [path for path, verdict in zip(paths, verdicts, strict=True) if verdict == "refused"]
    assert [path for path in paths if not is_read(path)] == refused


def write_run(folder="run", leads=(0, 600, 1200), seed=0, **changes):
    Path(folder).mkdir()
    for step, lead in enumerate(leads):
        fields = {name: noise(11, 4, seed=seed + step) for name in ("S001TEMPERATURE", "S002X")}
        fields["SURFTEMPERATURE"] = np.full((8, 8), 280.0 + step)
        write_fa(f"{folder}/{step}", lead, fields, 3, 2500, **changes)


@needs_library
def test_frames_and_dates_are_refused_as_the_library_refuses_them():
    on_area = {
        SIZES: [(3, 0)],
        COUNTS: [(0, 9), (1, -1), (1, 2), (2, 0), (3, 9), (4, 6), (5, 9), (6, 2), (6, 3), (7, 3)],
        LEVELS: [(0, -1), (0, 1e6), (0, 2e6)],
        DATE: [
            (0, 0),
            (1, 13),
            (3, 2),
            (4, 60),
            (5, 0),
            (6, 2),
            (7, -1),
            (8, 255),
            (9, 2),
            (10, 2),
        ],
        DATX: [(1, -1), (2, -1), (2, 3601), (4, 3600), (4, 3601), (5, 3601), (10, -1)],
    }
    on_sphere = {
        SIZES: [(0, 0), (0, 5), (0, 6), (4, 1), (4, 3)],
        POLE: [(0, 1.1), (1, 0.7), (3, 0.9)],
        COUNTS: [(0, 4), (0, 11), (2, 13), (3, -1), (4, 1), (5, 4)],
        GEOMETRY: [(0, 1.1), (1, 0.93)],
    }
    files = [
        changed(articles, name, *change)
        for articles, changes in ((AREA, on_area), (SPHERE, on_sphere))
        for name in changes
        for change in changes[name]
    ]
    files += [SPHERE | {name: np.append(SPHERE[name], 0)} for name in SPHERE]
    without_seconds = {name: words for name, words in AREA.items() if name != DATX}
    for change in [(3, 24), (5, 0), (slice(9, 11), 1), (slice(9, 11), (2, 1))]:
        files.append(changed(without_seconds, DATE, *change))
    files.append({name: AREA[name] for name in (DATE, SIZES, POLE, COUNTS, GEOMETRY, LEVELS)})
    for number, articles in enumerate(files):
        write_articles(f"{number}", articles)
    assert_judged_alike([f"{number}" for number in range(len(files))])


@needs_library
def test_damaged_fields_are_neither_read_nor_copied(cli):
    name = "SURFTEMPERATURE"
    write_articles("source", AREA | {name: on_grid(noise(64))})
    oracle("pack", "source", "old:2:16", "new:123:16")
    paths = []
    for source in ("old", "new"):
        words = read_articles(source)[name]
        data = words.astype(">i8").tobytes()
        start = data.index(b"GRIB" if source == "old" else b"BIRG")
        places = [start]
        if source == "old":
            places = [start + 6, start + 11, start + 30, start + 31, data.index(b"7777") + 3]
        for place in places:
            damaged = bytearray(data)
            damaged[place] ^= 0x81
            paths.append(f"{source}{place}")
            write_articles(paths[-1], AREA | {name: np.frombuffer(damaged, ">i8").astype("i8")})
    for code in (100, 125, 240):
        paths.append(f"code{code}")
        write_articles(paths[-1], changed(AREA | {name: words}, name, 0, code))
    paths.append("short")
    write_articles("short", AREA | {name: on_grid(noise(63))})
    assert_judged_alike(["old", "new", *paths])
    write_run()
    for path in paths:
        articles = read_articles("run/1") | {name: read_articles(path)[name]}
        write_articles("run/1", articles)
        assert f"{name} is damaged" in cli.error(f"filter {WINDOW} run -o out")


@needs_library
def test_the_library_opens_and_lists_every_output_without_a_complaint(cli):
    write_run("back", (0, -600, -1200))
    for path in Path("back").iterdir():
        write_articles(path, changed(read_articles(path), DATX, 6, -600))
    cli(f"filter {WINDOW} --set NEDFI=7 --stage backward back -o backward")
    cli(f"{COPY} back/0 -o same_time")
    write_run(leads=(10800, 11400, 12000))
    start = changed(read_articles("run/0"), DATE, slice(9, 11), (3, 2))
    write_articles("start", changed(start, DATX, slice(4, 6), (10800, 7200)))
    cli(f"filter {WINDOW} run --initial start -o redated")
    write_articles("sphere", SPHERE | {"SURFTEMPERATURE": on_grid(noise(60))})
    cli(f"{COPY} sphere -v SURFTEMPERATURE -o global")
    result = oracle("judge", "backward", "same_time", "redated", "global")
    assert result.stdout.split() == ["accepted"] * 4
    assert "KREP" not in result.stderr
    assert read_articles("same_time")[DATX][6] == 600


@pytest.mark.parametrize("first", [0, 3000])
def test_the_file_that_the_run_started_from_is_dated_anew(cli, first):
    write_run(leads=(first, first + 600, first + 1200))
    cli(f"filter {WINDOW} run --initial run/0 -o out")
    out = read_articles("out")
    assert out[DATE].tolist() == [2020, 1, 1, 0, 0, 1, (first + 600) // 3600, 0, 10, 0, 0]
    assert out[DATX][:4].tolist() == [1, 0, 0, first + 600]
    assert set(read_unpacked("out", "SURFTEMPERATURE")) == {280}


@needs_library
@pytest.mark.parametrize(
    "articles",
    [AREA, LATITUDE_LONGITUDE, changed(AREA, GEOMETRY, slice(0, 2), (0, -1)), SPHERE],
    ids=["projected", "latitude-longitude", "old", "sphere"],
)
def test_every_value_lands_where_the_library_puts_it(cli, monkeypatch, articles):
    points = 60 if articles is SPHERE else 64
    ramp = 250.0 + np.arange(points)
    fields = {"SURFTEMPERATURE": ramp, "SURFSEA": np.where(ramp % 7, ramp, 1e20)}
    write_articles("source", articles | {name: on_grid(v) for name, v in fields.items()})
    targets = ["plain:0:24", "old:2:24", "simple:123:24", "ieee:123:64", "second:143:16"]
    sources = [target.partition(":")[0] for target in targets]
    oracle("pack", "source", *targets)
    monkeypatch.setattr("dfitool.formats.levels.header._LARGEST_GRAIN", 20)
    monkeypatch.setattr("dfitool.engine.tiling.TILE_VALUES", 20)
    for path in sources:
        states = f"--filtered-analysis {path} --filtered-guess {path} --guess {path}"
        cli(f"idfi {states} -v SURFSEA -o {path}.fa")
        cli(f"idfi {states} -v SURFSEA -o {path}.nc")
    oracle("read", *sources, *(f"{path}.fa" for path in sources))
    for path in sources:
        expected, written = np.load(f"{path}.npz"), np.load(f"{path}.fa.npz")
        assert_allclose(expected["SURFTEMPERATURE"], ramp, atol=0.01)
        for name in fields:
            converted = np.nan_to_num(np.ma.filled(read(f"{path}.nc", name), 1e20), nan=1e20)
            assert_allclose(converted.ravel(), expected[name], rtol=1e-12, err_msg=path)
            assert_allclose(written[name], expected[name], rtol=1e-12, err_msg=path)


def test_a_latitude_longitude_frame_has_its_coordinates_and_areas(cli):
    southern_row = np.repeat(np.arange(8) == 0, 8)
    for step in range(2):
        field = {"S001TEMPERATURE": on_grid(step * southern_row)}
        write_articles(f"{step}", LATITUDE_LONGITUDE | date_articles(3600 * step) | field)
    cli(f"{COPY} 0 -o out.nc")
    latitudes = np.arange(10, 90, 10)
    assert_allclose(read("out.nc", "lat"), latitudes)
    assert_allclose(read("out.nc", "lon"), latitudes - 10, atol=1e-12)
    (report,) = cli.json("noise 0 1 -v S001TEMPERATURE")["runs"][0]["variables"].values()
    areas = np.cos(np.radians(latitudes))
    assert_allclose(report["mean_abs_tendency"], areas[0] / areas.sum())


@pytest.mark.parametrize("articles", [AREA, SPHERE], ids=["area", "sphere"])
def test_every_word_of_a_frame_is_compared_unless_it_is_listed_as_free(articles):
    write_articles("first", articles)
    free = []
    for name in (SIZES, POLE, COUNTS, GEOMETRY, LEVELS):
        for index, word in enumerate(articles[name]):
            step = 0.01 * max(1, abs(word)) if isinstance(word, float) else 1
            write_articles("second", changed(articles, name, index, word - step))
            try:
                check_same_domain(*headers_of("first"), *headers_of("second"))
            except DfiError:
                continue
            free.append((name, index))
    assert free == ([(COUNTS, index) for index in (0, 1, 6, 7)] if articles is AREA else [])


def test_a_refusal_names_the_part_of_the_frame(cli):
    write_run()
    write_articles("run/2", read_articles("run/2") | changed(frame(3, 2500, 2), GEOMETRY, 7, 2600))
    assert "grid spacing is [2500. 2600.] against" in cli.error(f"filter {WINDOW} run -o out")


def test_prognostic_fields_on_the_grid_are_filtered(cli):
    quantities = "WIND.U.PHYS WIND.V.PHYS FONC.COURANT POT.VITESSE TEMPERATURE PRESS.DEPART"
    names = [f"S001{name}" for name in (*quantities.split(), "VERTIC.DIVER")] + ["SURFPRESSION"]
    others = ["S001TKE", "SURFTEMPERATURE"]
    for step in range(3):
        spike = np.full((8, 8), float(step == 1))
        write_fa(f"{step}", 600 * step, dict.fromkeys(names + others, spike), 3, 2500, levels=1)
    assert cli.json(f"filter {WINDOW} 0 1 2 -o out")["filtered"] == names
    for name in names:
        assert_allclose(read_unpacked("out", name), 3 / 7)  # Dolph's centre weight, as x₀ = 2
    assert all(set(read_unpacked("out", name)) == {1} for name in others)


@pytest.mark.parametrize("ending", ["fa", "nc"])
@pytest.mark.parametrize("pair", [("part", "whole"), ("whole", "part")])
def test_idfi_refuses_a_state_that_was_filtered_in_part(cli, pair, ending):
    write_run()
    cli(f"filter {WINDOW} run -o whole.{ending}")
    cli(f"filter {WINDOW} run -x S002X -o part.{ending}")
    line = "idfi --filtered-analysis {}.{end} --filtered-guess {}.{end} --guess run/1 -o out.nc"
    said = cli.error(line.format(*pair, end=ending))
    assert f"part.{ending} was made without filtering S002X" in said


def test_an_output_that_another_program_copied_field_by_field_still_opens(cli):
    write_run()
    cli(f"filter {WINDOW} run -o out")
    write_articles("copy", read_articles("out") | {"DFITOOL-RECORD": on_grid(np.zeros(64))})
    assert list(values_in("copy")) == list(values_in("out"))
