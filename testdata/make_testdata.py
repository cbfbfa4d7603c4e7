"""This writes the test data: `python testdata/make_testdata.py [FOLDER]`.

The fields are sums of waves at T10 on two levels, so the right answer is known. Each coefficient
holds one wave, c·exp(−2πit/period): a slow one if n ≤ 4, and a fast one otherwise. A filter with
the response H turns it into H(period)·c. The analysis is the guess plus an increment of both kinds.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
from tiny_fa import wavenumbers, write_fa


class Field(NamedTuple):
    """This describes one field of the NetCDF files."""

    long_name: str
    units: str
    typical_size: float


TRUNCATION = 10
STEP = 600.0  # s
HALF_STEPS = 18
LEVELS = (50000.0, 85000.0)  # Pa
FIELDS = {
    "svo": Field("vorticity", "s-1", 1e-5),
    "sd": Field("divergence", "s-1", 1e-6),
    "z": Field("geopotential", "m2 s-2", 100.0),
}

ORDERS, DEGREES = np.triu_indices(TRUNCATION + 1)
IS_SLOW = DEGREES <= 4
# Slow waves take two days. Fast ones take from 7500 s at n = 5 to about 3400 s at n = 10.
PERIODS = np.where(IS_SLOW, 48 * 3600.0, 6 * 9000.0 / (1 + DEGREES) - 1500)
PERIODS[0] = np.inf  # the mean does not change


def amplitudes(seed: int, slow: float, fast: float) -> dict[str, np.ndarray]:
    """Return each field's complex amplitudes c, as (level, coefficient), with random phases.

    `slow` and `fast` are the sizes of the two kinds of wave, relative to the field's typical size.
    """
    random = np.random.RandomState(seed)  # whose stream NumPy keeps fixed
    phases = np.exp(2j * np.pi * random.uniform(size=(len(FIELDS), len(LEVELS), len(PERIODS))))
    sizes = np.where(IS_SLOW, slow, fast) * (DEGREES > 0)
    return {
        name: FIELDS[name].typical_size * sizes * phase
        for name, phase in zip(FIELDS, phases, strict=True)
    }


def write(path: Path, waves: dict[str, np.ndarray], times: np.ndarray) -> None:
    """Write a NetCDF file with the waves of these amplitudes at `times`, in seconds."""
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.setncatts(
            {"Conventions": "CF-1.8", "title": "Slow and fast waves for testing dfitool"}
        )
        dimensions = {"time": None, "plev": len(LEVELS), "nsp": len(PERIODS), "nc2": 2}
        for name, size in dimensions.items():
            file.createDimension(name, size)
        time = file.createVariable("time", "f8", ("time",))
        time.setncatts({"standard_name": "time", "units": "seconds since 2020-01-01 00:00:00"})
        time[:] = times
        levels = file.createVariable("plev", "f8", ("plev",))
        levels.setncatts(
            {"standard_name": "air_pressure", "units": "Pa", "axis": "Z", "positive": "down"}
        )
        levels[:] = LEVELS
        for name, field in FIELDS.items():
            variable = file.createVariable(name, "f4", ("time", "plev", "nsp", "nc2"))
            variable.setncatts(
                {"long_name": field.long_name, "units": field.units, "CDI_grid_type": "spectral"}
            )
            variable.truncation = np.int32(TRUNCATION)
            values = waves[name] * np.exp(-2j * np.pi * times[:, np.newaxis, np.newaxis] / PERIODS)
            variable[:] = np.stack([values.real, values.imag * (ORDERS > 0)], axis=-1)


def write_fa_series(folder: Path) -> None:
    """Write a limited area's FA files and namelist, with waves of 24 h and of 1 h."""
    folder.mkdir(exist_ok=True)
    m, n = wavenumbers(5).T
    is_meaningful = np.stack([m >= 0, n > 0, m > 0, m * n > 0], axis=1)  # not a factor of sin 0
    spectrum = is_meaningful / (1 + m + n)[:, np.newaxis] ** 2
    means_and_sizes = {
        "S001TEMPERATURE": (230, 2),
        "S002TEMPERATURE": (280, 2),
        "SURFPRESSION": (11.5, 2e-3),
    }
    random = np.random.default_rng(3)
    waves = {
        name: random.standard_normal((2, *spectrum.shape)) * spectrum for name in means_and_sizes
    }
    for step in range(13):
        slow, fast = np.cos(2 * np.pi * step * 900 / np.array([86400, 3600]))
        fields = {}
        for name, (mean, size) in means_and_sizes.items():
            slow_wave, fast_wave = waves[name]
            fields[name] = size * (slow * slow_wave + 0.3 * fast * fast_wave)
            fields[name][0, 0] = mean
        fields["S002HUMI.SPECIFI"] = np.full((12, 12), 0.005 + 1e-5 * step)
        fields["SURFTEMPERATURE"] = np.full((12, 12), 283 + 0.1 * step)
        write_fa(folder / f"ICMSHTEST+{step:04d}", 900 * step, fields, truncation=5, spacing=50_000)
    namelist = "&NAMRIP TSTEP=900. /\n&NAMDFI NEDFI=6, NSTDFI=6, TAUS=7200. /\n"
    (folder / "fort.4").write_text(namelist)


def main(folder: Path) -> None:
    """Write the guess, the analysis, a run around each, and the FA series into `folder`."""
    guess = amplitudes(1, slow=1.0, fast=0.02)
    increment = amplitudes(2, slow=0.1, fast=0.2)
    guess["z"][:, 0] = 54000, 14000  # the mean at each level
    analysis = {name: guess[name] + increment[name] for name in FIELDS}
    for name, waves in (("guess", guess), ("analysis", analysis)):
        write(folder / f"{name}.nc", waves, np.zeros(1))
        write(folder / f"{name}_run.nc", waves, STEP * np.arange(-HALF_STEPS, HALF_STEPS + 1))
    write_fa_series(folder / "fa")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
