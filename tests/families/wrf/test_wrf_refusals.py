"""Whatever cannot be driven is refused by name, before WRF starts."""

import re
from pathlib import Path

import pytest
from wrf_files import RUN, RUN_NESTS, calls, run_folder, write_boundaries, write_input

pytestmark = pytest.mark.usefixtures("in_process")
ALL = f"{RUN_NESTS} -o out_{{domain}}"
HALF_SECONDS = {"time_step": 112, "time_step_fract_num": 1, "time_step_fract_den": 2}


def refusal(cli, line):
    message = cli.error(line)
    assert not calls()
    assert not list(Path().glob("out*"))
    return message


@pytest.mark.parametrize(
    ("group", "key", "value"),
    [
        ("domains", "use_adaptive_time_step", True),
        ("domains", "num_moves", 2),
        ("domains", "vortex_interval", [15, 15]),
        ("domains", "grid_allowed", [True, False]),
        ("chem", "chem_opt", 1),
        ("time_control", "restart", True),
        ("time_control", "io_form_input", 102),
        ("time_control", "io_form_boundary", 5),
        ("time_control", "input_from_file", [True, False]),
        ("time_control", "fine_input_stream", [0, 2]),
    ],
)
def test_a_key_that_cannot_be_driven_is_named(cli, group, key, value):
    run_folder(max_dom=2, **{group: {key: value}})
    assert key in refusal(cli, ALL)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--set LADIFH=true", "--set LADIFH=false"),
        ("--set NEDFI=6 --filter quick-start", "quick-start"),
        ("--set time_step=2 --set NSTDFI=3 --set TAUS=12", "step of 0.667 s"),
        ("--set parent_time_step_ratio=1,5", "parent_time_step_ratio"),
        ("--domain 2", "leave out --domain"),
        ("--guess wrf/wrfinput_d01", "--guess needs {domain}"),
        ("-o out", "-o needs {domain}"),
        ("--model wrf:absent", "no folder absent"),
        ("--launcher ''", "--launcher is empty"),
        ("--launcher 'absent -n 2'", "no program absent"),
        ('--launcher "sh \'"', "cannot be split"),
        ("--shifted-boundaries later", "is for NEDFI=6"),
        ("--boundaries wrf/wrfinput_d01", "no boundary file"),
        ("--boundaries short", "needed from 2020-03-10_12:00:00 to 2020-03-10_12:15:00"),
        ("--boundaries late", "has boundaries from 2020-03-10_12:15:00"),
        ("--boundaries short --boundaries late", "without a gap"),
        ("--guess wrf/wrfinput_{domain} --guess-boundaries short", "needed from"),
    ],
)
def test_options_that_cannot_work_are_named(cli, flags, said):
    run_folder(max_dom=2)
    write_boundaries("short", (0, 600))
    write_boundaries("late", (900, 3600))
    assert said in refusal(cli, f"{ALL} {flags}")


@pytest.mark.parametrize("name", ["wrf.exe", "namelist.input", "wrfbdy_d01", "wrfinput_d02"])
def test_a_file_that_the_folder_lacks_is_named(cli, name):
    (run_folder(max_dom=2) / name).unlink()
    assert f"wrf/{name}" in refusal(cli, ALL)


@pytest.mark.parametrize("name", ["wrf.exe", "namelist.input", "wrfbdy_d01", "wrfinput_d01"])
def test_no_input_of_wrfs_is_overwritten(cli, name):
    run_folder()
    before = Path("wrf", name).read_bytes()
    assert name in refusal(cli, f"{RUN} -O -o wrf/{name}")
    assert Path("wrf", name).read_bytes() == before


def test_inputs_of_the_wrong_domain_or_time_are_refused(cli):
    run_folder(max_dom=2)
    assert "is of domain 2" in refusal(cli, "run wrf/wrfinput_d02 --model wrf:wrf -o out")
    write_input("wrf/wrfinput_d02", 2, instant=300)
    assert "must start together" in refusal(cli, ALL)


@pytest.mark.parametrize(
    ("keys", "said"), [({"specified": False}, "specified"), ({"constant_bc": True}, "constant_bc")]
)
def test_a_mode_that_the_namelist_rules_out_is_refused(cli, keys, said):
    run_folder(bdy_control=keys)
    assert said in refusal(cli, f"{RUN} --dfi-boundaries hold -o out")


def test_a_namelist_that_cannot_be_rewritten_is_refused(cli):
    with open(run_folder() / "namelist.input", "a") as file:
        file.write("&fdda\n gfdda_end_h(1:2) = 1, 2, 3\n/\n")
    assert "cannot be rewritten" in refusal(cli, f"{RUN} -o out")


def test_legs_must_end_on_whole_seconds_and_the_advice_works(cli):
    run_folder(option=0, domains=HALF_SECONDS)
    line = f"{RUN} --set TAUS=900 --set NSTDFI=3 -o out"
    advice = re.search(r"whole number of seconds.* Add (--set \w+=\d+)", refusal(cli, line))
    cli(f"{line} {advice[1]}")


def test_a_launcher_needs_a_run_folder(cli):
    run_folder()
    line = "run -n wrf/namelist.input wrf/wrfinput_d01 --launcher env -o out"
    assert "--launcher is for" in refusal(cli, line)
