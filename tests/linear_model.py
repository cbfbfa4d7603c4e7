"""A linear model with irreversible physics, whose every scheme has a closed form.

Each value is a complex oscillator. Physics and diffusion damp it at rates of their own, and
diffusion does so in backward runs too. As a command:

    linear_model.py INPUT OUTPUT DT STEPS PHYSICS DIFFUSION [HABIT]
"""

import sys
from pathlib import Path

import netCDF4
import numpy as np

FREQUENCIES = 2 * np.pi / np.array([1e9, 86400, 10000, 3000, 1500, -2000])


def growth(dt, physics, diffusion):
    return np.exp(
        1j * FREQUENCIES * dt - physics * (2e-5 + 1e-5j) * dt - diffusion * 1e-5 * abs(dt)
    )


def as_pairs(values):
    return np.stack([values.real, values.imag], axis=-1)


class LinearModel:
    def __init__(self):
        self.legs = []

    def run(self, state, leg):
        self.legs.append(leg)
        pairs = state["z"]  # changed in place and yielded again, as the protocol allows
        for _ in range(leg.steps):
            pairs[:] = as_pairs((pairs @ [1, 1j]) * growth(leg.dt, leg.physics, leg.diffusion))
            yield {"z": pairs}


def write_leg(source, target, dt, steps, physics, diffusion, habit="", record=0):
    with netCDF4.Dataset(source) as file:
        start, units, attributes = float(file["time"][record]), file["time"].units, vars(file["z"])
        values = file["z"][record].data @ [1, 1j]
    numbers = np.arange(habit == "no-step-0", steps + (habit != "too-few"))
    states = as_pairs(values * growth(dt, physics, diffusion) ** numbers[:, np.newaxis])
    times = start + numbers * {"wrong-times": 2 * dt, "wrong-way": abs(dt)}.get(habit, dt)
    if habit == "nan":
        states[2:, 1] = np.nan
    parts = {target: slice(None)}
    if habit == "directory":
        Path(target).mkdir()
        parts = {f"{target}/{step}.nc": slice(step, step + 1) for step in numbers}
    for path, part in parts.items():
        with netCDF4.Dataset(path, "w") as file:
            for name, size in {"time": None, "nsp": 6, "nc2": 2}.items():
                file.createDimension(name, size)
            file.createVariable("time", "f8", ("time",)).units = units
            file.createVariable("z", "f8", ("time", "nsp", "nc2")).setncatts(attributes)
            file["time"][:], file["z"][:] = times[part], states[part]


if __name__ == "__main__":
    source, target, dt, *numbers = sys.argv[1:7]
    print("the model has started")
    write_leg(source, target, float(dt), *map(int, numbers), *sys.argv[7:8])
