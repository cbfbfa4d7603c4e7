"""`run` sums each leg in one pass, and then removes it unless the user keeps it."""

from collections import Counter
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from linear_model import write_leg
from numpy.testing import assert_array_equal
from support import UNITS, WINDOW, leftovers, noise, read, write

from dfitool.models.command import Command
from dfitool.operations.steps.legs import attempts

RUN = f"run a.nc {WINDOW} --model 'model {{input}} {{output}}'"


def write_start(values, **attributes):
    time = ("time", [0.0], {"units": UNITS})
    write("a.nc", {"time": time, "z": ("time nsp nc2", [values], attributes)})


class Model:
    """This stands in for a command, and notes how many legs are on disk as each one starts."""

    def __init__(self):
        self.legs_on_disk = []
        self.spoil = lambda values: None

    def run(self, leg, start, output, log):
        self.legs_on_disk.append(len(list(Path().rglob("output.nc"))))
        write_leg(start, output, leg.dt, leg.steps, leg.physics, leg.diffusion)
        with netCDF4.Dataset(output, "a") as file:
            self.spoil(file["z"])


@pytest.fixture
def model(monkeypatch):
    write_start(noise(6, 2))
    model = Model()
    monkeypatch.setattr(Command, "run", model.run)
    return model


@pytest.mark.parametrize(
    ("scheme", "on_disk"), [(1, [0, 1]), (2, [0, 0]), (4, [0, 1, 0, 0]), (7, [0, 0])]
)
def test_only_the_legs_of_the_present_window_are_on_disk(cli, model, scheme, on_disk):
    cli(f"{RUN} --set NEDFI={scheme} -o freed.nc")
    assert model.legs_on_disk == on_disk
    assert not leftovers()
    cli(f"{RUN} --set NEDFI={scheme} -o kept.nc --workdir legs")
    assert len(list(Path("legs").rglob("output.nc"))) == len(on_disk)
    assert_array_equal(read("freed.nc"), read("kept.nc"))


def test_the_legs_of_the_analysis_are_gone_before_those_of_the_guess_begin(cli, model):
    cli(f"{RUN} --guess a.nc -o out.nc")
    assert model.legs_on_disk == [0, 0, 0, 0]


def test_a_sound_leg_is_not_read_a_second_time_to_look_for_nan(cli, model, monkeypatch):
    checked = Counter()
    first_loss = attempts._first_loss

    def counting(start, later, fields):
        checked.update(state.header.path for state in later)
        return first_loss(start, later, fields)

    monkeypatch.setattr(attempts, "_first_loss", counting)
    cli(f"{RUN} -o out.nc")
    assert list(checked.values()) == [1, 1]  # Only the last state of each leg is looked at.


@pytest.mark.parametrize("keeping", ["", "--workdir legs"])
def test_a_value_that_is_lost_at_one_step_only_fails_the_leg(cli, model, keeping):
    model.spoil = lambda values: values.__setitem__((2, 1, 0), np.nan)
    message = cli.error(f"{RUN} -o out.nc {keeping}")
    assert "Leg backward" in message
    assert "blew up at step 2" in message
    assert not Path("out.nc").exists()
    model.spoil = lambda values: None
    assert "is complete" not in cli(f"{RUN} -o out.nc {keeping}").stderr
    assert np.isfinite(read("out.nc")).all()


def test_values_of_a_leg_outside_their_valid_range_get_a_warning(cli, model):
    write_start(noise(6, 2), valid_range=[-50.0, 50.0])
    model.spoil = lambda values: values.__setitem__((2, 1, 0), -99.0)
    assert "z: 1 input values lie outside" in cli(f"{RUN} -o out.nc").stderr
