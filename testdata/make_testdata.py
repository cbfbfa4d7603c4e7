"""Write the test data: `python testdata/make_testdata.py [FOLDER]`.

The fields are sums of waves at T10 on two levels, so the right answer is known. Each coefficient
holds one wave, c·exp(−2πit/period): a slow one if n ≤ 4, and a fast one otherwise. A filter with
the response H turns it into H(period)·c. The analysis is the guess plus an increment of both kinds.
"""

import sys
from pathlib import Path

import netCDF4
import numpy as np
from tiny_fa import wavenumbers, write_fa

TRUNCATION, STEP, HALF_STEPS = 10, 600.0, 18
LEVELS = (50000.0, 85000.0)
FIELDS = {
    "svo": ("vorticity", "s-1", 1e-5),
    "sd": ("divergence", "s-1", 1e-6),
    "z": ("geopotential", "m2 s-2", 100.0),
}

ORDERS, DEGREES = np.triu_indices(TRUNCATION + 1)
IS_SLOW = DEGREES <= 4
PERIODS = np.where(IS_SLOW, 48 * 3600.0, 6 * 9000.0 / (1 + DEGREES) - 1500)
PERIODS[0] = np.inf  # the mean does not change


def amplitudes(seed: int, slow: float, fast: float) -> dict[str, np.ndarray]:
    random = np.random.RandomState(seed)  # whose stream NumPy keeps fixed
    phases = np.exp(2j * np.pi * random.uniform(size=(len(FIELDS), len(LEVELS), len(PERIODS))))
    sizes = np.where(IS_SLOW, slow, fast) * (DEGREES > 0)
    return {
        name: FIELDS[name][2] * sizes * phase for name, phase in zip(FIELDS, phases, strict=True)
    }


def write(path: Path, waves: dict[str, np.ndarray], times: np.ndarray) -> None:
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        file.setncatts(
            {"Conventions": "CF-1.8", "title": "Slow and fast waves for testing dfitool"}
        )
        for name, size in {
            "time": None,
            "plev": len(LEVELS),
            "nsp": len(PERIODS),
            "nc2": 2,
        }.items():
            file.createDimension(name, size)
        time = file.createVariable("time", "f8", ("time",))
        time.setncatts({"standard_name": "time", "units": "seconds since 2020-01-01 00:00:00"})
        time[:] = times
        levels = file.createVariable("plev", "f8", ("plev",))
        levels.setncatts(
            {"standard_name": "air_pressure", "units": "Pa", "axis": "Z", "positive": "down"}
        )
        levels[:] = LEVELS
        for name, (long_name, units, _) in FIELDS.items():
            variable = file.createVariable(name, "f4", ("time", "plev", "nsp", "nc2"))
            variable.setncatts(
                {"long_name": long_name, "units": units, "CDI_grid_type": "spectral"}
            )
            variable.truncation = np.int32(TRUNCATION)
            values = waves[name] * np.exp(-2j * np.pi * times[:, np.newaxis, np.newaxis] / PERIODS)
            variable[:] = np.stack([values.real, values.imag * (ORDERS > 0)], axis=-1)


def write_fa_series(folder: Path) -> None:
    """A limited area, with a slow wave of 24 h and a fast one of 1 h in each field."""
    folder.mkdir(exist_ok=True)
    m, n = wavenumbers(5).T
    sizes = np.stack([m >= 0, n > 0, m > 0, m * n > 0], axis=1) / (1 + m + n)[:, np.newaxis] ** 2
    means = {"S001TEMPERATURE": (230, 2), "S002TEMPERATURE": (280, 2), "SURFPRESSION": (11.5, 2e-3)}
    waves = np.random.default_rng(3).standard_normal((len(means), 2, *sizes.shape)) * sizes
    for step in range(13):
        slow, fast = np.cos(2 * np.pi * step * 900 / np.array([86400, 3600]))
        fields = {}
        for (name, (mean, size)), wave in zip(means.items(), waves, strict=True):
            fields[name] = size * (slow * wave[0] + 0.3 * fast * wave[1])
            fields[name][0, 0] = mean
        fields["S002HUMI.SPECIFI"] = np.full((12, 12), 0.005 + 1e-5 * step)
        fields["SURFTEMPERATURE"] = np.full((12, 12), 283 + 0.1 * step)
        write_fa(folder / f"ICMSHTEST+{step:04d}", 900 * step, fields, 5, 50_000)
    namelist = "&NAMRIP TSTEP=900. /\n&NAMDFI NEDFI=6, NSTDFI=6, TAUS=7200. /\n"
    (folder / "fort.4").write_text(namelist)


def main(folder: Path) -> None:
    guess, increment = amplitudes(1, slow=1.0, fast=0.02), amplitudes(2, slow=0.1, fast=0.2)
    guess["z"][:, 0] = 54000, 14000
    analysis = {name: guess[name] + increment[name] for name in FIELDS}
    for name, waves in (("guess", guess), ("analysis", analysis)):
        write(folder / f"{name}.nc", waves, np.zeros(1))
        write(folder / f"{name}_run.nc", waves, STEP * np.arange(-HALF_STEPS, HALF_STEPS + 1))
    write_fa_series(folder / "fa")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
