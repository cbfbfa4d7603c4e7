"""`run` sums each leg in one pass, and then removes it unless the user keeps it."""

from collections import Counter
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from grib_files import message, read_messages, write_messages
from linear_model import write_leg
from numpy.testing import assert_allclose, assert_array_equal
from support import UNITS, WEIGHTS, WINDOW, leftovers, noise, read, write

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
    said = cli.error(f"{RUN} -o out.nc {keeping}")
    assert "Leg backward" in said
    assert "blew up at step 2" in said
    assert not Path("out.nc").exists()
    model.spoil = lambda values: None
    assert "is complete" not in cli(f"{RUN} -o out.nc {keeping}").stderr
    assert np.isfinite(read("out.nc")).all()


def test_values_of_a_leg_outside_their_valid_range_get_a_warning(cli, model):
    write_start(noise(6, 2), valid_range=[-50.0, 50.0])
    model.spoil = lambda values: values.__setitem__((2, 1, 0), -99.0)
    assert "z: 1 input values lie outside" in cli(f"{RUN} -o out.nc").stderr


SHRINKING = 0.9 ** np.arange(7)
#: Under scheme 7, a model that shrinks its state in each step of both legs leaves this much of it.
LEFT = (WEIGHTS @ SHRINKING) ** 2


@pytest.mark.parametrize("scanning_mode", [0, 16, 32 + 128])
def test_a_sum_that_is_set_aside_keeps_each_grib_value_on_its_point(
    cli, monkeypatch, scanning_mode
):
    values = noise(11, 4)
    west, east = (3, 0) if scanning_mode & 128 else (0, 3)
    keys = {
        "Ni": 4,
        "Nj": 11,
        "scanningMode": scanning_mode,
        "longitudeOfFirstGridPointInDegrees": west,
        "longitudeOfLastGridPointInDegrees": east,
        "latitudeOfLastGridPointInDegrees": 40,
    }

    def run(self, leg, start, output, log):
        (given,) = read_messages(start)
        times = 3600 + leg.start_offset + leg.dt * np.arange(7)
        states = np.multiply.outer(SHRINKING, given["values"])
        write_messages(output, map(lambda state, time: message(state, time, **keys), states, times))

    monkeypatch.setattr(Command, "run", run)
    write_messages("a.grib", [message(values, 3600, **keys)])
    cli(f"{RUN.replace('a.nc', 'a.grib')} -o out.grib")
    assert_allclose(read_messages("out.grib")[0]["values"], LEFT * values.ravel(), atol=1e-5)


def test_a_sum_that_is_set_aside_keeps_both_parts_of_a_complex_field(cli, monkeypatch):
    pair = np.dtype([("r", "f8"), ("i", "f8")])

    def write_complex(path, times, values):
        with netCDF4.Dataset(path, "w") as file:
            file.createDimension("time", None)
            file.createDimension("x", 6)
            file.createVariable("time", "f8", ("time",)).units = UNITS
            file.createVariable("z", file.createCompoundType(pair, "complex"), ("time", "x"))
            file["time"][:] = times
            file["z"][:] = values.view(pair)[..., 0]

    def read_complex(path):
        with netCDF4.Dataset(path) as file:
            return np.stack([file["z"][0]["r"], file["z"][0]["i"]], axis=-1)

    def run(self, leg, start, output, log):
        times = leg.start_offset + leg.dt * np.arange(7)
        write_complex(output, times, np.multiply.outer(SHRINKING, read_complex(start)))

    monkeypatch.setattr(Command, "run", run)
    write_complex("a.nc", [0], noise(1, 6, 2))
    cli(f"{RUN} -o out.nc")
    assert_allclose(read_complex("out.nc"), LEFT * noise(6, 2), atol=1e-12)


@pytest.mark.parametrize("marks", [{}, {"_FillValue": -999.0}])
def test_what_is_missing_at_the_start_stays_missing_and_is_no_failure(cli, monkeypatch, marks):
    values = noise(6, 2)
    gap = np.arange(12).reshape(6, 2) == 5
    write_start(np.where(gap, marks.get("_FillValue", np.nan), values), **marks)

    def run(self, leg, start, output, log):
        time = ("time", leg.start_offset + leg.dt * np.arange(7), {"units": UNITS})
        states = np.multiply.outer(SHRINKING, read(start)[0])
        write(output, {"time": time, "z": ("time nsp nc2", states)})

    monkeypatch.setattr(Command, "run", run)
    assert cli.json(f"{RUN} -o out.nc")["missing"] == {"z": 1}
    assert_allclose(read("out.nc")[0], np.where(gap, np.nan, LEFT * values), atol=1e-12)
