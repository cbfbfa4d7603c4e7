"""The benchmark's series, each of 37 files."""

import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np

ROOT = Path(__file__).parents[1]
sys.path += [str(ROOT / "tests"), str(ROOT / "testdata")]

STATES, STEP, TRUNCATION = 37, 600, 255
FA_LIBRARY = [sys.executable, str(Path(__file__).with_name("with_falfilfa.py"))]

_DISTINCT_STATES = 5  # the others are copies at other times, which are much quicker to make


def make_series(folder: Path, form: str, levels: int) -> list[Path]:
    """With 0 `levels` a NetCDF file has 300 small variables in place of four large ones."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"state_{index:02d}" for index in range(STATES)]
    {"grib": _grib_series, "fa": _fa_series}.get(form, _netcdf_series)(paths, form, levels)
    return paths


def _red_noise(random: np.random.Generator, *leading: int) -> np.ndarray:
    """It compresses as poorly as real coefficients do."""
    orders, degrees = np.triu_indices(TRUNCATION + 1)
    sizes = np.stack([orders >= 0, orders > 0], axis=1) / (1.0 + degrees[:, np.newaxis]) ** 1.5
    return sizes * random.standard_normal((*leading, *sizes.shape), np.float32)


def _grib_series(paths: list[Path], form: str, levels: int) -> None:
    from grib_files import message, write_messages

    keys = dict.fromkeys("JKM", TRUNCATION) | dict.fromkeys(("JS", "KS", "MS"), 20)
    keys |= {"sample": "sh_ml_grib2", "bitsPerValue": 16}
    for index, path in enumerate(paths):
        values = _red_noise(np.random.default_rng(index), levels)
        fields = [(name, level) for name in ("vo", "d", "t", "q") for level in range(levels)]
        write_messages(
            path,
            [message(values[k], index * STEP, shortName=n, level=k + 1, **keys) for n, k in fields],
        )


def _fa_series(paths: list[Path], form: str, levels: int) -> None:
    from tiny_fa import read_articles, wavenumbers, write_articles, write_fa

    (m, n), random = wavenumbers(191).T, np.random.default_rng(0)
    sizes = np.stack([m >= 0, n > 0, m > 0, m * n > 0], 1) / (1 + np.hypot(m, n))[:, None] ** 1.5
    names = ("WIND.U.PHYS", "WIND.V.PHYS", "TEMPERATURE", "HUMI.SPECIFI")
    names = [f"S{level + 1:03}{name}" for level in range(levels) for name in names]
    fields = {name: sizes * random.standard_normal(sizes.shape) for name in names}
    write_fa(plain := paths[0].with_name("plain"), 0, fields, 191, 2500, levels)
    subprocess.run([*FA_LIBRARY, "pack", paths[0], plain], check=True, capture_output=True)
    articles, dates = read_articles(paths[0]), read_articles(plain)
    plain.unlink()
    for index, path in enumerate(paths):
        date, seconds = dates["DATE-DES-DONNEES"].copy(), dates["DATX-DES-DONNEES"].copy()
        date[6], seconds[3] = index * STEP // 3600, index * STEP
        write_articles(path, articles | {"DATE-DES-DONNEES": date, "DATX-DES-DONNEES": seconds})


def _netcdf_series(paths: list[Path], form: str, levels: int) -> None:
    for index, path in enumerate(paths):
        if index < _DISTINCT_STATES:
            _write_state(path, form, levels, np.random.default_rng(index))
        else:
            shutil.copyfile(paths[index % _DISTINCT_STATES], path)
        with netCDF4.Dataset(path, "a") as file:
            file["time"][0] = index * STEP


def _write_state(path: Path, form: str, levels: int, random: np.random.Generator) -> None:
    if form == "grid":
        sizes, names, about = {"lev": levels, "y": 300, "x": 400}, ["u", "v", "t", "q"], {}
    elif levels:
        sizes = {"lev": levels, "nsp": (TRUNCATION + 1) * (TRUNCATION + 2) // 2, "nc2": 2}
        names = ["svo", "sd", "t", "q"]
        about = {"CDI_grid_type": "spectral", "truncation": np.int32(TRUNCATION)}
    else:
        sizes, names = {"y": 100, "x": 100}, [f"field{number}" for number in range(299)] + ["q"]
        about = {
            "FieldType": np.int32(104),
            "MemoryOrder": "XY ",
            "description": "Made up",
            "units": "K",
        }
    storage = {}
    if form == "deflate":
        storage = {"zlib": True, "complevel": 1, "chunksizes": (1, 1, sizes["nsp"], 2)}
    variant = "NETCDF3_64BIT_OFFSET" if form in ("netcdf3", "grid") else "NETCDF4"
    with netCDF4.Dataset(path, "w", format=variant) as file:
        for name, size in {"time": None, **sizes}.items():
            file.createDimension(name, size)
        file.createVariable("time", "f8", ("time",)).units = "seconds since 2020-01-01 00:00:00"
        for name in names:
            file.createVariable(name, "f4", ("time", *sizes), **storage).setncatts(about)
        if levels:
            file.createVariable("lev", "f8", ("lev",))[:] = np.arange(1, levels + 1)
        for name in names:
            is_spectral = "nsp" in sizes
            file[name][0] = (
                _red_noise(random, levels) if is_spectral else random.random([*sizes.values()])
            )
        file.DX = file.DY = np.float32(3000)
