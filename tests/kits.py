"""For each format, a way to write and read small files that does not use dfitool."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from support import UNITS, read, write
from tiny_fa import read_unpacked, write_fa

#: Of a field: also the coefficients of a limited area's truncation 3, or of the sphere's.
SHAPE = (11, 4)


class Kit(NamedTuple):
    format: str
    field: str  # the two fields that `write` stores, and that are filtered by default
    other: str
    tolerance: float
    write: Callable  # (path, seconds after 2020 began, field, other, spacing of the grid)
    read: Callable  # (path, name)


def write_netcdf(path, time, field, other, spacing=1.0):
    fields = {"z": ("time y x", [field]), "q": ("time y x", [other])}
    x = ("x", spacing * np.arange(SHAPE[1]))
    write(path, {"time": ("time", [time], {"units": UNITS}), "x": x, **fields})


def write_fa_state(path, time, field, other, spacing=1.0):
    write_fa(path, time, {"S001TEMPERATURE": field, "SURFPRESSION": other}, 3, 2500 * spacing)


KITS = {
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
