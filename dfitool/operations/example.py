"""`dfitool example` writes the files of a case for the built-in model."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dfitool.errors import DfiError, printable
from dfitool.files import atomic
from dfitool.files.paths import PathLike
from dfitool.formats.netcdf.new_file import new_file
from dfitool.models.lam.cases import CASES
from dfitool.models.lam.domain import Domain
from dfitool.models.lam.files import CONSTANTS, PROGNOSTIC, SPECTRAL
from dfitool.models.protocol import Fields
from dfitool.states.header import KIND_ATTRIBUTE

_START = "2020-01-01 00:00:00"


def write_example(name: str, folder: Path, command: str, overwrite: bool) -> list[Path]:
    """Write the namelist and the states of the case `name` into `folder`, and return their paths.

    `command` goes into the history of each state's file.
    """
    case = CASES[name]()
    states = {"guess.nc": {0.0: case.guess}, "analysis.nc": {0.0: case.analysis}}
    if case.boundaries:
        states["boundaries.nc"] = case.boundaries
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DfiError(f"Cannot make the folder {printable(folder)}: {error.strerror}.") from error
    namelist = folder / "fort.4"
    paths = [namelist, *(folder / file_name for file_name in states)]
    atomic.check_targets(paths, overwrite, ())
    atomic.write_bytes(namelist, case.namelist.encode(), overwrite)
    for file_name, series in states.items():
        _write_states(folder / file_name, case.domain, series, command, overwrite)
    return paths


def _write_states(
    target: PathLike, domain: Domain, states: Mapping[float, Fields], command: str, overwrite: bool
) -> None:
    """Write a file for the built-in model, with `states` keyed by seconds after the start."""
    basis = domain.basis
    rows, columns = domain.shape
    length_y, length_x = basis.domain_lengths()
    layout = {
        "grid_type": "bifourier",
        "domain_length_y": length_y,
        "domain_length_x": length_x,
        "grid_points_x": columns,
        "grid_points_y": rows,
        "extension_zone_points": basis.extension,
    }
    constants = dict(zip(CONSTANTS, (domain.coriolis, *domain.geostrophic_wind), strict=True))
    with new_file(target, {**constants, KIND_ATTRIBUTE: "state"}, command, overwrite) as file:
        time = {"standard_name": "time", "units": f"seconds since {_START}", "calendar": "standard"}
        file.add("time", ["time"], np.array(list(states), dtype=np.float64), **time)
        for axis, size, spacing in zip("xy", (columns, rows), domain.spacing.ravel(), strict=True):
            file.add(axis, [axis], spacing * np.arange(size), units="m", axis=axis.upper())
        for name, indices, along in (("m", basis.m, "x"), ("n", basis.n, "y")):
            file.add(name, ["ncoef"], indices.astype(np.int32), long_name=f"wavenumber in {along}")
        ground = "geopotential of the ground"
        file.add("zs", SPECTRAL, domain.surface, long_name=ground, units="m2 s-2", **layout)
        for name, (dimensions, long_name, units) in PROGNOSTIC.items():
            values = np.stack([state[name] for state in states.values()])
            attributes = layout if dimensions == SPECTRAL else {}
            file.add(
                name, ["time", *dimensions], values, long_name=long_name, units=units, **attributes
            )
