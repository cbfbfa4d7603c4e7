"""A made-up modelling system is added as the manual says: one class, and one entry in the table."""

import re
from pathlib import Path

import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import TIMES, filtered, noise, read, series

from dfitool.config.dialect import Translation
from dfitool.config.keys import SECONDS, Key
from dfitool.families.family import Family
from dfitool.families.table import FAMILIES


class Toy(Family):
    name = "Toy"
    keys = {"TOY_STEP": Key("TOY", float, SECONDS)}  # noqa: RUF012
    switch_key = "TOY_STEP"
    domain_attributes = re.compile("toy_patch")

    def claims_namelist(self, groups):
        return "TOY" in groups

    def translate(self, entries, domain, filter_name):
        return Translation({"TSTEP": entries["TOY_STEP"], **entries}, filter_name)

    def why_not_averaged(self, variable, variables, attributes):
        return "is a kind of toy" if variable.name == "toy_kind" else None


@pytest.fixture(autouse=True)
def with_toy(monkeypatch):
    for module in ("operations.steps.inputs", "families.table"):
        monkeypatch.setattr(f"dfitool.{module}.FAMILIES", (*FAMILIES, Toy()))
    Path("toy.nml").write_text("&toy toy_step=600 /\n&namdfi nstdfi=3, taus=3600 /")


def test_its_namelist_and_its_fields_are_understood(cli):
    values = noise(7, 4)
    series("run.nc", values, more={"toy_kind": ("time x", values)})
    assert "toy_kind (it is a kind of toy)" in cli("filter -n toy.nml run.nc -o out.nc").stderr
    assert_allclose(read("out.nc")[0], filtered(values))
    assert_array_equal(read("out.nc", "toy_kind")[0], values[3])
    assert cli.json("weights -n toy.nml")["settings"]["RTDFI"] == 600


def test_its_domains_are_told_apart(cli):
    series("a.nc", noise(3, 4), TIMES[:3], toy_patch=1)
    series("b.nc", noise(4, 4), TIMES[3:], toy_patch=2)
    assert "toy_patch" in cli.error("filter -n toy.nml a.nc b.nc -o out.nc")
