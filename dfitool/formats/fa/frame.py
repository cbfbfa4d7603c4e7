"""The frame: a file's truncation, grid and levels, and the variables that describe them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.common.plain_class import plain_class
from dfitool.formats.levels.arrangement import Truncation
from dfitool.formats.levels.header import Description, description

ARTICLES = tuple(
    f"CADRE-{name}"
    for name in ("DIMENSIONS", "FRANKSCHMI", "REDPOINPOL", "SINLATITUD", "FOCOHYBRID")
)

_LARGEST_SIDE = 2**15


class Layout(NamedTuple):
    dimensions: Mapping[str, int]
    attributes: Mapping[str, Any]


@plain_class
class Frame:
    truncation: Truncation
    grid: Layout
    spectral: Layout
    descriptions: Sequence[Description]
    attributes: Mapping[str, Any]
    declared: Mapping[str, Any]  # what two files must share, as the model demands

    @cached_property
    def points(self) -> int:
        return math.prod(self.grid.dimensions.values())


@lru_cache(maxsize=8)
def read_frame(*articles: bytes) -> Frame:
    """Raises ValueError or IndexError if they make no frame."""
    sizes, pole, rows_data, geometry, hybrid = (
        np.frombuffer(data, dtype)
        for data, dtype in zip(articles, (">i8", ">f8", ">i8", ">f8", ">f8"), strict=True)
    )
    n, rows, columns, levels, kind = sizes[:5].tolist()
    if not (0 <= n <= 2 * rows <= 2 * _LARGEST_SIDE and -kind <= columns <= _LARGEST_SIDE):
        raise ValueError(sizes)
    if len(hybrid) != 2 * levels + 3 or min(rows, columns) < 1:
        raise ValueError(levels)
    half_levels = {"hyai": hybrid[0] * hybrid[1 : levels + 2], "hybi": hybrid[levels + 2 :]}
    if kind > 0:
        frame = _global(n, rows, columns, pole, rows_data, geometry)
    else:
        frame = _limited_area(Truncation(n, -kind), rows, columns, rows_data, geometry)
    tables = [
        description(name, {"nhyi": levels + 1}, partial(np.array, values), units=units)
        for (name, values), units in zip(half_levels.items(), ("Pa", "1"), strict=True)
    ]
    declared = {"the truncation": [n, -min(kind, 0)], "the grid": [rows, columns], **frame.declared}
    declared |= {
        "the number of levels": levels,
        "the levels' A or B": np.concatenate([*half_levels.values()]),
    }
    return replace(frame, descriptions=[*frame.descriptions, *tables], declared=declared)


def _global(n: int, rows: int, columns: int, pole: Floats, half: Array, sines: Floats) -> Frame:
    north = (rows + 1) // 2
    if (
        len(half) < north
        or len(sines) < north
        or not np.all((half[:north] > 0) & (half[:north] <= columns))
    ):
        raise ValueError(rows)
    counts = np.concatenate([half[:north], half[: rows // 2][::-1]]).astype(np.int64)
    degrees = np.degrees(
        np.arcsin(np.concatenate([sines[:north], -sines[: rows // 2][::-1]]).clip(-1, 1))
    )
    points = {"point": int(counts.sum())}
    sine, east_cosine, east_sine, stretching = pole[:4].tolist()
    is_plain = abs(stretching - 1) < 1e-9 and abs(sine - 1) < 1e-9
    own = {} if is_plain else {"comment": "on the model's stretched and tilted sphere"}
    attributes = {
        "stretching_factor": stretching,
        "stretching_pole_latitude": math.degrees(math.asin(np.clip(sine, -1, 1))),
        "stretching_pole_longitude": math.degrees(math.atan2(east_sine, east_cosine)),
    }
    return Frame(
        Truncation(n),
        Layout(points, {"coordinates": "lat lon"}),
        Layout(
            {"nsp": (n + 1) * (n + 2) // 2, "nc2": 2},
            {"CDI_grid_type": "spectral", "truncation": np.int32(n)},
        ),
        [
            description(
                "lat", points, partial(np.repeat, degrees, counts), units="degrees_north", **own
            ),
            description(
                "lon", points, partial(ring_longitudes, counts), units="degrees_east", **own
            ),
        ],
        {} if is_plain else attributes,
        {"the stretching or its pole": pole[:4], "the points in each row": counts},
    )


def ring_longitudes(counts: Array) -> Floats:
    return np.concatenate([360 * np.arange(count) / count for count in counts])


def _limited_area(
    truncation: Truncation, rows: int, columns: int, zones: Array, projection: Floats
) -> Frame:
    is_old = projection[0] >= 0
    length_x, length_y = projection[12:14] if is_old else projection[8:10]
    dx, dy = projection[14:16] if is_old else projection[6:8]
    last_column, last_row = int(zones[3]), int(zones[5])
    layout = {
        "grid_type": "bifourier",
        "grid_points_x": np.int32(columns),
        "grid_points_y": np.int32(rows),
        "extension_zone_points": np.array([columns - last_column, rows - last_row], "i4"),
    }
    # A frame of latitudes and longitudes has the code −9, and its spacing in radians.
    is_projected = is_old or projection[1] != -9
    if is_projected:
        layout |= {"domain_length_x": length_x, "domain_length_y": length_y}
    m, n = truncation.wavenumbers()
    descriptions = [
        description(
            name,
            {"ncoef": len(m)},
            partial(np.array, values),
            "i4",
            long_name=f"wavenumber in {axis}",
        )
        for name, values, axis in (("m", m, "x"), ("n", n, "y"))
    ] + [
        description(
            axis,
            {axis: size},
            partial(np.multiply, step, np.arange(size)),
            units="m" if is_projected else "radian",
            axis=axis.upper(),
        )
        for axis, size, step in (("x", columns, dx), ("y", rows, dy))
    ]
    return Frame(
        truncation,
        Layout({"y": rows, "x": columns}, {}),
        Layout({"ncoef": len(m), "nc4": 4}, layout),
        descriptions,
        {},
        {"the area without the extension zone": zones[2:6], "the projection": projection[:16]}
        | ({} if is_old else {"the area's centre": projection[1:6]}),
    )
