"""This module reads the grid or the truncation of a GRIB message, and makes its coordinates."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dfitool.common.arrays import Floats, Shape
from dfitool.common.plain_class import plain_class
from dfitool.files.handles import Handles
from dfitool.formats.grib.messages import Message
from dfitool.formats.levels import eccodes_library
from dfitool.formats.levels.arrangement import Truncation
from dfitool.formats.levels.eccodes_library import Keys
from dfitool.formats.levels.grib2 import BIFOURIER_SHAPES
from dfitool.formats.levels.header import FILL, Coordinate, make_coordinate, naming
from dfitool.formats.levels.packing import BadLevelError

#: On these types of grid, latitude depends only on the row, and longitude only on the column.
_REGULAR_TYPES = ("regular_ll", "regular_gg")
#: On these, ecCodes can work out the latitude and longitude of every point.
_LOCATED_TYPES = (
    *_REGULAR_TYPES,
    "reduced_gg",
    "reduced_ll",
    "rotated_ll",
    "lambert",
    "polar_stereographic",
    "mercator",
    "healpix",
)
_DECLARING_KEYS = ("uuidOfHGrid", "numberOfGridUsed", "stretchingFactor")

_TOLERANCE = 1e-5  # degrees by which the points of one grid may differ between messages
_TOLERANCE_BETWEEN_EDITIONS = 2e-3  # edition 1 has only millidegrees


class GridLayout(NamedTuple):
    """A layout holds what a field gets from its grid when it is shown as a variable."""

    dimensions: dict[str, int]
    attributes: dict[str, Any]
    coordinates: list[Coordinate]


@plain_class
class GribGrid:
    """This is a grid or a spectral truncation. All messages on like grids share one instance."""

    type: str  # ecCodes' gridType
    points: int  # the count of values of one level
    shape: Shape
    truncation: Truncation | None
    attributes: Mapping[str, Any]  # of a spectral field
    declared: Mapping[str, Any]  # what tells it from another grid, where no coordinates do
    example: Message  # the first message that was seen on it
    digest: int  # a hash of that message's grid section

    def is_like(self, grid: "GribGrid") -> bool:
        """Return whether both are the same grid, even if their sections say so in other bytes."""
        if self.digest == grid.digest:
            return True  # without working out the place of every point
        if self._definition() != grid._definition():
            return False
        if self.type not in _LOCATED_TYPES:
            return True
        is_same_edition = self.example.edition == grid.example.edition
        tolerance = _TOLERANCE if is_same_edition else _TOLERANCE_BETWEEN_EDITIONS
        for key in ("latitudes", "longitudes"):
            difference = self._degrees(key) - grid._degrees(key)
            if not np.abs((difference + 180) % 360 - 180).max() < tolerance:
                return False
        return True

    def _definition(self) -> tuple[Any, ...]:
        return self.type, self.shape, self.truncation, self.attributes, self.declared

    def _degrees(self, key: str) -> Floats:
        return _degrees_of_points(self.example, key, self.shape)

    def layout(self, ending: str) -> GridLayout:
        """Return the layout of a field on this grid. `ending` sets its names apart from others'."""
        if self.truncation:
            return self._spectral_layout(self.truncation, ending)
        if self.type in _REGULAR_TYPES and len(self.shape) == 2:
            return self._regular_layout(ending)
        stems = ("y", "x") if len(self.shape) == 2 else ("point",)
        dimensions = {stem + ending: size for stem, size in zip(stems, self.shape, strict=True)}
        if self.type not in _LOCATED_TYPES:
            return GridLayout(dimensions, {"_FillValue": FILL}, [])
        lat, lon = f"lat{ending}", f"lon{ending}"
        latitudes = partial(_degrees_of_points, self.example, "latitudes", self.shape)
        longitudes = partial(_degrees_of_points, self.example, "longitudes", self.shape)
        coordinates = [
            make_coordinate(lat, dimensions, latitudes, units="degrees_north"),
            make_coordinate(lon, dimensions, longitudes, units="degrees_east"),
        ]
        attributes = {"_FillValue": FILL, "coordinates": f"{lat} {lon}"}
        return GridLayout(dimensions, attributes, coordinates)

    def _regular_layout(self, ending: str) -> GridLayout:
        rows, columns = self.shape
        lat, lon = f"lat{ending}", f"lon{ending}"
        latitudes = partial(_latitudes_of_rows, self.example, self.shape)
        longitudes = partial(_longitudes_of_columns, self.example, self.shape)
        coordinates = [
            make_coordinate(lat, {lat: rows}, latitudes, units="degrees_north"),
            make_coordinate(lon, {lon: columns}, longitudes, units="degrees_east"),
        ]
        return GridLayout({lat: rows, lon: columns}, {"_FillValue": FILL}, coordinates)

    def _spectral_layout(self, truncation: Truncation, ending: str) -> GridLayout:
        count, parts = self.shape
        if truncation.is_spherical:
            return GridLayout({f"nsp{ending}": count, "nc2": parts}, dict(self.attributes), [])
        coefficients = {f"ncoef{ending}": count}
        m, n = truncation.wavenumbers()
        coordinates = [
            make_coordinate(f"m{ending}", coefficients, partial(np.array, m), "i4"),
            make_coordinate(f"n{ending}", coefficients, partial(np.array, n), "i4"),
        ]
        return GridLayout({**coefficients, "nc4": parts}, dict(self.attributes), coordinates)


def _read_degrees(message: Message, key: str, shape: Shape) -> Floats:
    """Return the "latitudes" or "longitudes" of all points, as ecCodes works them out."""
    with (
        naming(message),
        Handles() as handles,
        eccodes_library.opened(message.standalone(handles)) as (codes, handle),
    ):
        degrees: Floats = codes.codes_get_array(handle, key)
        if degrees.size != math.prod(shape):
            raise BadLevelError("is damaged: its grid does not fit its values")
    return degrees.reshape(shape)


def _degrees_of_points(message: Message, key: str, shape: Shape) -> Floats:
    """Return the "latitudes" of all points, or their "longitudes" from 0° up to 360°."""
    degrees = _read_degrees(message, key, shape)
    return degrees % 360 if key == "longitudes" else degrees


def _latitudes_of_rows(message: Message, shape: Shape) -> Floats:
    return _read_degrees(message, "latitudes", shape)[:, 0]


def _longitudes_of_columns(message: Message, shape: Shape) -> Floats:
    return _read_degrees(message, "longitudes", shape)[0, :]


def grid_of(keys: Keys, message: Message, digest: int) -> GribGrid:
    """Return the grid that a message's keys describe. `digest` is a hash of its grid section."""
    grid_type = keys.get("gridType", str, "unknown")
    points = keys.get("numberOfPoints", int) or keys.get("numberOfValues", int, 0)
    if not 0 < points < 2**31:
        raise BadLevelError(f"is damaged: it claims {points} points")
    truncation, attributes = _truncation_and_attributes(keys, grid_type)
    shape = _spectral_shape(truncation, points) if truncation else _grid_shape(keys, points)
    declared = {key: value for key in _DECLARING_KEYS if (value := keys.get(key)) is not None}
    if grid_type not in (*_LOCATED_TYPES, "sh") and not declared:
        declared[f"the GRIB {message.edition} definition of the grid"] = keys.get("md5GridSection")
    return GribGrid(grid_type, points, shape, truncation, attributes, declared, message, digest)


def _truncation_and_attributes(
    keys: Keys, grid_type: str
) -> tuple[Truncation | None, dict[str, Any]]:
    """Return a triangular or elliptic truncation with its fields' attributes, or else None."""
    if grid_type.endswith("sh"):
        j, k, m = (keys.get(key, int) for key in ("J", "K", "M"))
        if j == k == m:
            return Truncation(j), {"CDI_grid_type": "spectral", "truncation": np.int32(j)}
    elif grid_type.endswith("_bf"):
        shape = BIFOURIER_SHAPES.get(keys.get("biFourierTruncationType", int))
        if shape == "ellipse":
            n = keys.get("biFourierResolutionParameterN", int)
            m = keys.get("biFourierResolutionParameterM", int)
            return Truncation(n, m), {
                "grid_type": "bifourier",
                "domain_length_x": keys.get("LxInMetres", float),
                "domain_length_y": keys.get("LyInMetres", float),
            }
    return None, {}


def _spectral_shape(truncation: Truncation, points: int) -> Shape:
    """Return the counts of coefficients and of their parts, which must make `points` values."""
    # The rough test comes first, since listing the wavenumbers of a wild truncation fills memory.
    is_far_too_large = truncation.n * (truncation.m or truncation.n) > 2 * points
    if is_far_too_large or truncation.size() != points:
        raise BadLevelError("is damaged: its truncation does not fit its values")
    return points // truncation.parts, truncation.parts


def _grid_shape(keys: Keys, points: int) -> Shape:
    """Return the rows and columns of a grid that is stored row by row, or else just its points."""
    if keys.get("jPointsAreConsecutive", int) or keys.get("alternativeRowScanning", int):
        return (points,)
    rows, columns = keys.get("Nj", int, 0), keys.get("Ni", int, 0)
    return (rows, columns) if rows * columns == points else (points,)
