"""For each format, a way to write and read small files that does not use dfitool."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from grib_files import message, read_messages, write_messages
from support import UNITS, read, write
from tiny_fa import read_unpacked, write_fa

#: Of a field: also the coefficients of a limited area's truncation 3, or of the sphere's.
SHAPE = (11, 4)


class Kit(NamedTuple):
    format: str
    field: str  # the two fields that `write` stores, and that are filtered by default
    other: str
    tolerance: float
    write: Callable  # (path, seconds after 2020 began, field, other, grid spacing, only name)
    read: Callable  # (path, name)


def chosen(only, **fields):
    return {name: values for name, values in fields.items() if only in (name, None)}


def write_netcdf(path, time, field, other, spacing=1.0, only=None):
    fields = {name: ("time y x", [v]) for name, v in chosen(only, z=field, q=other).items()}
    x = ("x", spacing * np.arange(SHAPE[1]))
    write(path, {"time": ("time", [time], {"units": UNITS}), "x": x, **fields})


def write_fa_state(path, time, field, other, spacing=1.0, only=None):
    write_fa(path, time, chosen(only, S001TEMPERATURE=field, SURFPRESSION=other), 3, 2500 * spacing)


def write_grib(path, time, field, other, spacing=1.0, only=None):
    grid = {"Ni": SHAPE[1], "Nj": SHAPE[0], "iDirectionIncrementInDegrees": spacing}
    grid |= {
        "longitudeOfLastGridPointInDegrees": 3 * spacing,
        "latitudeOfLastGridPointInDegrees": 40,
    }
    write_messages(
        path,
        [message(v, time, shortName=n, **grid) for n, v in chosen(only, t=field, q=other).items()],
    )


def read_grib(path, name):
    return next(m["values"] for m in read_messages(path) if m["shortName"] == name).reshape(SHAPE)


KITS = {
    "grib": Kit("grib", "t", "q", 3e-6, write_grib, read_grib),
    "fa": Kit(
        "fa",
        "S001TEMPERATURE",
        "SURFPRESSION",
        1e-14,
        write_fa_state,
        lambda *what: read_unpacked(*what).reshape(SHAPE),
    ),
    "netcdf": Kit(
        "netcdf4", "z", "q", 1e-14, write_netcdf, lambda *what: read(*what).reshape(SHAPE)
    ),
}
