"""WRF's legs hold only the fields and the times that are filtered."""

import time
from pathlib import Path

import netCDF4
import pytest
from numpy.testing import assert_allclose
from support import wait_until
from wrf_files import RUN, RUN_NESTS, response, run_folder, winds

from dfitool.families.wrf.history_fields import emptied_once_read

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


def test_the_list_of_fields_stays_until_every_domain_has_begun_its_history():
    list_file, histories = Path("list.txt"), [Path("d01"), Path("d02")]
    list_file.write_text("-:h:0:TSK\n")
    histories[0].touch()
    with emptied_once_read(list_file, histories), open(list_file) as being_read:
        time.sleep(0.1)
        assert list_file.read_text() == "-:h:0:TSK\n"
        histories[1].touch()
        wait_until(lambda: list_file.read_text() == "")
        assert being_read.read() == "-:h:0:TSK\n"
