"""With {domain} in the names, all of WRF's domains run together."""

from pathlib import Path

import netCDF4
import pytest
from numpy.testing import assert_allclose
from support import leftovers, read
from wrf_files import (
    HALF_STEPS,
    RUN,
    RUN_NESTS,
    STEP,
    calls,
    response,
    run_folder,
    winds,
    write_input,
)

pytestmark = pytest.mark.usefixtures("in_process")
ALL = f"{RUN_NESTS} -o out_{{domain}}"
RATIOS = {"d01": 1, "d02": 3, "d03": 6}


def response_in(domain, scheme):
    return response(scheme, STEP / RATIOS[domain], HALF_STEPS * RATIOS[domain])


def outputs():
    return sorted(path.name for path in Path().glob("out*"))


@pytest.mark.parametrize(("scheme", "legs"), [(4, 4), (6, 1), (7, 2)])
def test_each_domain_is_filtered_at_its_own_steps(cli, scheme, legs):
    run_folder(max_dom=3)
    result = cli.json(f"{ALL} --set NEDFI={scheme}")
    assert [nest["output"] for nest in result["nests"]] == ["out_d02", "out_d03"]
    assert len(calls()) == legs
    for domain in RATIOS:
        expected = response_in(domain, scheme) * winds(f"wrf/wrfinput_{domain}")
        assert_allclose(winds(f"out_{domain}"), expected, atol=1e-5)
    for name in ("MU", "MUB"):  # What WRF blends in as a nest opens must not pile up.
        assert_allclose(read("out_d02", name), read("wrf/wrfinput_d02", name), atol=1e-4)


def test_each_domain_has_its_own_guess_and_bias(cli):
    run_folder(max_dom=2)
    for number in (1, 2):
        write_input(f"guess_d0{number}", number, seed=1)
    cli(f"{ALL} --guess guess_{{domain}}")
    cli("run guess_{domain} --model wrf:wrf --set LBIAS=true -o bias_{domain}")
    cli(f"{RUN_NESTS} --set LINCR=true --bias bias_{{domain}} -o again_{{domain}}")
    for domain in ("d01", "d02"):
        guess = winds(f"guess_{domain}")
        expected = guess + response_in(domain, 7) * (winds(f"wrf/wrfinput_{domain}") - guess)
        assert_allclose(winds(f"out_{domain}"), expected, atol=1e-5)
        assert_allclose(winds(f"again_{domain}"), expected, atol=1e-5)


def test_without_the_placeholder_the_outermost_domain_runs_alone(cli):
    run_folder(max_dom=2)
    assert "only the outermost is filtered" in cli(f"{RUN} -o out").stderr
    assert {call["namelist"]["domains"]["max_dom"] for call in calls()} == {1}


def test_the_advice_to_leave_out_a_late_nest_works(cli):
    run_folder(max_dom=3, time_control={"start_hour": [12, 12, 15]})
    assert "--set max_dom=2" in cli.error(ALL)
    cli(f"{ALL} --set max_dom=2")
    assert outputs() == ["out_d01", "out_d02"]


@pytest.mark.parametrize(
    ("habit", "said"), [("nan-in-2", "blew up"), ("no-history-of-2", "history of domain 2")]
)
def test_a_nest_that_fails_leaves_no_output_at_all(cli, habit, said):
    run_folder(max_dom=2, habits=habit)
    assert said in cli.error(ALL)
    assert outputs() == leftovers() == []


def test_a_nest_that_cannot_be_written_leaves_no_output_at_all(cli):
    with netCDF4.Dataset(run_folder(max_dom=2) / "wrfinput_d02", "a") as file:
        file["MU"][0, 0, 0] = float("nan")
    assert "Nothing was written" in cli.error(f"{ALL} --refuse-missing")
    assert outputs() == leftovers() == []


def test_a_nests_output_that_exists_stops_all_before_wrf_starts(cli):
    run_folder(max_dom=2)
    Path("out_d02").write_text("precious")
    assert "out_d02" in cli.error(ALL)
    assert outputs() == ["out_d02"]
    assert not calls()
