"""In every leg, WRF's clock turns the boundaries that it is given into the user's."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from stand_in import date_text
from support import read
from wrf_files import RUN, STEP, run_folder, write_boundaries, write_input

pytestmark = pytest.mark.usefixtures("in_process")

KEPT = f"{RUN} --workdir legs -o out"
#: Some of these corners fall on a step, some between two steps, and two within one step.
CROSSING = ((-1300, -700, -300, 150, 310, 400, 600, 4000), (3, -2, 4, 1, 6, -5, 2, 9))
FROM_THE_START = ((0, 450, 4000), (1, 5, -4))


def expected_edge(times, corners, values, mode):
    if mode == "fixed":
        return np.interp(0 * times, corners, values)
    slope = (values[1] - values[0]) / (corners[1] - corners[0]) if mode == "extrapolate" else 0
    return np.interp(times, corners, values) + slope * np.minimum(times - corners[0], 0)


def assert_legs_follow(boundaries, mode="extrapolate", step=STEP, prefix=""):
    counts = np.arange(1, round(1800 / step) + 1)
    for leg, times in (("backward", -step * counts), ("forward", step * counts - 900)):
        (history,) = Path("legs").glob(f"leg-{prefix}{leg}/*/output.nc")
        edge = read(history, "MU")[counts, 0, 0]
        assert_allclose(edge, expected_edge(times, *boundaries, mode), atol=1e-4)


@pytest.mark.parametrize("mode", ["extrapolate", "hold", "fixed"])
@pytest.mark.parametrize(
    ("boundaries", "whole", "halves"),
    [(CROSSING, STEP, 0), (CROSSING, 112, 1), (FROM_THE_START, STEP, 0)],
)
def test_each_mode_holds_at_every_step(cli, mode, boundaries, whole, halves):
    steps = {"time_step": whole, "time_step_fract_num": halves, "time_step_fract_den": 2}
    write_boundaries(run_folder(domains=steps) / "wrfbdy_d01", *boundaries)
    cli(f"{KEPT} --dfi-boundaries {mode}")
    assert_legs_follow(boundaries, mode, whole + halves / 2)


@pytest.mark.parametrize(("keys", "mode"), [({}, "extrapolate"), ({"constant_bc": True}, "fixed")])
def test_the_usual_mode_is_wrfs_own(cli, keys, mode):
    write_boundaries(run_folder(bdy_control=keys) / "wrfbdy_d01", *FROM_THE_START)
    cli(KEPT)
    assert_legs_follow(FROM_THE_START, mode)


def test_the_guess_has_boundaries_of_its_own(cli):
    run_folder()
    write_input("guess", seed=1)
    write_boundaries("of_analysis", *CROSSING)
    write_boundaries("of_guess", *FROM_THE_START)
    cli(f"{KEPT} --guess guess --boundaries of_analysis --guess-boundaries of_guess")
    assert_legs_follow(CROSSING, prefix="analysis-")
    assert_legs_follow(FROM_THE_START, prefix="guess-")


def test_a_file_for_each_interval_is_found_by_the_namelists_pattern(cli):
    names = {"bdy_inname": "lateral_d<domain>_<date>", "nocolons": True}
    folder = run_folder(time_control=names, bdy_control={"multi_bdy_files": True})
    corners, values = CROSSING
    for index, corner in enumerate(corners[:-1]):
        path = folder / f"lateral_d01_{date_text(corner).replace(':', '_')}"
        write_boundaries(path, corners[index : index + 2], values[index : index + 2])
    cli(KEPT)
    assert_legs_follow(CROSSING)


def test_a_periodic_model_needs_none(cli):
    (run_folder(bdy_control={"specified": False}) / "wrfbdy_d01").unlink()
    cli(f"{RUN} -o out")
    assert_allclose(read("out", "MU"), read("wrf/wrfinput_d01", "MU"), atol=1e-6)
