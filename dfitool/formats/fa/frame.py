"""The frame of an FA file is five articles that give its truncation, its grid and its levels."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.common.plain_class import plain_class
from dfitool.formats.fa.container import INTEGER, REAL
from dfitool.formats.levels.arrangement import Truncation
from dfitool.formats.levels.header import Coordinate, make_coordinate
from dfitool.states.header import AREA_CENTRE, HYBRID_LEVELS, STRETCHING

#: These are the frame's articles, in the order in which `read_frame` takes them.
ARTICLES = (
    "CADRE-DIMENSIONS",
    "CADRE-FRANKSCHMI",
    "CADRE-REDPOINPOL",
    "CADRE-SINLATITUD",
    "CADRE-FOCOHYBRID",
)

_LARGEST_SIDE = 2**15  # points

# These are the words of a limited area's REDPOINPOL that bound it without its extension zone.
_PHYSICAL_AREA = slice(2, 6)
_LAST_COLUMN, _LAST_ROW = 3, 5

# These are words of a limited area's SINLATITUD. Older frames have some of them elsewhere.
_PROJECTION = slice(0, 16)
_PROJECTION_CODE = 1
_CENTRE = slice(1, 6)
_SPACING, _LENGTHS = slice(6, 8), slice(8, 10)
_OLD_SPACING, _OLD_LENGTHS = slice(14, 16), slice(12, 14)
_LATITUDE_LONGITUDE = -9  # the code of a grid without a projection, whose spacing is in radians


class Layout(NamedTuple):
    """A layout gives the dimensions and attributes of all spectral, or all grid-point, fields."""

    dimensions: Mapping[str, int]
    attributes: Mapping[str, Any]


@plain_class
class Frame:
    """A frame describes the geometry that all the fields of a file share."""

    truncation: Truncation
    grid: Layout
    spectral: Layout
    coordinates: Sequence[Coordinate]
    attributes: Mapping[str, Any]  # of the whole file
    declared: Mapping[str, Any]  # what the model demands that two files share, by a name for errors

    @cached_property
    def points(self) -> int:
        """Return how many points the grid has, with any extension zone."""
        return math.prod(self.grid.dimensions.values())


@lru_cache(maxsize=8)
def read_frame(
    dimensions: bytes, pole: bytes, row_lengths: bytes, geometry: bytes, levels: bytes
) -> Frame:
    """Return the frame that the five `ARTICLES` describe, or raise ValueError or IndexError.

    On the sphere, `row_lengths` and `geometry` hold the points and the sine of latitude of each
    northern row. On a limited area they hold the bounds of its zones, and its projection.
    """
    n, rows, columns, level_count, kind = np.frombuffer(dimensions, INTEGER)[:5].tolist()
    is_global = kind > 0
    m = 0 if is_global else -kind
    is_grid_possible = 1 <= rows <= _LARGEST_SIDE and 1 <= columns <= _LARGEST_SIDE
    if not (is_grid_possible and 0 <= n <= 2 * rows and m <= columns):
        raise ValueError("the grid does not fit the truncation")
    hybrid_a, hybrid_b = _hybrid_coefficients(np.frombuffer(levels, REAL), level_count)

    row_words, geometry_words = np.frombuffer(row_lengths, INTEGER), np.frombuffer(geometry, REAL)
    if is_global:
        pole_words = np.frombuffer(pole, REAL)
        frame = _global_frame(n, rows, columns, pole_words, row_words, geometry_words)
    else:
        frame = _limited_area_frame(Truncation(n, m), rows, columns, row_words, geometry_words)

    half_levels = {"nhyi": level_count + 1}
    coordinates = [
        *frame.coordinates,
        make_coordinate("hyai", half_levels, partial(np.array, hybrid_a), units="Pa"),
        make_coordinate("hybi", half_levels, partial(np.array, hybrid_b), units="1"),
    ]
    declared = {
        "the truncation": [n, m],
        "the grid": [rows, columns],
        **frame.declared,
        "the number of levels": level_count,
        HYBRID_LEVELS: np.concatenate([hybrid_a, hybrid_b]),
    }
    return replace(frame, coordinates=coordinates, declared=declared)


def _hybrid_coefficients(words: Floats, level_count: int) -> tuple[Floats, Floats]:
    """Return A in pascals and B on the half levels. The file divides A by a reference pressure."""
    half_levels = level_count + 1
    if len(words) != 1 + 2 * half_levels:
        raise ValueError("the coefficients do not fit the levels")
    reference_pressure, coefficients = words[0], words[1:]
    return reference_pressure * coefficients[:half_levels], coefficients[half_levels:]


def _global_frame(
    n: int, rows: int, columns: int, pole: Floats, row_lengths: Array, sines: Floats
) -> Frame:
    """Return the frame of a reduced Gaussian grid, whose south mirrors the rows that are given."""
    northern, southern = (rows + 1) // 2, rows // 2
    row_lengths, sines = row_lengths[:northern], sines[:northern]
    are_rows_possible = np.all((row_lengths > 0) & (row_lengths <= columns))
    if len(row_lengths) < northern or len(sines) < northern or not are_rows_possible:
        raise ValueError("the rows do not fit the grid")
    all_lengths = np.concatenate([row_lengths, row_lengths[:southern][::-1]]).astype(np.int64)
    all_sines = np.concatenate([sines, -sines[:southern][::-1]])
    row_latitudes = np.degrees(np.arcsin(all_sines.clip(-1, 1)))

    stretching = _stretching_attributes(pole)
    remark = {"comment": "on the model's stretched and tilted sphere"} if stretching else {}
    points = {"point": int(all_lengths.sum())}
    latitudes = partial(np.repeat, row_latitudes, all_lengths)
    longitudes = partial(_longitudes_along_rows, all_lengths)
    return Frame(
        truncation=Truncation(n),
        grid=Layout(points, {"coordinates": "lat lon"}),
        spectral=Layout(
            {"nsp": (n + 1) * (n + 2) // 2, "nc2": 2},
            {"CDI_grid_type": "spectral", "truncation": np.int32(n)},
        ),
        coordinates=[
            make_coordinate("lat", points, latitudes, units="degrees_north", **remark),
            make_coordinate("lon", points, longitudes, units="degrees_east", **remark),
        ],
        attributes=stretching,
        declared={STRETCHING: pole[:4], "the points in each row": all_lengths},
    )


def _stretching_attributes(pole: Floats) -> dict[str, float]:
    """Return the attributes of a stretched or tilted sphere, and none for a plain one."""
    latitude_sine, longitude_cosine, longitude_sine, stretching = pole[:4].tolist()
    if abs(stretching - 1) < 1e-9 and abs(latitude_sine - 1) < 1e-9:
        return {}
    return {
        "stretching_factor": stretching,
        "stretching_pole_latitude": math.degrees(math.asin(np.clip(latitude_sine, -1, 1))),
        "stretching_pole_longitude": math.degrees(math.atan2(longitude_sine, longitude_cosine)),
    }


def _longitudes_along_rows(row_lengths: Array) -> Floats:
    """Return the longitude of every point, where each row is evenly spaced from 0° on."""
    return np.concatenate([360 * np.arange(length) / length for length in row_lengths])


def _limited_area_frame(
    truncation: Truncation, rows: int, columns: int, zones: Array, geometry: Floats
) -> Frame:
    """Return the frame of a limited area, whose rows and columns include its extension zone."""
    is_old = geometry[0] >= 0  # newer frames open with a negative word
    length_x, length_y = geometry[_OLD_LENGTHS if is_old else _LENGTHS]
    dx, dy = geometry[_OLD_SPACING if is_old else _SPACING]
    is_projected = is_old or geometry[_PROJECTION_CODE] != _LATITUDE_LONGITUDE

    extension = [columns - int(zones[_LAST_COLUMN]), rows - int(zones[_LAST_ROW])]
    spectral_attributes = {
        "grid_type": "bifourier",
        "grid_points_x": np.int32(columns),
        "grid_points_y": np.int32(rows),
        "extension_zone_points": np.array(extension, np.int32),
    }
    if is_projected:
        spectral_attributes |= {"domain_length_x": length_x, "domain_length_y": length_y}

    declared = {
        "the area without the extension zone": zones[_PHYSICAL_AREA],
        "the projection": geometry[_PROJECTION],
    }
    if not is_old:
        declared[AREA_CENTRE] = geometry[_CENTRE]

    m, n = truncation.wavenumbers()
    units = "m" if is_projected else "radian"
    return Frame(
        truncation=truncation,
        grid=Layout({"y": rows, "x": columns}, {}),
        spectral=Layout({"ncoef": len(m), "nc4": 4}, spectral_attributes),
        coordinates=[
            _wavenumber_coordinate("m", m, "x"),
            _wavenumber_coordinate("n", n, "y"),
            _distance_coordinate("x", columns, dx, units),
            _distance_coordinate("y", rows, dy, units),
        ],
        attributes={},
        declared=declared,
    )


def _wavenumber_coordinate(name: str, wavenumbers: Array, axis: str) -> Coordinate:
    values = partial(np.array, wavenumbers)
    dimensions = {"ncoef": len(wavenumbers)}
    return make_coordinate(name, dimensions, values, "i4", long_name=f"wavenumber in {axis}")


def _distance_coordinate(axis: str, size: int, spacing: float, units: str) -> Coordinate:
    values = partial(np.multiply, spacing, np.arange(size))
    return make_coordinate(axis, {axis: size}, values, units=units, axis=axis.upper())
