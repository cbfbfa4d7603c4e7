"""These tests cover which messages hold one field, which must be alike, and what a start needs."""

import re
import subprocess
from pathlib import Path

import eccodes
import numpy as np
import pytest
from grib_files import message, read_messages, write_messages
from numpy.testing import assert_allclose
from support import dolph, filtered, needs, noise

from dfitool.operations.steps.inputs import headers_of

FILTER = "filter --set TSTEP=3600 --set NSTDFI=1 --set TAUS=10800 --set NEDFI=6 -O"
IDFI = FILTER.replace("filter", "idfi")
RUN = 280 + noise(3, 496)
RESULT = filtered(RUN, dolph(1, 1, 3))
SURFACE_1 = {"sample": "regular_ll_sfc_grib1"}
SURFACE_2 = {"sample": "regular_ll_sfc_grib2"}
PV = [0, 2000.123456, 0, 0, 0.3123456, 1]


def at(hour, values=None, **keys):
    return message(RUN[hour] if values is None else values, 3600 * hour, **keys)


def write_run(*fields, path="run"):
    write_messages(path, [at(hour, **keys) for hour in range(3) for keys in fields])


def changed(data, **keys):
    handle = eccodes.codes_new_from_message(data)
    for key, value in keys.items():
        eccodes.codes_set(handle, key, value)
    return eccodes.codes_get_message(handle)


def assert_holds(*expected, path="out"):
    assert_allclose([entry["values"] for entry in read_messages(path)], expected, atol=1e-3)


def on_level(code, pv, **keys):
    return {
        "typeOfFirstFixedSurface": code,
        "level": 1,
        "PVPresent": 1,
        "pv": np.array(pv, float),
        **keys,
    }


def generalised(uuid):
    return {"typeOfLevel": "generalVertical", "NV": 6, "level": 1, "uuidOfVGrid": uuid * 32}


@pytest.mark.parametrize(
    ("first", "second", "key"),
    [
        *((on_level(code, PV), on_level(code, PV[::-1]), "pv") for code in (105, 118, 119)),
        (on_level(119, PV), on_level(119, [*PV, 1.0, 1.0]), "NV"),
        (on_level(105, [0, 0.5]), on_level(105, [0, 0.6]), "pv"),
        (generalised("a"), generalised("b"), "uuidOfVGrid"),
        ({"typeOfFirstFixedSurface": 200}, {"typeOfFirstFixedSurface": 204}, "typeOfFirst"),
    ],
)
def test_other_vertical_grids_are_refused_by_their_key(cli, first, second, key):
    write_run(first, path="a")
    write_run(second, path="g")
    assert key in cli.error(f"{IDFI} --analysis-run a --guess-run g -o out")
    cli(f"{FILTER} g -o out")
    assert_holds(RESULT)


def test_coefficients_count_in_every_message_that_is_filtered(cli):
    def write_with(**odd):
        usual = [at(hour, **on_level(105, PV)) for hour in range(3)]
        others = [at(hour, **on_level(105, PV if hour else PV[::-1], **odd)) for hour in range(3)]
        write_messages("run", others + usual)

    for odd in ({"level": 2}, {"shortName": "q"}):
        write_with(**odd)
        assert "pv of the hybrid levels" in cli.error(f"{FILTER} run -o out")
    write_with(shortName="z")  # the orography, which is copied
    cli(f"{FILTER} run -o out")
    assert_holds(RUN[1], RESULT)


def test_coefficients_may_round_as_the_first_edition_does(cli):
    keys = {
        "typeOfLevel": "hybrid",
        "level": 1,
        "PVPresent": 1,
        "pv": [0.0, 256.00022, 0, 0, 0.3, 1],
    }
    write_run(keys, {"sample": "regular_ll_pl_grib1", "shortName": "q", **keys})
    cli(f"{FILTER} run -o out")
    assert_holds(RESULT, RESULT)


@needs("grib_copy")
@pytest.mark.parametrize("hours", [[0, 1, 2], [2]])
def test_two_experiments_are_refused_but_may_be_separate_inputs(cli, hours):
    write_run({**SURFACE_1, "expver": "aaaa"})
    write_messages("more", [at(hour, RUN[0], **SURFACE_1, expver="bbbb") for hour in hours])
    said = cli.error(f"{FILTER} run more -o out")
    command = re.search(r"grib_copy -w \w+=\w+", said)[0].split()
    subprocess.run([*command, "run", "more", "picked"], check=True)
    write_messages("initial", [at(1, **SURFACE_1, expver="bbbb")])
    cli(f"{FILTER} picked --initial initial -o out")
    assert_holds(RESULT)


@pytest.mark.parametrize("parameter", [167, 151, 165, 164])
def test_the_editions_of_a_field_are_one(cli, parameter):
    first = [at(hour, **SURFACE_1, paramId=parameter) for hour in range(3)]
    second = [changed(data, edition=2) for data in first]
    for run, initial in ((first, second), (second, first), ([first[0], *second[1:]], first)):
        write_messages("run", run)
        write_messages("initial", initial[1:2])
        cli(f"{FILTER} run --initial initial -o out")
        assert_holds(RESULT)


@pytest.mark.parametrize(
    "twin",
    [
        {"typeOfProcessedData": 0, "typeOfGeneratingProcess": 0, "generatingProcessIdentifier": 9},
        {"packingType": "grid_ieee"},
        {"packingType": "grid_complex", "bitsPerValue": 10},
    ],
)
def test_an_analysis_or_another_packing_is_the_same_field(cli, twin):
    write_run({"typeOfProcessedData": 1, "typeOfGeneratingProcess": 2})
    write_messages(
        "first", [at(0, **{"typeOfProcessedData": 1, "typeOfGeneratingProcess": 2} | twin)]
    )
    assert cli.json(f"{FILTER} first run -o out")["filtered"] == ["t"]
    assert_allclose(read_messages("out")[0]["values"], RESULT, atol=1e-4)


def total(start, end):
    keys = {"productDefinitionTemplateNumber": 8, "paramId": 228228, "stepUnits": 1}
    return message(np.zeros(496), 0, **SURFACE_2, **keys, stepRange=f"{start}-{end}")


def test_totals_over_different_periods_are_two_even_if_equal(cli):
    def state(hour, *starts):
        return [message(RUN[hour - 7], 3600 * hour), *(total(start, hour) for start in starts)]

    write_messages("run", state(7, 0, 6) + state(8, 6, 0) + state(9, 0))
    write_messages("initial", state(8, 6))
    for more in ("", "--initial initial"):
        cli(f"{FILTER} run {more} -o out")
        assert [e["stepRange"] for e in read_messages("out", "stepRange")[1:]] == ["6-8", "0-8"]


def test_messages_that_contradict_each_other_can_be_copied_but_not_summed(cli):
    write_run({}, {"shortName": "q"}, {"shortName": "q", "values": RUN[0] + 1})
    assert "nothing tells them apart" in cli.error(f"{FILTER} run -o out")
    cli(f"{FILTER} run -x q -o out")
    assert_holds(RESULT, RUN[1], RUN[0] + 1)


def test_an_extreme_is_one_field_though_instantaneous_at_first(cli):
    extreme = {**SURFACE_1, "paramId": 201}
    later = [at(hour, **extreme, timeRangeIndicator=2, P1=0, P2=60 * hour) for hour in (1, 2)]
    write_run({})
    write_messages("initial", [at(0, **extreme)])
    write_messages("later", later)
    assert "lacks" not in cli(f"{FILTER} run initial later -o out").stderr
    cli(f"{FILTER} run later --initial initial -o out")
    assert [entry["shortName"] for entry in read_messages("out")] == ["mx2t", "t"]


def with_bytes(data, key, stored):
    handle = eccodes.codes_new_from_message(data)
    start = eccodes.codes_get_offset(handle, key)
    return data[:start] + stored + data[start + len(stored) :]


@pytest.mark.parametrize(
    ("key", "stored"),
    [
        ("scaleFactorOfFirstFixedSurface", b"\xff"),
        ("scaleFactorOfFirstFixedSurface", b"\xfe"),
        ("scaledValueOfFirstFixedSurface", b"\xff" * 4),
        ("typeOfFirstFixedSurface", b"\xf0"),
        ("parameterCategory", b"\xf0"),
        ("gridDefinitionTemplateNumber", b"\x90\x00"),
        ("productDefinitionTemplateNumber", b"\x90\x00"),
        ("dataRepresentationTemplateNumber", b"\x90\x00"),
    ],
)
def test_a_message_that_is_partly_unknown_is_copied(cli, key, stored):
    odd = [with_bytes(at(hour, shortName="q"), key, stored) for hour in range(3)]
    write_messages("run", [data for hour in range(3) for data in (at(hour), odd[hour])])
    cli(f"{FILTER} run -v t -o out")
    assert odd[1][-1400:] in Path("out").read_bytes()
    assert len(headers_of("out")) == 1


@pytest.mark.parametrize("preamble", [bytes(70000), b"An index of GRIB messages\n" * 400])
def test_an_index_may_come_before_the_first_message(cli, preamble):
    write_messages("run", [preamble, at(0), at(1), at(2)])
    cli(f"{FILTER} run -o out")
    assert_holds(RESULT)


def test_totals_are_copied_and_rates_are_filtered(cli):
    totals = (162100, 162116, 210016, 211042, 214, 241, 48, 228252)
    write_run(*({**SURFACE_1, "paramId": number} for number in (*totals, 229, 228218, 162071)))
    cli(f"{FILTER} run -o out")
    assert_holds(*[RUN[1]] * len(totals), *[RESULT] * 3)


def test_a_state_that_was_filtered_in_part_is_refused_also_among_several_files(cli):
    write_run({}, path="upper")
    write_run({"shortName": "q"}, {"shortName": "u"}, path="lower")
    write_messages("guess", [at(1, shortName=name) for name in "tqu"])
    write_run(*({"shortName": name, "values": RUN[1]} for name in "tqu"), path="steady")
    cli(f"{FILTER} steady -o fg")
    cli(f"{FILTER} upper -o fa1")
    line = "idfi --filtered-analysis 'fa?' --filtered-guess fg --guess guess -O -o out"
    cli(f"{FILTER} lower -v q -o fa2")
    assert "without filtering u." in cli.error(line)
    cli(f"{FILTER} lower -o fa2")
    assert "Warning" not in cli(line).stderr
    assert_holds(*[RESULT] * 3)


def test_the_files_that_a_run_started_from_give_a_start(cli):
    write_run({"shortName": "q"}, {**SURFACE_1, "paramId": 235})
    write_messages("INIT1", [at(0, **SURFACE_1, paramId=number) for number in (172, 235)])
    write_messages("INIT2", [at(0, shortName=name) for name in ("clwc", "q")])
    cli(f"{FILTER} run --initial 'INIT?' -o out")
    assert_holds(RUN[0], RESULT, RUN[0], RESULT)
    assert {(entry["dataTime"], entry["step"]) for entry in read_messages("out")} == {(100, 0)}


@pytest.mark.parametrize("keys", [SURFACE_1, SURFACE_2])
def test_a_start_between_two_minutes_gets_advice_that_works(cli, keys):
    write_messages("run", [message(RUN[0], 450 * step, **keys) for step in range(9)])
    line = "filter run --set TSTEP=450 --set TAUS=2700 --set NEDFI=6 --set NSTDFI=3 -q -O"
    offered = re.findall(r"--set NSTDFI=\d+", cli(f"{line} -o out").stderr)
    assert read_messages("out")[0]["dataTime"] == 22
    assert "OpenIFS" not in cli(f"{line} -o out.nc").stderr
    for advice, time in zip(offered, (15, 30), strict=True):
        assert "OpenIFS" not in cli(f"{line} {advice} -o out").stderr
        assert read_messages("out")[0]["valid"] == f"2020-01-01T00:{time}:00"
        assert read_messages("out")[0]["step"] == 0
