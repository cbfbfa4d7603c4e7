"""WRF's legs hold only the fields and the times that are filtered."""

from pathlib import Path

import netCDF4
import pytest
from numpy.testing import assert_allclose
from wrf_files import RUN, RUN_NESTS, response, run_folder, winds

pytestmark = pytest.mark.usefixtures("in_process")


def history(leg, name="output.nc"):
    (path,) = Path("legs").glob(f"leg-{leg}/*/{name}")
    return netCDF4.Dataset(path)


def test_a_leg_lacks_the_base_state_and_what_is_not_filtered(cli):
    run_folder()
    cli(f"{RUN} --workdir legs -o out")
    with history("forward") as file:
        assert set(file.variables) == {"Times", "XTIME", "ITIMESTEP", "U", "V", "MU", "QCLOUD"}
    cli(f"{RUN} --workdir legs -v U,V,MU,TSK -O -o out")
    with history("forward") as file:
        assert set(file.variables) == {"Times", "XTIME", "ITIMESTEP", "U", "V", "MU", "TSK"}


@pytest.mark.parametrize("scheme", [1, 3, 7])
def test_each_domain_writes_every_nth_of_its_own_steps(cli, scheme):
    run_folder(max_dom=2, domains={"time_step": 60})
    cli(f"{RUN_NESTS} --set NEDFI={scheme} --every 5 --workdir legs -o out_{{domain}}")
    for domain, ratio, name in (("d01", 1, "output.nc"), ("d02", 3, "output-d02.nc")):
        expected = response(scheme, 300 / ratio, 3 * ratio) * winds(f"wrf/wrfinput_{domain}")
        assert_allclose(winds(f"out_{domain}"), expected, atol=1e-5)
        if scheme == 7:
            with history("forward", name) as file:
                assert len(file["U"]) == 6 * ratio + 1


def test_states_that_are_no_whole_seconds_apart_are_picked_from_all(cli):
    run_folder(max_dom=2, domains={"time_step": 50})
    cli(f"{RUN_NESTS} --every 2 -o out_{{domain}}")
    expected = response(7, 100 / 3, 27) * winds("wrf/wrfinput_d02")
    assert_allclose(winds("out_d02"), expected, atol=1e-5)
