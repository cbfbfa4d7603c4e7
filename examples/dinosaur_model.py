"""This makes the global shallow-water model of `dinosaur` a model for `dfitool run`.

    dfitool run analysis.nc -o initialised.nc --set TSTEP=600 --set NSTDFI=9 \\
        --model 'python dinosaur_model.py {input} {output} {dt} {steps} {every}'

The state is `svo`, `sd` and `z` on one level, in CDO's spectral layout. The model has neither
physics nor diffusion here, so it takes no {physics} or {diffusion}.
"""

import argparse
import math
import shutil
from datetime import timedelta

import jax
import netCDF4
import numpy as np
from dinosaur import (
    coordinate_systems,
    layer_coordinates,
    scales,
    shallow_water,
    spherical_harmonic,
    time_integration,
)

jax.config.update("jax_enable_x64", True)

UNITS = {"svo": "1/s", "sd": "1/s", "z": "m**2/s**2"}
SPECS = shallow_water.ShallowWaterSpecs.from_si()


def scale(units: str) -> float:
    """Return the size of one of the given `units` in dinosaur's terms, which have no dimensions."""
    return float(SPECS.nondimensionalize(scales.units.Quantity(1.0, units)))


class Layout:
    """This converts GRIB's complex coefficients to and from dinosaur's cosines and sines."""

    def __init__(self, truncation: int) -> None:
        self.grid = spherical_harmonic.Grid.construct(
            truncation, math.ceil((3 * truncation + 1) / 4)
        )
        self.m, self.n = np.triu_indices(truncation + 1)
        self.factor = np.sqrt(4 * np.pi * np.where(self.m > 0, 2, 1)) * (-1.0) ** self.m
        self.cosine_rows = np.maximum(2 * self.m - 1, 0)
        self.sine_rows = 2 * self.m

    def to_modal(self, coefficients: np.ndarray) -> np.ndarray:
        """Return coefficients of shape (nsp, 2) as one layer of dinosaur's orthonormal modes."""
        modal = np.zeros(self.grid.modal_shape)
        real, imaginary = coefficients.T
        # At m = 0 both share a row, which must end up with the cosine.
        modal[self.sine_rows, self.n] = -self.factor * imaginary
        modal[self.cosine_rows, self.n] = self.factor * real
        return modal[np.newaxis]

    def from_modal(self, modal: np.ndarray) -> np.ndarray:
        """Return one layer of dinosaur's modes as coefficients of shape (nsp, 2)."""
        real = modal[0, self.cosine_rows, self.n]
        imaginary = np.where(self.m > 0, -modal[0, self.sine_rows, self.n], 0)
        return np.stack([real, imaginary], axis=1) / self.factor[:, np.newaxis]


def integrate(fields: dict[str, np.ndarray], truncation: int, dt: float, steps: int) -> list[dict]:
    """Return the fields after each of `steps` steps of `dt` seconds, which may be negative."""
    layout = Layout(truncation)
    mean = np.zeros_like(fields["z"])
    mean[0, 0] = fields["z"][0, 0]  # dinosaur carries the departure from the mean geopotential
    offsets = {"svo": 0, "sd": 0, "z": mean}
    state = shallow_water.State(
        *(
            layout.to_modal(fields[name] - offsets[name]) * scale(units)
            for name, units in UNITS.items()
        )
    )
    coordinates = coordinate_systems.CoordinateSystem(
        layout.grid, layer_coordinates.LayerCoordinates(1)
    )
    equations = shallow_water.ShallowWaterEquations(
        coordinates, SPECS, None, np.array([mean[0, 0] * scale(UNITS["z"])])
    )
    if dt < 0:
        equations = time_integration.TimeReversedImExODE(equations)
    step = jax.jit(time_integration.imex_rk_sil3(equations, abs(dt) * scale("s")))
    states = []
    for _ in range(steps):
        state = step(state)
        modal = zip(UNITS, (state.vorticity, state.divergence, state.potential), strict=True)
        states.append(
            {
                name: layout.from_modal(np.asarray(values)) / scale(UNITS[name]) + offsets[name]
                for name, values in modal
            }
        )
    return states


def main() -> None:
    """Run the leg that the command line describes, and write one step in `every` from 0 on."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, kind in (("input", str), ("output", str), ("dt", float), ("steps", int)):
        parser.add_argument(name, type=kind)
    parser.add_argument("every", type=int, nargs="?", default=1)
    arguments = parser.parse_args()

    # A copy of the input already has the grid and the attributes that dfitool will check.
    shutil.copyfile(arguments.input, arguments.output)
    with netCDF4.Dataset(arguments.output, "a") as file:
        fields = {name: np.asarray(file[name][0, 0], dtype=np.float64) for name in UNITS}
        time = file["time"]
        calendar = getattr(time, "calendar", "standard")
        start = netCDF4.num2date(time[0], time.units, calendar)
        states = integrate(fields, int(file["z"].truncation), arguments.dt, arguments.steps)
        every = arguments.every
        for record, state in enumerate(states[every - 1 :: every], start=1):
            time[record] = netCDF4.date2num(
                start + timedelta(seconds=record * every * arguments.dt), time.units, calendar
            )
            for name, values in state.items():
                file[name][record, 0] = values


if __name__ == "__main__":
    main()
