"""The benchmark's series: 37 files of T255 with four float32 fields."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np

STATES, STEP, TRUNCATION = 37, 600, 255
FORMS = ("netcdf3", "netcdf4", "deflate")

_DISTINCT_STATES = 5  # the others are copies at other times, which are much quicker to make


def make_series(folder: Path, form: str, levels: int) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"state_{index:02d}.nc" for index in range(STATES)]
    for index, path in enumerate(paths):
        if index < _DISTINCT_STATES:
            _write_state(path, form, levels, np.random.default_rng(index))
        else:
            shutil.copyfile(paths[index % _DISTINCT_STATES], path)
        with netCDF4.Dataset(path, "a") as file:
            file["time"][0] = index * STEP
    return paths


def _write_state(path: Path, form: str, levels: int, random: np.random.Generator) -> None:
    orders, degrees = np.triu_indices(TRUNCATION + 1)
    # Noise under a red spectrum, which compresses as poorly as real coefficients do.
    sizes = (
        np.stack([np.ones(len(orders)), orders > 0], axis=1) / (1.0 + degrees[:, np.newaxis]) ** 1.5
    )
    storage = {}
    if form == "deflate":
        storage = {
            "zlib": True,
            "complevel": 1,
            "shuffle": True,
            "chunksizes": (1, 1, *sizes.shape),
        }
    with netCDF4.Dataset(
        path, "w", format="NETCDF3_64BIT_OFFSET" if form == "netcdf3" else "NETCDF4"
    ) as file:
        for name, size in {"time": None, "lev": levels, "nsp": len(orders), "nc2": 2}.items():
            file.createDimension(name, size)
        file.createVariable("time", "f8", ("time",)).units = "seconds since 2020-01-01 00:00:00"
        file.createVariable("lev", "f8", ("lev",)).axis = "Z"
        names = ("svo", "sd", "t", "q")
        for name in names:
            variable = file.createVariable(name, "f4", ("time", "lev", "nsp", "nc2"), **storage)
            variable.setncatts({"CDI_grid_type": "spectral", "truncation": np.int32(TRUNCATION)})
        file["lev"][:] = np.arange(1, levels + 1)
        for name in names:
            file[name][0] = sizes * random.standard_normal((levels, *sizes.shape), np.float32)
