"""A bias of 0.2.0 still serves, although fields that it lacks have since come to be filtered."""

import netCDF4
import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import TIMES, WINDOW, noise, read, series

VALUES = noise(7, 4, 5)
LINE = f"filter run.nc {WINDOW} --set NEDFI=6"


@pytest.mark.parametrize(
    ("name", "marks"), [("SURFPRESSION", {"FA_kind": "grid"}), ("QZRAIN", {"MemoryOrder": "XY "})]
)
def test_the_field_is_left_alone_only_if_an_older_release_made_the_bias(cli, name, marks):
    series("run.nc", VALUES, TIMES, more={name: ("time y x", np.abs(VALUES), marks)})
    cli(f"{LINE} -x {name} --set LBIAS=true -o bias.nc")
    use = f"{LINE} --set LINCR=true --bias bias.nc -o out.nc"
    assert f"made without filtering {name}" in cli.error(use)
    with netCDF4.Dataset("bias.nc", "a") as file:
        file.dfitool_version = "0.2.0"
    assert "is not filtered now either" in cli(use).stderr
    assert_allclose(read("out.nc")[0], VALUES[3], atol=1e-12)
    assert_allclose(read("out.nc", name)[0], np.abs(VALUES[3]), atol=1e-12)
