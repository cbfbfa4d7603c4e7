"""Where a refusal offers options, adding them to the command makes it work."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import dolph, filtered, noise, read, series

import dfitool
from dfitool.config.filter_names import FILTER_NAMES
from dfitool.config.settings import resolve

STEPS = st.sampled_from([60, 450, 514.286, 600, 5400, 10800])
PERIODS = st.sampled_from([100, 900, 3600, 10800])
COUNTS = st.sampled_from([1, 3, 7, 18])


def offered(message):
    return dict(re.findall(r"--set (\w+)=([\d.e+]+)", message.splitlines()[-1]))


@given(
    st.fixed_dictionaries(
        {"TSTEP": STEPS},
        optional={"RTDFI": STEPS, "RTDFIA": STEPS, "NSTDFI": COUNTS, "NSTDFIA": COUNTS}
        | {"TAUS": PERIODS, "TAUC": PERIODS, "NEDFI": st.integers(0, 7)},
    ),
    st.sampled_from(FILTER_NAMES),
)
def test_one_fix_mends_every_clash_of_the_settings(keys, name):
    try:
        resolve(dfitool.configure(overrides=keys, filter_name=name))
    except dfitool.DfiError as error:
        fix = offered(str(error))
        assert fix
        resolve(dfitool.configure(overrides=keys | fix, filter_name=name))


WRF = """&time_control start_year=2020, start_month=1, start_day=1 /
&domains time_step=120 /
&dfi_control dfi_opt=1, dfi_nfilter={}, dfi_fwdstop_year=2020, dfi_fwdstop_month=1,
 dfi_fwdstop_day=1, dfi_fwdstop_hour=1 /"""
NAMELISTS = [
    "&NAMRIP TSTEP=120. /",
    "&NAMRIP TSTEP=120. /\n&NAMDFI NSTDFI=30, NSTDFIA=30 /",
    "&NAMDFI RTDFI=120., RTDFIA=60., NSTDFI=2, NSTDFIA=4, TAUS=600., NTPDFI=5, TAUC=480. /",
    "&NAMRIP TSTEP=120. /\n&NAMDFI NEDFI=6, NSTDFI=2 /",
    WRF.format(7),
    WRF.format(6),
]


@pytest.mark.parametrize(("text", "step"), list(itertools.product(NAMELISTS, [840, 10800])))
def test_the_datas_step_works_when_it_is_offered(cli, text, step):
    Path("nml").write_text(text)
    values = noise(5, 3)
    series("run.nc", values, step * np.arange(5.0), more={"U": ("time x", values)})
    line = "filter -n nml run.nc -v U -o out.nc"
    fix = " ".join(f"--set {key}={value}" for key, value in offered(cli.error(line)).items())
    keys = cli.json(f"{line} {fix}")["settings"]
    assert keys["RTDFI"] == step
    if keys["NTPDFI"] == 4:
        weights = dolph(step, keys["NSTDFI"], keys["TAUS"])
        assert_allclose(read("out.nc", "U")[0], filtered(values[: len(weights)], weights))


def test_two_states_are_offered_no_step(cli):
    series("run.nc", noise(2, 3), [0.0, 3600.0])
    assert not offered(cli.error("filter run.nc --set TSTEP=600 -o out.nc"))


@pytest.mark.parametrize("flags", ["", "--filter dolph", "--set TAUC=100"])
def test_the_advice_on_an_idle_rdfis_makes_it_work(cli, flags):
    line = f"weights --set TSTEP=600 --set RDFIS=30 {flags}"
    fix = " ".join(re.findall(r"--\w+ \S+", cli(line).stderr))
    assert cli.json(f"{line} {fix}")["cutoffs"]
