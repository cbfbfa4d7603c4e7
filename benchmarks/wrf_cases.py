"""This module makes the benchmark's WRF cases from the real files in ``../shared/data/wrf``."""

import shutil
from datetime import datetime, timedelta
from pathlib import Path

import f90nml
import netCDF4
import numpy as np

RECORDED = Path(__file__).parents[2] / "shared" / "data" / "wrf"

_VARIABLES = 200
_SIZES = {"west_east": 150, "south_north": 150, "bottom_top": 30}
_DATE_FORMAT = "%Y-%m-%d_%H:%M:%S"
_START = datetime(2020, 3, 10, 12)


def write_history(path: Path, random: np.random.Generator) -> None:
    """Write a real history file anew, with 200 variables on 150 × 150 × 30 points.

    Its values are repeated to fill the grid, and those of the fields that evolve get some noise.
    Copies of a surface field make up the number, as the fluxes of a fuller physics would.
    """
    *_, earlier_path, real_path = sorted((RECORDED / "case" / "legs").iterdir())
    sizes = _SIZES | {f"{name}_stag": size + 1 for name, size in _SIZES.items()}
    with (
        netCDF4.Dataset(earlier_path) as earlier,
        netCDF4.Dataset(real_path) as real,
        netCDF4.Dataset(path, "w", format=real.data_model) as file,
    ):
        file.setncatts(vars(real))
        for name, dimension in real.dimensions.items():
            size = None if dimension.isunlimited() else sizes.get(name, len(dimension))
            file.createDimension(name, size)
        added = range(_VARIABLES - len(real.variables))
        originals = real.variables | {f"FLUX{number}": real["HFX"] for number in added}
        for name, original in originals.items():
            file.createVariable(name, original.dtype, original.dimensions).setncatts(vars(original))
        for name, original in originals.items():
            values = np.resize(np.asarray(original[0]), file[name].shape[1:])
            if values.ndim > 1 and not np.array_equal(original[:], earlier[original.name][:]):
                values = values * random.uniform(0.99, 1.01, values.shape)
            file[name][0] = values


def set_history_time(file: netCDF4.Dataset, index: int, step: int) -> None:
    """Date an open history file `index` steps of `step` seconds after the start of its run."""
    date = _START + timedelta(seconds=index * step)
    file.START_DATE = file.SIMULATION_START_DATE = f"{_START:{_DATE_FORMAT}}"
    file.DT = np.float32(step)
    file["XTIME"].units = file["XTIME"].description = f"minutes since {_START}"
    file["XTIME"][0] = index * step / 60
    file["ITIMESTEP"][0] = index
    file["Times"][0] = np.array(list(f"{date:{_DATE_FORMAT}}"), "S1")


def make_run_folder(folder: Path, installation: Path) -> None:
    """Make a folder in which WRF runs its option 3 on the recorded parent domain, and no more.

    `installation` has ``wrf.exe`` and its tables. The window is an hour, which is NSTDFI=15, and
    WRF writes no history.
    """
    folder.mkdir()
    for path in installation.absolute().iterdir():
        if not path.name.startswith(("namelist", "wrfinput", "wrfbdy", "wrfout", "wrfrst", "rsl")):
            (folder / path.name).symlink_to(path)
    for name in ("wrfinput_d01", "wrfbdy_d01"):
        shutil.copyfile(RECORDED / "nested" / name, folder / name)
    namelist = f90nml.read(RECORDED / "nested" / "namelist.input")
    namelist["domains"]["max_dom"] = 1
    namelist["time_control"]["history_interval_s"] = 0
    namelist["dfi_control"].update(
        dfi_opt=3,
        dfi_write_dfi_history=False,
        dfi_bckstop_hour=11,
        dfi_bckstop_minute=0,
        dfi_fwdstop_hour=12,
        dfi_fwdstop_minute=30,
    )
    namelist.write(folder / "namelist.input")
