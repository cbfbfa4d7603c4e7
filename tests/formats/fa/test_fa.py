import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    SHARED,
    TIMES,
    WEIGHTS,
    WINDOW,
    bifourier_grid,
    filtered,
    needs_shared,
    noise,
    read,
)
from tiny_fa import frame, read_articles, read_unpacked, wavenumbers, write_articles, write_fa

import dfitool
from dfitool.models.command import Command

FILTER = f"filter {WINDOW} -O -o out"
SPECTRAL = ("S001TEMPERATURE", "S002TEMPERATURE", "SURFPRESSION", "SPECSURFGEOPOTEN")
ON_GRID = ("S001HUMI.SPECIFI", "SURFTEMPERATURE")
RUN = {name: noise(8, 11, 4, seed=k) for k, name in enumerate(SPECTRAL)}
RUN |= {name: noise(8, 8, 8, seed=k) for k, name in enumerate(ON_GRID)}


def state(path, index, lead=None, spacing=2500, **changes):
    fields = {name: values[index] for name, values in RUN.items()}
    note = {"A NOTE": np.array([index, 7, 7]), **changes}
    write_fa(path, TIMES[index] if lead is None else lead, fields, 3, spacing, **note)


@pytest.fixture(autouse=True)
def run(in_scratch_folder):
    Path("run").mkdir()
    for index in range(7):
        state(f"run/ICMSHTEST+{index:04d}", index)
    state("initial", 7, 1800)


def field(path, name):
    return read_unpacked(path, name).reshape(RUN[name].shape[1:])


@pytest.mark.parametrize(("more", "rest"), [("", 3), ("--initial initial", 7)])
def test_each_article_comes_from_where_the_model_takes_it(cli, more, rest):
    assert cli.json(f"{FILTER} run {more}")["filtered"] == list(SPECTRAL[:3])
    template = read_articles("initial" if more else "run/ICMSHTEST+0003")
    out = read_articles("out")
    assert list(out) == [*template, "DFITOOL-RECORD"]
    for name, words in template.items():
        if name in SPECTRAL[:3]:
            assert_allclose(field("out", name), filtered(RUN[name][:7]), atol=1e-14)
        elif name == "S001HUMI.SPECIFI":
            assert_array_equal(field("out", name), RUN[name][3])
        else:
            assert_array_equal(out[name], words)
    assert out["A NOTE"][0] == rest


def test_ldfi_off_gives_the_initial_state_whole(cli):
    cli(f"{FILTER} run --initial initial --set LDFI=false")
    assert all(
        np.array_equal(read_articles("out")[n], w) for n, w in read_articles("initial").items()
    )


def test_patterns(cli):
    def chosen(options):
        return cli.json(f"{FILTER} run {options}")["filtered"]

    assert chosen("-v 'S???TEMP*'") == [*SPECTRAL[:2], "SURFTEMPERATURE"]
    assert chosen("-x 'S00[2-9]*'") == ["S001TEMPERATURE", "SURFPRESSION"]
    assert chosen("-v 'S001*' --non-negative 'S*'") == ["S001TEMPERATURE", "S001HUMI.SPECIFI"]
    expected = filtered(RUN["S001HUMI.SPECIFI"][:7]).clip(min=0)
    assert_allclose(field("out", "S001HUMI.SPECIFI"), expected, atol=1e-14)
    assert "no variable X*" in cli.error(f"{FILTER} run -v 'X*'")


def test_a_bias_is_zero_where_nothing_is_filtered(cli):
    cli(f"{FILTER} run --set LBIAS=true --initial initial")
    assert not any(field("out", name).any() for name in (*ON_GRID, "SPECSURFGEOPOTEN"))
    expected = filtered(RUN["SURFPRESSION"][:7]) - RUN["SURFPRESSION"][7]
    assert_allclose(field("out", "SURFPRESSION"), expected, atol=1e-14)


def test_scale_selective_weights_follow_the_frame(cli):
    overrides = {"TSTEP": 600, "NSTDFI": 3, "NTPDFI": 2, "RDFIS": 3}
    configuration = dfitool.configure(overrides=overrides)
    dfitool.filter_files("run", "out", configuration)
    weights = dfitool.compute_weights(configuration)
    for index, (m, n) in enumerate(wavenumbers(3)):
        own = weights.at_wavenumber(2 * np.pi * np.hypot(m, n) / 20_000)
        expected = filtered(RUN["SURFPRESSION"][:7, index], own)
        assert_allclose(field("out", "SURFPRESSION")[index], expected, atol=1e-14)


def test_a_date_that_moves_gains_its_seconds(cli):
    for index in range(7):
        state(f"run/ICMSHTEST+{index:04d}", index, 3600 * index, **{"DATX-DES-DONNEES": None})
    (valid,) = cli.json("filter run --set NSTDFI=3 --set NEDFI=6 --filter quick-start -o out")[
        "times"
    ]
    seconds = (np.datetime64(valid) - np.datetime64("2020-01-01")) / np.timedelta64(1, "s")
    out = read_articles("out")
    assert list(out)[6:8] == ["DATE-DES-DONNEES", "DATX-DES-DONNEES"]
    assert (out["DATE-DES-DONNEES"][6], out["DATX-DES-DONNEES"][3]) == (
        seconds // 3600,
        round(seconds),
    )


def test_a_negative_lead_is_read_and_never_written(cli):
    for index in range(7):
        state(f"run/ICMSHTEST+{index:04d}", index, -600 * index)
    assert cli.json(f"{FILTER} run --stage backward")["times"] == ["2019-12-31T23:30:00"]
    assert read_articles("out")["DATE-DES-DONNEES"][:7].tolist() == [2019, 12, 31, 23, 30, 1, 0]
    assert read_articles("out")["DATX-DES-DONNEES"][2:4].tolist() == [84600, 0]


@pytest.mark.parametrize(
    ("article", "word", "value", "said"),
    [
        ("CADRE-DIMENSIONS", 4, -2, "truncation"),
        ("CADRE-DIMENSIONS", 2, 10, "the grid"),
        ("CADRE-REDPOINPOL", 3, 5, "extension zone"),
        ("CADRE-SINLATITUD", 3, 0.7, "projection"),
        ("CADRE-FOCOHYBRID", 5, 0.3, "levels"),
    ],
)
def test_other_frames_are_refused(cli, article, word, value, said):
    words = frame(3, 2500, 2)[article]
    words[word] = value
    state("run/ICMSHTEST+0005", 5, **{article: words})
    message = cli.error(f"{FILTER} run")
    assert "ICMSHTEST+0005" in message
    assert said in message


@needs_shared
def test_another_stretching_is_refused_and_diagnostics_speak_of_it(cli):
    articles = read_articles(SHARED / "fa" / "arpege_ICMSHFCSTINIT")
    small = dict(list(articles.items())[:8]) | {"SURFPRESSION": articles["SURFPRESSION"]}
    write_articles("a", small)
    small["DATX-DES-DONNEES"][3] += 600
    write_articles("b", small)
    assert "stretched or tilted sphere (factor 2.4)" in cli("noise a b -q").stderr
    small["CADRE-FRANKSCHMI"].view("f8")[3] = 2.2
    write_articles("b", small)
    assert "stretching" in cli.error("noise a b")


@pytest.mark.parametrize(
    ("word", "value", "said"), [(2, 1, "left open"), (4, 99, "truncated"), (5, 3, "damaged")]
)
def test_unfinished_files_are_refused_with_the_cause(cli, word, value, said):
    words = np.fromfile("run/ICMSHTEST+0002", ">i8")
    words[word] = value
    words.tofile("run/ICMSHTEST+0002")
    assert f"ICMSHTEST+0002 {'was' if word == 2 else 'is'}" in (
        message := cli.error(f"{FILTER} run")
    )
    assert said in message


def test_other_packings_are_refused_by_name(cli):
    state("run/ICMSHTEST+0002", 2, SURFPRESSION=np.array([3, 1, 16, *range(40)]))
    assert "SURFPRESSION has the packing 3 (GRIBEX)" in cli.error(f"{FILTER} run")
    cli(f"{FILTER} run -x SURFPRESSION")


def test_parts_surfex_files_logs_and_namelists_beside_the_states(cli):
    articles = read_articles("run/ICMSHTEST+0003")
    Path("run/ICMSHTEST+0003.d").mkdir()
    parts = [dict(list(articles.items())[:10]), dict(list(articles.items())[10:])]
    parts[1]["RENAMED"] = parts[1].pop("SURFPRESSION")
    lines = [
        "LFI_ALTM",
        "2 30",
        "ICMSHTEST+0003.d/0",
        "ICMSHTEST+0003.d/1",
        f"{len(articles) + 1} 16",
    ]
    lines += [f"-1 {'':17}"]
    for index, name in enumerate(articles):
        lines.append(
            f"{int(index >= 10):8} {name:16}{'.RENAMED'.ljust(17) * (name == 'SURFPRESSION')} "
        )
    Path("run/ICMSHTEST+0003").write_text("\n".join([*lines, ""]))
    for number, part in enumerate(parts):
        write_articles(f"run/ICMSHTEST+0003.d/{number}", part)
    state("run/ICMSHTEST+0003.sfx", 3, spacing=1.0)
    Path("run/fort.4").write_text("&NAMDFI /")
    Path("run/NODE.001_01").write_text("Reading CADRE-DIMENSIONS, packed as GRIB")
    for files in ("run", "'run/ICMSHTEST+*'"):
        cli(f"{FILTER} {files}")
        assert list(read_articles("out"))[:-1] == list(articles)
        assert_allclose(field("out", "SURFPRESSION"), filtered(RUN["SURFPRESSION"][:7]), atol=1e-14)
    assert "is an input" in cli.error(f"filter {WINDOW} run -O -o run/ICMSHTEST+0003.d/1")
    Path("run/ICMSHTEST+0003.d/1").unlink()
    assert "lacks" in cli.error(f"{FILTER} run")


@given(st.data())
def test_cut_or_corrupted_files_give_an_error_or_the_right_field(data):
    """No checksum guards the values, so the damage is to what says where and what they are."""
    state("run/ICMSHTEST+0002", 2)
    state("run/ICMSHTEST+0003", 3)
    path = Path(data.draw(st.sampled_from(["run/ICMSHTEST+0002", "run/ICMSHTEST+0003"])))
    content = bytearray(path.read_bytes())
    places = np.frombuffer(bytes(content), ">i8")[1024:1054].reshape(-1, 2)
    words = [*range(22), *range(512, 544), *range(1024, 1056), *range(1536, places[8, 1] + 1)]
    words += [start + k for start in places[9:, 1] for k in (-1, 0)]
    if data.draw(st.integers(0, 4)):
        place = 8 * data.draw(st.sampled_from(words)) + data.draw(st.integers(0, 7))
        content[place] = data.draw(st.integers(0, 255))
    else:
        del content[data.draw(st.integers(0, len(content) - 1)) :]
    path.write_bytes(content)
    configuration = dfitool.configure(overrides={"TSTEP": 600, "NSTDFI": 3, "TAUS": 3600})
    tracemalloc.start()
    try:
        dfitool.filter_files("run", "out", configuration, options=dfitool.Options(overwrite=True))
        for name in SPECTRAL[:3]:
            assert_allclose(field("out", name), filtered(RUN[name][:7]), atol=1e-14)
    except dfitool.DfiError as error:
        assert "ICMSHTEST" in str(error)
    finally:
        assert tracemalloc.get_traced_memory()[1] < 5e7
        tracemalloc.stop()


def test_to_the_diagnostics_a_pattern_is_one_field_with_levels(cli):
    levels = np.stack([RUN[name][:7] for name in SPECTRAL[:2]], axis=1)
    grids = np.array(
        [[bifourier_grid(level, *wavenumbers(3).T, 8, 8) for level in s] for s in levels]
    )
    name = "S???TEMPERATURE"
    report = cli.json("noise run -v 'S0??TEMPERATURE' --balance 'S0??TEMPERATURE'")["runs"][0]
    expected = 6 * np.abs(np.diff(grids, axis=0)).mean(axis=(1, 2, 3))
    assert_allclose(report["variables"][name]["mean_abs_tendency"], expected)
    ratio = 100 * np.abs(grids.sum(axis=1)).sum(axis=(1, 2)) / np.abs(grids).sum(axis=(1, 2, 3))
    assert_allclose(report["balance"]["ratio"], ratio)
    assert list(cli.json(f"noise run -v '{name}'")["runs"][0]["variables"]) == [name]
    assert cli.json(f"spectrum run -v '{name}'")["variable"] == name
    jc = cli.json(f"jc {WINDOW} run --set QNORM_ADJUST_T=3 --gradient gradient")["variables"]
    departures = grids[3] - filtered(grids)
    assert jc[name] == pytest.approx(1.5 * (departures**2).mean(axis=(1, 2)).sum())
    assert read("gradient", "S002TEMPERATURE").shape == (7, 11, 4)
    assert cli.json("mcuf run -v S001TEMPERATURE -o mcuf")["intervals"][0]["max"] > 0


def decay(start, output, dt, steps):
    """A model whose fields, but for the surface, are multiplied by 0.9 each step."""
    articles = read_articles(start)
    date, datx = articles["DATE-DES-DONNEES"], articles["DATX-DES-DONNEES"]
    began = np.datetime64("{}-{:02}-{:02}".format(*date), "s") + datx[2] + datx[3]
    lead = int((began - np.datetime64("2020-01-01")) / np.timedelta64(1, "s"))
    Path(output).mkdir()
    for step in range(1, steps + 1):
        fields = {name: field(start, name) * 0.9**step for name in RUN}
        write_fa(f"{output}/ICMSH{step}", lead + step * dt, fields, 3, 2500)


def test_a_model_is_handed_fa_and_gives_it_back(cli, monkeypatch):
    monkeypatch.setattr(Command, "run", lambda _, leg, a, b, log: decay(a, b, leg.dt, leg.steps))
    line = f"run initial {WINDOW} --model 'm {{input}} {{output}}' --workdir legs -O -o out"
    cli(line)
    gain = WEIGHTS @ 0.9 ** np.arange(7)
    factors = {"SURFPRESSION": gain**2, "S001HUMI.SPECIFI": 0.9**6, "SURFTEMPERATURE": 1}
    for name, factor in factors.items():
        assert_allclose(field("out", name), factor * RUN[name][7], atol=1e-14)
    assert cli(line).stderr.count("not run again") == 2


def test_the_plans_commands_keep_to_fa(cli):
    Path("initial").rename("initial.fa")
    for stage in cli.json(f"plan {WINDOW} --format fa")["stages"]:
        for leg in stage["legs"]:
            decay(leg["start_file"], leg["output"], leg["dt"], leg["steps"])
            Path(leg["output"], "start").write_bytes(Path(leg["start_file"]).read_bytes())
        cli(stage["command"].removeprefix("dfitool"))
    gain = WEIGHTS @ 0.9 ** np.arange(7)
    assert_allclose(
        field("initialised.fa", "SURFPRESSION"), gain**2 * RUN["SURFPRESSION"][7], atol=1e-14
    )


def test_a_netcdf_copy_keeps_its_roles_and_its_frame(cli):
    cli(f"filter {WINDOW} run -o f.nc")
    line = "idfi --filtered-analysis f.nc --filtered-guess f.nc --guess initial -O -o out.nc"
    assert cli.json(f"{line} --analysis initial")["filtered"] == list(SPECTRAL[:3])
    assert_array_equal(read("out.nc", "SURFTEMPERATURE")[0], RUN["SURFTEMPERATURE"][7])
    moved = frame(3, 2500, 2)["CADRE-SINLATITUD"]
    moved[3] += 0.1
    state("initial", 7, 1800, **{"CADRE-SINLATITUD": moved})
    assert "the projection" in cli.error(line)


def test_what_the_initial_state_lacks(cli):
    state("initial", 7, 1800, **dict.fromkeys(ON_GRID))
    assert "initial lacks SURFTEMPERATURE," in cli(f"{FILTER} run --initial initial").stderr
    assert_array_equal(field("out", "S001HUMI.SPECIFI"), RUN["S001HUMI.SPECIFI"][3])
    assert "SURFTEMPERATURE" not in read_articles("out")
    assert "only the last counts" in cli(f"{FILTER} run --initial no --initial=initial").stderr


def test_a_copied_field_that_the_centre_lacks_does_not_vanish_unseen(cli):
    state("run/ICMSHTEST+0003", 3, SURFTEMPERATURE=None)
    assert "centre lacks SURFTEMPERATURE" in cli(f"{FILTER} run -q").stderr
    assert "SURFTEMPERATURE" not in read_articles("out")
    assert cli.json(f"inspect {WINDOW} run")["problems"] == []
    cli(f"{FILTER} run --initial initial")
    cli(f"{FILTER} run -x SURFTEMPERATURE")
    state("run/ICMSHTEST+0002", 2, SURFTEMPERATURE=None)
    assert "centre lacks SURFTEMPERATURE" in cli(f"{FILTER} run -q").stderr
