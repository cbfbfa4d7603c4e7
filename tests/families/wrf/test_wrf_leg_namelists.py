"""Each leg's namelist is the user's, but for the keys that the leg must change."""

import re
from fractions import Fraction
from pathlib import Path

import f90nml
import pytest
from stand_in import START
from support import SHARED, needs_shared
from wrf_files import RUN, RUN_NESTS, calls, run_folder

from dfitool.config.namelist import read_namelist_file
from dfitool.families.wrf.keys import KEYS
from dfitool.families.wrf.leg_namelist import LegTiming, UserNamelist

pytestmark = pytest.mark.usefixtures("in_process")

MAY_CHANGE = re.compile(
    r"(run|start|end|history|restart|dfi|time_step)_\w+|time_step|max_dom|frames_per_outfile"
    r"|\w+_outname|(input|bdy)_inname|io_form_history|reset_simulation_start|iofields_filename"
    r"|write_input|adjust_output_times|sst_update|grid_s?fdda|obs_nudge_opt"
)


def flattened(groups):
    return {key: value for group in groups.values() for key, value in group.items()}


def keys_of_legs():
    return [flattened(call["namelist"]) for call in calls()]


def changed(before, after):
    return {key for key, value in before.items() if after.get(key) != value}


def test_keys_that_dfitool_never_heard_of_reach_every_leg(cli):
    unknown = {"levels": [1.0, 0.99712345678, 1e-30], "note": "it's a/b ! & c", "flags": [True] * 2}
    folder = run_folder(physics={"radt": 7.5}, of_the_future=unknown)
    cli(f"{RUN} -o out")
    given = flattened(f90nml.read(folder / "namelist.input"))
    assert len(calls()) == 2
    for keys in keys_of_legs():
        assert unknown.items() <= keys.items()
        assert all(map(MAY_CHANGE.fullmatch, changed(given, keys)))


def test_only_an_adiabatic_forward_leg_has_its_physics_turned_off(cli):
    run_folder(physics={"cu_physics": 1}, dynamics={"damp_opt": 3})
    cli(f"{RUN} --set NEDFI=5 -o out")
    backward, adiabatic, diabatic, *_ = keys_of_legs()
    for name in ("mp_physics", "cu_physics", "diff_opt", "damp_opt"):
        assert adiabatic[name] == 0
        assert backward[name] == diabatic[name] != 0
    assert adiabatic["sf_surface_physics"] == [2, 2, 2]


def test_no_leg_writes_where_the_users_forecast_does(cli):
    elsewhere = str(Path("forecast_<date>").absolute())
    names = {"history_outname": elsewhere, "auxhist2_outname": elsewhere}
    run_folder(time_control=names | {"history_begin_m": 30, "iofields_filename": "fewer.txt"})
    cli(f"{RUN} -o out")
    for keys in keys_of_legs():
        assert elsewhere not in keys.values()
        assert "history_begin_m" not in keys
        assert keys["iofields_filename"] != "fewer.txt"


def test_forcing_from_files_is_turned_off_with_a_warning(cli):
    run_folder(physics={"sst_update": 1}, fdda={"grid_fdda": 1})
    assert re.search("without sst_update.* grid_fdda", cli(f"{RUN} -o out").stderr)
    assert [(keys["sst_update"], keys["grid_fdda"]) for keys in keys_of_legs()] == [(0, 0)] * 2


def test_restart_may_be_turned_off_on_the_command_line(cli):
    run_folder(time_control={"restart": True})
    cli(f"{RUN} --set restart=false -o out")
    assert [keys["restart"] for keys in keys_of_legs()] == [False, False]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("mp_physics = 8", [8, 4, 4]),
        ("mp_physics(2) = 8", [4, 8, 4]),
        ("mp_physics = ,,8", [4, 4, 8]),
    ],
)
def test_a_further_namelist_changes_only_the_values_that_it_gives(cli, text, expected):
    run_folder(option=1, max_dom=2)
    Path("more.nl").write_text(f"&dfi_control dfi_nfilter = 1 /\n&physics {text} /\n")
    cli(f"{RUN_NESTS} -n more.nl -o out_{{domain}}")
    (keys,) = keys_of_legs()
    assert keys["mp_physics"] == expected
    assert keys["sf_surface_physics"] == [2, 2, 2]


@needs_shared
@pytest.mark.parametrize("step", [-40, 40])
@pytest.mark.parametrize(
    "name",
    [
        "rap5_wrf.nl",
        "inactive_hrrr4_wrf.nl",
        "wrf_2008_namelist.input.dfi",
        "wtf_03DF",
        "wtf_nmm14_contributors",
        "nested/namelist.input",
    ],
)
def test_real_namelists_keep_their_keys(name, step):
    path = SHARED / "wrf" / name
    namelist = UserNamelist([read_namelist_file(path, KEYS)])
    timing = LegTiming(START, Fraction(step), 10, [1])
    text = namelist.for_leg(timing, physics=step > 0, has_file_per_step=False)
    given, written = flattened(f90nml.read(path)), flattened(f90nml.reads(text))
    assert len(given) > 60
    assert [key for key in changed(given, written) if not MAY_CHANGE.fullmatch(key)] == []
    assert (written["start_year"], written["time_step"]) == (2020, 40)
