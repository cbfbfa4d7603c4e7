"""This test follows `tune`'s advice on --every with WRF itself, which WRF_RUN must hold."""

import os
from pathlib import Path

import pytest
from support import needs_shared
from test_the_real_model import RUN, folder, forecast, noise_in, report

pytestmark = [
    needs_shared,
    pytest.mark.skipif("WRF_RUN" not in os.environ, reason="WRF_RUN names no folder with wrf.exe"),
]


def test_the_advised_thinning_is_as_quiet_and_the_largest_is_not(cli):
    forecast("raw", "nested", 180, {})
    tuned = cli.json("tune -n raw/namelist.input raw/history_d01 -v MU")
    storage = tuned["storage"]
    assert [tuned["every"], storage["tried"][-1]["every"]] == [3, 15]
    folder("wrf", "nested", dfi_control={"dfi_opt": 0})
    noise, disk = {}, {}
    for thinning in (storage["every_step"], storage["advised"], storage["tried"][-1]):
        every = thinning["every"]
        cli(f"{RUN} {thinning['options']} --workdir legs{every} -o out{every}")
        after = forecast(f"after{every}", "nested", 60, {"wrfinput_d01": f"out{every}"})
        noise[every] = report(f"every {every}", noise_in(after / "history_d01", 120))
        histories = Path(f"legs{every}").glob("leg-*/*/output.nc")
        disk[every] = sum(path.stat().st_size for path in histories) / 1e9
    assert 0.95 < noise[3] / noise[1] < 1.05
    assert 1.3 < noise[3] < 2.1
    assert 2 < noise[15] / noise[1] < 6
    # The legs hold fewer fields than the history by which tune measured a state.
    assert 0.3 < report("disk", disk[3] / storage["advised"]["gigabytes_all_legs"]) < 1
