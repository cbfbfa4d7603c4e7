import re
import shutil
import subprocess
import sys
from pathlib import Path

import eccodes
import numpy as np
import pytest
from grib_files import message, read_messages, write_messages
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import (
    SHARED,
    TIMES,
    WEIGHTS,
    WINDOW,
    dolph,
    filtered,
    needs,
    needs_shared,
    noise,
    read,
)

import dfitool
from dfitool.models.command import Command
from dfitool.operations.steps.inputs import headers_of
from dfitool.states.series import dated_series, load_fields

GRIB = SHARED / "grib"
FILTER = f"filter {WINDOW} -O -o out"
RUN = noise(7, 496)  # the points of the samples' regular grid
SAMPLES = ["regular_ll_pl_grib1", "regular_ll_pl_grib2"]
SPECTRAL = {"sample": "sh_ml_grib2", "J": 9, "K": 9, "M": 9, "JS": 2, "KS": 2, "MS": 2}


def write_run(values=RUN, times=TIMES, path="run", **keys):
    write_messages(path, [message(v, t, **keys) for v, t in zip(values, times, strict=True)])
    return np.array([entry["values"] for entry in read_messages(path)])


def assert_close(found, expected):
    assert_allclose(found, expected, rtol=0, atol=2e-6 * np.nanmax(np.abs(expected)))


def identity(entry):
    return entry["paramId"], entry["typeOfLevel"], entry["level"], entry.get("number")


@needs_shared
@pytest.mark.parametrize(
    ("name", "step", "copied"),
    [
        ("ICMSHECE3+199001", 10800, []),
        ("data_fc.grib", 21600, ["tp"]),
        ("ztu_multi_dim.grib", 10800, []),
        ("step_60m.grib", 3600, []),
        ("safrica.grib2", 10800, []),
        ("t_time_series.grib", 10800, []),
    ],
)
def test_real_series(cli, name, step, copied):
    line = f"filter --set TSTEP={step} --set NSTDFI=1 --set TAUS={3 * step} --set NEDFI=6 -o out"
    (valid,) = cli.json(line, GRIB / name)["times"]
    source = read_messages(GRIB / name, "localDefinitionNumber")
    out = read_messages("out", "localDefinitionNumber")
    times = sorted({entry["valid"] for entry in source})[:3]
    centre = [entry for entry in source if entry["valid"] == valid == times[1]]
    assert list(map(identity, out)) == list(map(identity, centre))
    for new, old in zip(out, centre, strict=True):
        assert (new["valid"], new["step"]) == (valid, 0)
        assert new.get("localDefinitionNumber") == old.get("localDefinitionNumber")
        if new["shortName"] in copied:
            assert new["bytes"][40:] == old["bytes"][40:]
            continue
        window = [
            e["values"]
            for t in times
            for e in source
            if (e["valid"], identity(e)) == (t, identity(new))
        ]
        assert_close(new["values"], filtered(window, dolph(1, 1, 3)))
        assert new["bitsPerValue"] >= 24
    for tool in (["grib_ls"], ["cdo", "-s", "info"]):
        if shutil.which(tool[0]):
            subprocess.run([*tool, "out"], check=True, capture_output=True)


@needs_shared
def test_ec_earth_agrees_with_its_netcdf_twin(cli):
    line = "filter --set NSTDFI=4 --set TAUS=86400 --at 1990-01-10T06:00 -o"
    cli(f"{line} twin.nc", SHARED / "series" / "ecearth_T21_cdo.nc")
    cli(f"{line} ours.nc", GRIB / "ICMSHECE3+199001")
    for name in ("u", "v", "sp", "lnsp"):
        assert_close(read("ours.nc", name).ravel(), read("twin.nc", name).ravel())


@needs_shared
@pytest.mark.parametrize("name", ["nam*", "chem*", "test_icon*", "vo_d*"])
def test_every_field_of_a_real_state_is_found_and_kept(cli, name):
    (path,) = GRIB.glob(name)
    source, state = read_messages(path), dated_series(headers_of(path)).first
    ours = load_fields(state, filter(state.header.is_data, state.header.variables)).values()
    size = len(source[0]["values"])
    sums = np.concatenate([np.nansum(values.reshape(-1, size), axis=1) for values in ours])
    assert_allclose(np.sort(sums), np.sort([np.nansum(e["values"]) for e in source]), rtol=1e-12)
    for output in ("out", "out.nc"):
        cli(f"run --set LDFI=false --set TSTEP=600 -o {output}", path)
    for new, old in zip(read_messages("out"), source, strict=True):
        assert (identity(new), new["valid"]) == (identity(old), old["valid"])
        assert_close(new["values"], old["values"])


@pytest.mark.parametrize(
    "keys",
    [
        {"sample": SAMPLES[0], "bitsPerValue": 11, "decimalScaleFactor": 2},
        {"sample": SAMPLES[0], "packingType": "grid_second_order"},
        {"bitsPerValue": 7, "decimalScaleFactor": -1},
        {"packingType": "grid_ieee"},
        {"packingType": "grid_ccsds"},
        {"packingType": "grid_complex", "bitsPerValue": 12},
        {"packingType": "grid_jpeg", "bitsPerValue": 12},
    ],
)
@pytest.mark.parametrize("case", ["plain", "missing", "constant centre", "constant"])
def test_packings_and_their_traps(cli, keys, case):
    values = 9999 + 50 * RUN * (case != "constant")
    values[:, 0] = 9999
    values[3] = 9999 if case == "constant centre" else values[3]
    values[5, 7:30] = np.nan if case == "missing" else values[5, 7:30]
    stored = write_run(values, **keys)
    cli(f"{FILTER} run")
    (out,) = read_messages("out")
    assert_close(out["values"], filtered(stored))
    cli(f"{FILTER} run --set NEDFI=1 --set LBIAS=true")
    assert_close(read_messages("out")[0]["values"] + 1e-3, filtered(stored) - stored[3] + 1e-3)


@pytest.mark.parametrize("edition", [1, 2])
def test_spectral_fields_keep_their_levels_and_take_selective_weights(edition):
    keys = SPECTRAL | {
        "sample": f"sh_ml_grib{edition}",
        "PVPresent": 1,
        "pv": [0.0, 5000, 0, 0, 0.5, 1],
    }
    values = noise(7, 110)
    values[:, 1:20:2] = 0  # the zonal coefficients are real
    stored = write_run(values, **keys)
    overrides = {"TSTEP": 600, "NSTDFI": 3, "NTPDFI": 2, "RDFIS": 900}
    configuration = dfitool.configure(overrides=overrides)
    dfitool.filter_files("run", "out", configuration)
    weights, degrees = dfitool.compute_weights(configuration), np.repeat(np.triu_indices(10)[1], 2)
    own = [weights.at_wavenumber(np.sqrt(n * (n + 1)) / 6_371_229) for n in degrees]
    (out,) = read_messages("out", "NV")
    assert_close(out["values"], np.einsum("ik,ki->i", own, stored))
    assert out["NV"] == 6


def test_editions_orders_padding_members_and_several_fields_in_a_message(cli):
    def one(k, member, level):
        ensemble = {"productDefinitionTemplateNumber": 1} if k % 2 else {}
        keys = {"sample": SAMPLES[k % 2], **ensemble, "number": member, "level": level}
        return message(RUN[k] - level * member, TIMES[k], **keys)

    def together(first, second):
        start = second.index(b"\0\0\0\x25\4")
        body = first[16:-4] + second[start:]
        return first[:8] + (16 + len(body)).to_bytes(8) + body

    messages = [
        one(k, member, level) + bytes(k)
        for k in (0, 2, 4, 6)
        for member in (1, 2)
        for level in (500, 850)
    ]
    messages += [
        together(one(k, member, 850), one(k, member, 500)) for k in (1, 3, 5) for member in (2, 1)
    ]
    write_messages("run", [b"BULLETIN\r\r\n", *messages[::-1], messages[0]])
    cli(f"{FILTER} run")
    out = read_messages("out")
    assert [(e["number"], e["level"]) for e in out] == [(1, 850), (1, 500), (2, 850), (2, 500)]
    for entry in out:
        assert_close(entry["values"], filtered(RUN) - entry["number"] * entry["level"])


@pytest.mark.parametrize(
    ("sample", "step", "valid", "left"),
    [
        (1, 415, "2020-01-01T00:20:45", 0),
        (1, -450, "2019-12-31T23:37:30", 0),
        (0, 415, "2020-01-01T00:20:45", 1245),
        (0, 600, "2020-01-01T00:30:00", 0),
    ],
)
def test_times_are_right_to_the_second(cli, sample, step, valid, left):
    write_run(times=step * np.arange(7), sample=SAMPLES[sample])
    assert cli.json("filter run --set NSTDFI=3 --set TAUS=3600 -o out")["times"] == [valid]
    assert [(e["valid"], e["step"]) for e in read_messages("out")] == [(valid, left)]
    (moved,) = cli.json("filter run --set NSTDFI=3 --set NEDFI=6 --filter quick-start -o quick")[
        "times"
    ]
    error = np.datetime64(read_messages("quick")[0]["valid"]) - np.datetime64(moved)
    assert abs(error) <= np.timedelta64(500, "ms")


def accumulation(k):
    interval = {"stepType": "accum", "stepUnits": 0, "stepRange": f"0-{10 * k}"}
    return message(RUN[k], 0, "regular_ll_sfc_grib2", shortName="sf", **interval)


def test_what_must_not_be_averaged_keeps_its_bytes(cli):
    surface = {"sample": "regular_ll_sfc_grib1"}
    fields = [{"paramId": number, **surface} for number in (228, 43, 172, 162, 129, 201, 167)]
    fields += [{"paramId": 129}, {"paramId": 140230, **surface}]
    write_messages(
        "run",
        [
            m
            for k in range(7)
            for m in (*(message(RUN[k], TIMES[k], **f) for f in fields), accumulation(k))
        ],
    )
    result = cli(f"{FILTER} run")
    assert "filtered 2t, z." in result.stderr
    assert all(name in result.stderr for name in ("tp", "slt", "lsm", "z_surface", "mwd", "sf"))
    centre, out = read_messages("run")[30:40], read_messages("out")
    assert [
        new["bytes"][40:] != old["bytes"][40:] for new, old in zip(out, centre, strict=True)
    ].count(True) == 2
    assert (out[-1]["bytes"], {e["valid"] for e in out}) == (
        centre[-1]["bytes"],
        {"2020-01-01T00:30:00"},
    )
    assert cli.json(f"{FILTER} run -v z")["filtered"] == ["z", "z_surface"]
    line = f"{FILTER} run --set NEDFI=6 --filter quick-start"
    write_messages(
        "more",
        [
            message(RUN[k], 0, **surface, paramId=228, timeRangeIndicator=4, P2=10 * k)
            for k in range(7)
        ],
    )
    assert "cannot hold the time" in cli.error(f"{line} more")


def test_whatever_tells_two_messages_apart(cli):
    def twins(**second):
        pairs = [
            (message(v, t), message(2 * v, t, **second)) for v, t in zip(RUN, TIMES, strict=True)
        ]
        write_messages("run", [m for pair in pairs for m in pair])

    twins(generatingProcessIdentifier=7)
    cli(f"{FILTER} run")
    assert_close(
        [entry["values"] for entry in read_messages("out")], np.outer([1, 2], filtered(RUN))
    )
    twins(bitsPerValue=12)
    assert "nothing tells them apart" in cli.error(f"{FILTER} run")


@pytest.mark.parametrize(
    ("other", "words"),
    [
        ({"shortName": "q"}, ["variable t", "00:50:00"]),
        ({"level": 300}, ["level of t", "00:50:00"]),
        ({"typeOfLevel": "theta"}, ["variable t"]),
    ],
)
def test_a_field_that_is_absent_at_one_time(cli, other, words):
    write_messages("run", [message(RUN[k], TIMES[k], **other if k == 5 else {}) for k in range(7)])
    said = cli.error(f"{FILTER} run -v t")
    assert all(word in said for word in words), said


@given(st.data(), st.sampled_from(SAMPLES))
def test_cut_or_corrupted_files_give_an_error_or_the_right_field(data, sample):
    """No checksum guards the values, so the damage is to the framing."""
    messages = [message(v, t, sample) for v, t in zip(RUN, TIMES, strict=True)]
    content, size = bytearray(b"".join(messages)), len(messages[0])
    if data.draw(st.booleans()):
        place = data.draw(st.sampled_from([*range(6), 7, 8, 9, 10, *range(-4, 0)]))
        content[size * data.draw(st.integers(1, 6)) + place] = data.draw(st.integers(0, 255))
    else:
        del content[data.draw(st.integers(0, len(content) - 1)) :]
    Path("run").write_bytes(content)
    configuration = dfitool.configure(overrides={"TSTEP": 600, "NSTDFI": 3, "TAUS": 3600})
    try:
        dfitool.filter_files("run", "out", configuration, options=dfitool.Options(overwrite=True))
        assert_close(read_messages("out")[0]["values"], filtered(RUN))
    except dfitool.DfiError as error:
        assert "run" in str(error)


def test_a_long_message_of_the_first_edition(cli):
    for side in (2000, 2600):  # its length is literal, and then coded
        values = np.resize(RUN, side * side) + 9
        write_messages(
            "run",
            [
                message(values, 0, SAMPLES[0], Ni=side, Nj=side),
                message(RUN[0], 600, SAMPLES[0], shortName="q"),
            ],
        )
        first, second = headers_of("run")
        state = dated_series([first]).first
        assert_allclose(load_fields(state, ["t"])["t"].ravel()[-9:], values[-9:], atol=1e-5)
        assert second.time.instants - first.time.instants == 600


def test_diagnostics_on_a_reduced_gaussian_grid(cli):
    handle = eccodes.codes_grib_new_from_samples("reduced_gg_pl_32_grib2")
    sines = np.sin(np.radians(eccodes.codes_get_array(handle, "latitudes")))
    write_run([k * sines for k in range(7)], sample="reduced_gg_pl_32_grib2")
    found = cli.json("noise run")["runs"][0]["variables"]["t"]["rms_tendency"]
    assert_allclose(found, 6 / np.sqrt(3), rtol=1e-5)
    assert "rows and columns" in cli.error("spectrum run")


def test_a_model_is_handed_grib_and_gives_it_back(cli, monkeypatch):
    def decay(_, leg, start, output, log):
        (state,) = read_messages(start)
        steps = np.arange(1, leg.steps + 1)
        times = leg.start_offset + leg.dt * steps
        write_run(np.outer(0.9**steps, state["values"]), times, output)

    monkeypatch.setattr(Command, "run", decay)
    write_run(RUN[:1], [0])
    cli(f"run run {WINDOW} --model 'm {{input}} {{output}}' -o out")
    assert_close(read_messages("out")[0]["values"], (WEIGHTS @ 0.9 ** np.arange(7)) ** 2 * RUN[0])


def test_without_eccodes_the_error_says_how_to_get_it(cli, monkeypatch):
    write_run()
    monkeypatch.setitem(sys.modules, "eccodes", None)
    assert "pip install 'dfitool[grib]'" in cli.error(f"{FILTER} run")


@pytest.mark.parametrize("with_orography", ["run", "initial"])
def test_a_field_is_the_same_whatever_else_its_file_holds(cli, with_orography):
    def write_state(path, heights, times):
        kinds = [{"typeOfLevel": "isobaricInhPa", "level": 500}]
        kinds += [{"typeOfLevel": "hybrid", "level": 1}] * (path == with_orography)
        pairs = zip(heights, times, strict=True)
        write_messages(path, [message(v, t, shortName="z", **k) for v, t in pairs for k in kinds])

    write_state("run", RUN, TIMES)
    write_state("initial", RUN[:1], TIMES[3:4])
    cli(f"{FILTER} run --initial initial --set NEDFI=3")
    aloft, ground = read_messages("out")
    assert (aloft["level"], ground["level"]) == (500, 1)
    assert_close(aloft["values"], filtered(RUN) + RUN[0] - RUN[3])
    cli(f"filter {WINDOW} run --initial initial -o out.nc")
    assert sum(v["filtered"] for v in cli.json("inspect out.nc")["variables"].values()) == 1


UPSIDE_DOWN = {"jScansPositively": 1, "latitudeOfFirstGridPointInDegrees": 0}
UPSIDE_DOWN |= {"latitudeOfLastGridPointInDegrees": 60}


@pytest.mark.parametrize("odd_one", [{"level": 850}, {"shortName": "u"}])
@pytest.mark.parametrize("sample", SAMPLES)
def test_any_message_on_another_grid_is_refused(cli, sample, odd_one):
    def write_with(turned):
        for k, time in enumerate(TIMES):
            keys = odd_one | (UPSIDE_DOWN if k == turned else {})
            both = message(RUN[k], time, level=500), message(RUN[k], time, sample, **keys)
            write_messages(f"run{k}", both)

    write_with(turned=None)
    cli(f"{FILTER} run?")
    write_with(turned=2)
    assert re.search("different grids|the shape of u", cli.error(f"{FILTER} run?"))


def pascals(value):
    return {"scaleFactorOfFirstFixedSurface": 0, "scaledValueOfFirstFixedSurface": value}


def layer(bottom):
    keys = {"typeOfFirstFixedSurface": 106, "typeOfSecondFixedSurface": 106, **pascals(0)}
    return keys | {"scaleFactorOfSecondFixedSurface": 2, "scaledValueOfSecondFixedSurface": bottom}


def member(number, level):
    return {"productDefinitionTemplateNumber": 1, "number": number, "level": level}


@pytest.mark.parametrize(
    ("own", "other"),
    [
        ([pascals(50), pascals(100), pascals(120)], [pascals(50), pascals(100), pascals(150)]),
        ([layer(10)], [layer(200)]),
        ([member(1, 5), member(1, 7), member(2, 5)], [member(1, 5), member(2, 7), member(2, 5)]),
    ],
)
def test_other_levels_and_members_are_refused(cli, own, other):
    write_messages("run", [message(RUN[k], TIMES[k], **keys) for k in range(7) for keys in own])
    for name, kinds in (("same", own), ("other", other)):
        write_messages(name, [message(RUN[0], TIMES[3], **keys) for keys in kinds])
    assert len(cli.json(f"{FILTER} run --initial same")["filtered"]) == 1
    assert "the GRIB_" in cli.error(f"{FILTER} run --initial other")


@pytest.mark.parametrize("edition", [1, 2])
def test_a_spectrum_that_falls_to_zero_is_written(cli, edition):
    m, n = np.triu_indices(63 + 1)
    values = noise(len(n), 2) * np.stack([m >= 0, m > 0], 1) / (1 + n[:, np.newaxis])
    keys = dict.fromkeys("JKM", 63) | dict.fromkeys(("JS", "KS", "MS"), 20)
    write_messages("g", [message(values, 0, f"sh_ml_grib{edition}", **keys)])
    line = f"blend g --guess g {WINDOW} --wavelength 1800 --workdir work -o out --model false"
    assert "exited with status 1" in cli.error(line)
    (start,) = Path("work").glob("*/*/input.grib")
    assert_close(read_messages(start)[0]["values"], (values * (n <= 21)[:, np.newaxis]).ravel())


@needs("cdo")
def test_diff_takes_cdos_names_for_equal_levels(cli):
    for name, levels in (("run", (500, 850)), ("other", (500, 700))):
        write_messages(name, [message(RUN[k], 0, level=levels[k]) for k in range(2)])
        subprocess.run(["cdo", "-s", "-f", "nc", "copy", name, f"{name}.nc"], check=True)
    assert 0 <= cli.json("diff run run.nc")["variables"]["t"]["max"] < 1e-6
    assert "the shape of t" in cli.error("diff run other.nc")


def shifted(degrees):
    ends = {"First": degrees, "Last": 30 + degrees}
    return {f"longitudeOf{end}GridPointInDegrees": value for end, value in ends.items()}


def test_each_grid_keeps_its_coordinates_whatever_else_the_inputs_hold(cli):
    kinds = {"t": {}, "u": shifted(1)}
    run = [
        message(RUN[k], TIMES[k], shortName=n, **own) for k in range(7) for n, own in kinds.items()
    ]
    write_messages("run", run)
    kinds = {"q": shifted(2), "t": {"sample": SAMPLES[0], "level": 1000}}
    write_messages("initial", [message(RUN[0], 1800, shortName=n, **k) for n, k in kinds.items()])
    cli(f"filter {WINDOW} run --initial initial -o out.nc")
    variables = cli.json("inspect out.nc")["variables"]
    assert [read("out.nc", variables[name]["dimensions"][-1])[0] for name in "tuq"] == [0, 1, 2]


def test_fields_of_one_short_name_are_paired_rightly_or_not_at_all(cli):
    def write_both(key, in_run, in_initial, **keys):
        write_messages(
            "run",
            [message(RUN[k] + v, TIMES[k], **keys, **{key: v}) for k in range(7) for v in in_run],
        )
        write_messages("initial", [message(RUN[0], 1800, **keys, **{key: v}) for v in in_initial])

    write_both("paramId", [180149], [170149, 180149], sample=SAMPLES[0])
    cli(f"{FILTER} run --initial initial")
    copied, new = read_messages("out")
    assert_close(copied["values"], RUN[0])
    assert_close(new["values"], filtered(RUN) + 180149)
    write_both("generatingProcessIdentifier", [1, 2], [1])
    assert "cannot be paired" in cli.error(f"{FILTER} run --initial initial")


@pytest.mark.parametrize(
    ("start", "valid", "century", "year_of_century"),
    [
        (19981231, "1999-01-01T00:15:00", 20, 99),
        (19991231, "2000-01-01T00:15:00", 20, 100),  # the last year of the 20th century
        (20001231, "2001-01-01T00:15:00", 21, 1),
    ],
)
def test_the_century_of_a_first_edition_date(cli, start, valid, century, year_of_century):
    write_run(sample=SAMPLES[0], dataDate=start, dataTime=2345)
    assert cli.json(f"{FILTER} run")["times"] == [valid]
    (out,) = read_messages("out", "centuryOfReferenceTimeOfData", "yearOfCentury")
    assert out["valid"] == valid
    assert (out["centuryOfReferenceTimeOfData"], out["yearOfCentury"]) == (century, year_of_century)
