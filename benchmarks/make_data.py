"""This module makes the benchmark's series, each of 37 files."""

import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
from wrf_cases import set_history_time, write_history

ROOT = Path(__file__).parents[1]
sys.path += [str(ROOT / "tests"), str(ROOT / "testdata")]

STATES = 37
STEP = 600  # s
TRUNCATION = 255
FA_LIBRARY = [sys.executable, str(Path(__file__).with_name("with_falfilfa.py"))]

_DISTINCT_STATES = 5  # the others are copies at other times, which are much quicker to make


def make_series(folder: Path, form: str, levels: int) -> list[Path]:
    """Write a series into `folder`, and return its paths in the order of their times.

    `form` is grib, fa, netcdf3, netcdf4, deflate, grid or history, which is WRF's. With 0
    `levels` a NetCDF file has 300 small variables in place of four large ones.
    """
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"state_{index:02d}" for index in range(STATES)]
    if form == "grib":
        _grib_series(paths, levels)
    elif form == "fa":
        _fa_series(paths, levels)
    elif form == "history":
        _history_series(paths)
    else:
        _netcdf_series(paths, form, levels)
    return paths


def _red_noise(random: np.random.Generator, *leading: int) -> np.ndarray:
    """Return random coefficients, (*leading, nsp, 2), that compress as poorly as real ones."""
    orders, degrees = np.triu_indices(TRUNCATION + 1)
    sizes = np.stack([orders >= 0, orders > 0], axis=1) / (1.0 + degrees[:, np.newaxis]) ** 1.5
    return sizes * random.standard_normal((*leading, *sizes.shape), np.float32)


def _grib_series(paths: list[Path], levels: int) -> None:
    from grib_files import message, write_messages

    keys = dict.fromkeys(("J", "K", "M"), TRUNCATION)
    keys |= dict.fromkeys(("JS", "KS", "MS"), 20)  # the truncation that is stored unpacked
    keys |= {"sample": "sh_ml_grib2", "bitsPerValue": 16}
    for index, path in enumerate(paths):
        values = _red_noise(np.random.default_rng(index), levels)
        messages = [
            message(values[level], index * STEP, shortName=name, level=level + 1, **keys)
            for name in ("vo", "d", "t", "q")
            for level in range(levels)
        ]
        write_messages(path, messages)


def _fa_series(paths: list[Path], levels: int) -> None:
    """Write one state, have Météo-France's library pack it, and store it at every time."""
    from tiny_fa import date_articles, read_articles, wavenumbers, write_articles, write_fa

    m, n = wavenumbers(191).T
    random = np.random.default_rng(0)
    sizes = np.stack([m >= 0, n > 0, m > 0, m * n > 0], 1) / (1 + np.hypot(m, n))[:, None] ** 1.5
    quantities = ("WIND.U.PHYS", "WIND.V.PHYS", "TEMPERATURE", "HUMI.SPECIFI")
    names = [f"S{level + 1:03}{name}" for level in range(levels) for name in quantities]
    fields = {name: sizes * random.standard_normal(sizes.shape) for name in names}
    plain = paths[0].with_name("plain")
    write_fa(plain, 0, fields, truncation=191, spacing=2500, levels=levels)
    subprocess.run([*FA_LIBRARY, "pack", paths[0], plain], check=True, capture_output=True)
    packed_articles = read_articles(paths[0])
    plain.unlink()
    for index, path in enumerate(paths):
        write_articles(path, packed_articles | date_articles(index * STEP))


def _history_series(paths: list[Path]) -> None:
    for index, path in enumerate(paths):
        if index < _DISTINCT_STATES:
            write_history(path, np.random.default_rng(index))
        else:
            shutil.copyfile(paths[index % _DISTINCT_STATES], path)
        with netCDF4.Dataset(path, "a") as file:
            set_history_time(file, index, STEP)


def _netcdf_series(paths: list[Path], form: str, levels: int) -> None:
    for index, path in enumerate(paths):
        if index < _DISTINCT_STATES:
            _write_state(path, form, levels, np.random.default_rng(index))
        else:
            shutil.copyfile(paths[index % _DISTINCT_STATES], path)
        with netCDF4.Dataset(path, "a") as file:
            file["time"][0] = index * STEP


def _contents(form: str, levels: int) -> tuple[dict[str, int], list[str], dict]:
    """Return the dimensions, the names and the shared attributes of a NetCDF state's fields."""
    if form == "grid":
        return {"lev": levels, "y": 300, "x": 400}, ["u", "v", "t", "q"], {}
    if levels:
        sizes = {"lev": levels, "nsp": (TRUNCATION + 1) * (TRUNCATION + 2) // 2, "nc2": 2}
        attributes = {"CDI_grid_type": "spectral", "truncation": np.int32(TRUNCATION)}
        return sizes, ["svo", "sd", "t", "q"], attributes
    names = [f"field{number}" for number in range(299)] + ["q"]
    attributes = {
        "FieldType": np.int32(104),
        "MemoryOrder": "XY ",
        "description": "Made up",
        "units": "K",
    }
    return {"y": 100, "x": 100}, names, attributes


def _write_state(path: Path, form: str, levels: int, random: np.random.Generator) -> None:
    """Write one NetCDF state of random fields, and leave its time for the caller to set."""
    sizes, names, attributes = _contents(form, levels)
    storage = {}
    if form == "deflate":
        storage = {"zlib": True, "complevel": 1, "chunksizes": (1, 1, sizes["nsp"], 2)}
    variant = "NETCDF3_64BIT_OFFSET" if form in ("netcdf3", "grid") else "NETCDF4"
    with netCDF4.Dataset(path, "w", format=variant) as file:
        for name, size in {"time": None, **sizes}.items():
            file.createDimension(name, size)
        file.createVariable("time", "f8", ("time",)).units = "seconds since 2020-01-01 00:00:00"
        for name in names:
            file.createVariable(name, "f4", ("time", *sizes), **storage).setncatts(attributes)
        if levels:
            file.createVariable("lev", "f8", ("lev",))[:] = np.arange(1, levels + 1)
        for name in names:
            if "nsp" in sizes:
                file[name][0] = _red_noise(random, levels)
            else:
                file[name][0] = random.random(list(sizes.values()))
        file.DX = file.DY = np.float32(3000)
