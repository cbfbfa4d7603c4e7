"""The frame of an FA file is five articles that give its truncation, its grid and its levels.

Two files are alike only if every word of their frames is, except for these:

- a limited area's subtruncation, which belongs to the packing;
- the width of its coupling zone, and its mark for holding spectral fields. Neither moves a point,
  and the model starts from a file in which they are not those of its own output;
- the reference pressure, so long as A is the same in pascals.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.common.plain_class import plain_class
from dfitool.formats.fa.frame_words import FrameWords, checked_words
from dfitool.formats.levels.arrangement import Truncation
from dfitool.formats.levels.header import Coordinate, make_coordinate
from dfitool.spectral.areas import conformal_areas
from dfitool.spectral.sphere import EARTH_RADIUS
from dfitool.states.header import AREA_CENTRE, HYBRID_LEVELS, STRETCHING

#: These are the frame's articles, in the order in which `read_frame` takes them.
ARTICLES = (
    "CADRE-DIMENSIONS",
    "CADRE-FRANKSCHMI",
    "CADRE-REDPOINPOL",
    "CADRE-SINLATITUD",
    "CADRE-FOCOHYBRID",
)

# These are words of a limited area's SINLATITUD. Older frames have some of them elsewhere.
_PROJECTION, _AFTER_PROJECTION = slice(0, 16), slice(16, None)
_PROJECTION_CODE = 1  # negative on a latitude-longitude grid, whose spacing is in radians
_CENTRE = slice(1, 6)
_SPACING, _LENGTHS = slice(6, 8), slice(8, 10)
_OLD_SPACING, _OLD_LENGTHS = slice(14, 16), slice(12, 14)
_SOUTH_WEST_CORNER = slice(12, 14)  # the longitude and latitude of the area's first point
_REFERENCE_AND_CENTRE = slice(2, 6)  # each is a longitude and a latitude
_ROTATED_MERCATOR = -2  # the first word of a frame whose map has its equator through the centre
#: These parts of the projection have names of their own, so that a refusal can be precise.
_PROJECTION_PARTS = {
    "the projection's cone constant": slice(1, 2),
    "the projection's reference point": slice(2, 4),
    "the projection's central point": slice(4, 6),
    "the projection's grid spacing": _SPACING,
    "the projection's domain size": _LENGTHS,
    "the projection's corners": slice(12, 16),
}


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
    #: Two files must share all this. Converted files store the keys, so none may be reworded.
    declared: Mapping[str, Any]
    #: If so, a field in GRIB 2 has its northern row first, unlike any other of the file.
    is_latitude_longitude: bool = False

    @cached_property
    def points(self) -> int:
        """Return how many points the grid has, with any extension zone."""
        return math.prod(self.grid.dimensions.values())


@lru_cache(maxsize=8)
def read_frame(*articles: bytes) -> Frame:
    """Return the frame that the five `ARTICLES` describe, or raise `BadFrameError`."""
    words = checked_words(*articles)
    frame = _global_frame(words) if words.is_global else _limited_area_frame(words)
    reference_pressure, coefficients = words.hybrid[0], words.hybrid[1:]
    relative_a, hybrid_b = coefficients.reshape(2, -1)
    hybrid_a = reference_pressure * relative_a

    half_levels = {"nhyi": words.levels + 1}
    coordinates = [
        *frame.coordinates,
        make_coordinate("hyai", half_levels, partial(np.array, hybrid_a), units="Pa"),
        make_coordinate("hybi", half_levels, partial(np.array, hybrid_b), units="1"),
    ]
    declared = {
        "the frame": "a sphere" if words.is_global else "a limited area",
        "the truncation": [words.n, frame.truncation.m or 0],
        "the grid": [words.rows, words.columns],
        **frame.declared,
        "the number of levels": words.levels,
        HYBRID_LEVELS: np.concatenate([hybrid_a, hybrid_b]),
    }
    return replace(frame, coordinates=coordinates, declared=declared)


def _global_frame(words: FrameWords) -> Frame:
    """Return the frame of a reduced Gaussian grid, whose south mirrors the rows that are given."""
    n, pole, sines = words.n, words.pole, words.geometry
    row_lengths, row_wavenumbers = words.counts.reshape(2, -1)
    southern = words.rows // 2
    all_lengths = np.concatenate([row_lengths, row_lengths[:southern][::-1]]).astype(np.int64)
    all_sines = np.concatenate([sines, -sines[:southern][::-1]])
    row_latitudes = np.degrees(np.arcsin(all_sines))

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
        declared={
            STRETCHING: pole,
            "the kind of sphere": words.kind,
            "the points in each row": all_lengths,
            "the largest zonal wavenumber of each row": row_wavenumbers,
            "the sine of each row's latitude": sines,
        },
    )


def _stretching_attributes(pole: Floats) -> dict[str, float]:
    """Return the attributes of a stretched or tilted sphere, and none for a plain one."""
    latitude_sine, longitude_cosine, longitude_sine, stretching = pole.tolist()
    if abs(stretching - 1) < 1e-9 and abs(latitude_sine - 1) < 1e-9:
        return {}
    return {
        "stretching_factor": stretching,
        "stretching_pole_latitude": math.degrees(math.asin(latitude_sine)),
        "stretching_pole_longitude": math.degrees(math.atan2(longitude_sine, longitude_cosine)),
    }


def _longitudes_along_rows(row_lengths: Array) -> Floats:
    """Return the longitude of every point, where each row is evenly spaced from 0° on."""
    return np.concatenate([360 * np.arange(length) / length for length in row_lengths])


def _limited_area_frame(words: FrameWords) -> Frame:
    """Return the frame of a limited area, whose rows and columns include its extension zone."""
    rows, columns, zones, geometry = words.rows, words.columns, words.zones, words.geometry
    truncation = Truncation(words.n, -words.kind)
    is_old = geometry[0] >= 0  # newer frames open with a negative word
    length_x, length_y = geometry[_OLD_LENGTHS if is_old else _LENGTHS]
    dx, dy = geometry[_OLD_SPACING if is_old else _SPACING]
    is_projected = is_old or geometry[_PROJECTION_CODE] >= 0

    extension = [columns - zones.last_column, rows - zones.last_row]
    spectral_attributes = {
        "grid_type": "bifourier",
        "grid_points_x": np.int32(columns),
        "grid_points_y": np.int32(rows),
        "extension_zone_points": np.array(extension, np.int32),
    }
    if is_projected:
        spectral_attributes |= {"domain_length_x": length_x, "domain_length_y": length_y}

    m, n = truncation.wavenumbers()
    units = "m" if is_projected else "radian"
    coordinates = [
        _wavenumber_coordinate("m", m, "x"),
        _wavenumber_coordinate("n", n, "y"),
        _distance_coordinate("x", columns, dx, units),
        _distance_coordinate("y", rows, dy, units),
    ]
    grid_attributes = {}
    if not is_projected:
        coordinates += _latitudes_and_longitudes(words)
        grid_attributes["coordinates"] = "lat lon"
    elif not is_old:
        cells = {"y": rows, "x": columns}
        areas = partial(_cell_areas, words)
        coordinates.append(make_coordinate("cell_area", cells, areas, units="m2"))
    return Frame(
        truncation=truncation,
        grid=Layout({"y": rows, "x": columns}, grid_attributes),
        spectral=Layout({"ncoef": len(m), "nc4": 4}, spectral_attributes),
        coordinates=coordinates,
        attributes={},
        declared=_declared_of_area(words, is_old),
        # The library asks this of older frames too, in which the word means something else.
        is_latitude_longitude=bool(geometry[_PROJECTION_CODE] < 0),
    )


def _declared_of_area(words: FrameWords, is_old: bool) -> dict[str, Any]:
    """Return what the frames of two limited areas must share, besides their sizes and levels."""
    zones, geometry = words.zones, words.geometry
    bounds = [zones.first_column, zones.last_column, zones.first_row, zones.last_row]
    declared: dict[str, Any] = {"the area without the extension zone": bounds}
    if not is_old:
        declared |= {name: geometry[part] for name, part in _PROJECTION_PARTS.items()}
        declared[AREA_CENTRE] = geometry[_CENTRE]
    return declared | {
        "the projection": geometry[_PROJECTION],
        "the width of the periodic window (the end of CADRE-SINLATITUD)": geometry[
            _AFTER_PROJECTION
        ],
        "the index of the coefficients in CADRE-REDPOINPOL": words.coefficient_index,
        "the article CADRE-FRANKSCHMI": words.pole,
    }


def _latitudes_and_longitudes(words: FrameWords) -> list[Coordinate]:
    """Return the coordinates in degrees of a limited area that has no projection."""
    west, south = np.degrees(words.geometry[_SOUTH_WEST_CORNER])
    dx, dy = np.degrees(words.geometry[_SPACING])
    latitudes = south + dy * (np.arange(1, words.rows + 1) - words.zones.first_row)
    longitudes = west + dx * (np.arange(1, words.columns + 1) - words.zones.first_column)
    return [
        make_coordinate("lat", {"y": words.rows}, latitudes.copy, units="degrees_north"),
        make_coordinate("lon", {"x": words.columns}, longitudes.copy, units="degrees_east"),
    ]


def _cell_areas(words: FrameWords) -> Floats:
    """Return the area on the Earth of each cell of a map, which goes on over the extension zone."""
    zones, geometry = words.zones, words.geometry
    dx, dy = geometry[_SPACING]
    columns = np.arange(1, words.columns + 1) - (zones.first_column + zones.last_column) / 2
    rows = np.arange(1, words.rows + 1) - (zones.first_row + zones.last_row) / 2
    x, y = np.meshgrid(columns * dx / EARTH_RADIUS, rows * dy / EARTH_RADIUS)
    if geometry[0] == _ROTATED_MERCATOR:
        return np.asarray(dx * dy * conformal_areas(x, y, 0.0, 0.0, (0.0, 0.0)))
    meridian, true_latitude, longitude, latitude = np.degrees(geometry[_REFERENCE_AND_CENTRE])
    cone = math.copysign(geometry[_PROJECTION_CODE], true_latitude)
    centre = latitude, longitude - meridian
    return np.asarray(dx * dy * conformal_areas(x, y, cone, true_latitude, centre))


def _wavenumber_coordinate(name: str, wavenumbers: Array, axis: str) -> Coordinate:
    values = partial(np.array, wavenumbers)
    dimensions = {"ncoef": len(wavenumbers)}
    return make_coordinate(name, dimensions, values, "i4", long_name=f"wavenumber in {axis}")


def _distance_coordinate(axis: str, size: int, spacing: float, units: str) -> Coordinate:
    values = partial(np.multiply, spacing, np.arange(size))
    return make_coordinate(axis, {axis: size}, values, units=units, axis=axis.upper())
