"""This module reads the grid or the truncation of a GRIB message, and makes its coordinates."""

import re
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from dfitool.common.arrays import Floats, Shape
from dfitool.common.plain_class import plain_class
from dfitool.formats.grib import placement
from dfitool.formats.grib.grid_description import (
    EARTH,
    UPRIGHT_TYPES,
    WIND_AXES,
    GridDescription,
    KeyDifference,
    describe_grid,
)
from dfitool.formats.grib.messages import Message
from dfitool.formats.levels.arrangement import Truncation
from dfitool.formats.levels.eccodes_library import Keys
from dfitool.formats.levels.grib2 import BIFOURIER_SHAPES
from dfitool.formats.levels.header import FILL, Coordinate, make_coordinate
from dfitool.formats.levels.packing import BadLevelError
from dfitool.states.variables import SCANNING_MODE

#: On these types of grid, latitude depends only on the row, and longitude only on the column.
_REGULAR_TYPES = ("regular_ll", "regular_gg")
#: These keys may change with the truncation. On a limited area, so do its zones and first point.
_OF_THE_TRUNCATION = re.compile(
    r"[JKM]|numberOfDataPoints|biFourierResolution\w+|L[uc]?[xy]InMetres|\w+FirstGridPoint\w+"
)
_DECLARING_KEYS = ("uuidOfHGrid", "numberOfGridUsed", "stretchingFactor")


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
    description: GridDescription
    is_placed: bool  # whether its points have latitudes and longitudes
    states_areas: bool  # whether those are too little to work out the areas of its cells

    def is_like(self, grid: "GribGrid") -> bool:
        """Return whether both are the same grid, even if their sections say so in other bytes."""
        return not self.differences(grid)

    def differences(self, grid: "GribGrid", at_any_resolution: bool = False) -> list[KeyDifference]:
        """Return the keys in which another grid differs from this, with the values in each.

        With `at_any_resolution`, the keys that change with a truncation are left out.
        """
        if self.digest == grid.digest:
            return []
        found = list(self.description.differences(grid.description))
        if at_any_resolution:
            return [each for each in found if not _OF_THE_TRUNCATION.fullmatch(each.key)]
        if not found and self.shape != grid.shape:
            return [KeyDifference("numberOfPoints", str(self.points), str(grid.points))]
        return found

    def shares_points_with(self, grid: "GribGrid") -> bool:
        """Return whether different fields on the two grids can have the same coordinates."""
        is_angular = self.type in UPRIGHT_TYPES or "rotated" in self.type
        harmless = {WIND_AXES, EARTH} if is_angular else {WIND_AXES}
        return all(difference.key in harmless for difference in self.differences(grid))

    @cached_property
    def _layouts(self) -> dict[str, GridLayout]:
        return {}

    def layout(self, ending: str) -> GridLayout:
        """Return the layout of a field on this grid. `ending` sets its names apart from others'."""
        # States that share their coordinate variables are compared without placing any point.
        if ending not in self._layouts:
            self._layouts[ending] = self._new_layout(ending)
        return self._layouts[ending]

    def _new_layout(self, ending: str) -> GridLayout:
        if self.truncation:
            return self._spectral_layout(self.truncation, ending)
        if self.type in _REGULAR_TYPES and len(self.shape) == 2:
            return self._regular_layout(ending)
        stems = ("y", "x") if len(self.shape) == 2 else ("point",)
        dimensions = {stem + ending: size for stem, size in zip(stems, self.shape, strict=True)}
        if not self.is_placed:
            return GridLayout(dimensions, {"_FillValue": FILL}, [])
        lat, lon, area = f"lat{ending}", f"lon{ending}", f"cell_area{ending}"
        scan = {SCANNING_MODE: np.int32(self.description.values.get("scanningMode", 0))}
        coordinates = [
            make_coordinate(lat, dimensions, self._latitudes, "f8", units="degrees_north", **scan),
            make_coordinate(lon, dimensions, self._longitudes, "f8", units="degrees_east", **scan),
        ]
        attributes = {"_FillValue": FILL, "coordinates": f"{lat} {lon}"}
        if self.states_areas:
            coordinates.append(make_coordinate(area, dimensions, self._areas, units="m2"))
            attributes["cell_measures"] = f"area: {area}"
        return GridLayout(dimensions, attributes, coordinates)

    def _placed(self) -> placement.Points:
        return placement.points_of(self.example, self.points)

    def _latitudes(self) -> Floats:
        return self._placed().latitudes.reshape(self.shape)

    def _longitudes(self) -> Floats:
        return self._placed().longitudes.reshape(self.shape) % 360

    def _areas(self) -> Floats:
        return self._placed().areas()

    def _row_latitudes(self) -> Floats:
        return self._latitudes()[:, 0]

    def _column_longitudes(self) -> Floats:
        return self._placed().longitudes.reshape(self.shape)[0, :]

    def _regular_layout(self, ending: str) -> GridLayout:
        rows, columns = self.shape
        lat, lon = f"lat{ending}", f"lon{ending}"
        coordinates = [
            make_coordinate(lat, {lat: rows}, self._row_latitudes, units="degrees_north"),
            make_coordinate(lon, {lon: columns}, self._column_longitudes, units="degrees_east"),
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


def grid_of(keys: Keys, message: Message, digest: int) -> GribGrid:
    """Return the grid that a message's keys describe. `digest` is a hash of its grid section."""
    grid_type = keys.get("gridType", str, "unknown")
    points = keys.get("numberOfPoints", int) or keys.get("numberOfValues", int, 0)
    if not 0 < points < 2**31:
        raise BadLevelError(f"is damaged: it claims {points} points")
    truncation, attributes = _truncation_and_attributes(keys, grid_type)
    shape = _spectral_shape(truncation, points) if truncation else _grid_shape(keys, points)
    description = describe_grid(keys, message.edition)
    is_placed = placement.can_be_placed(keys, grid_type)
    is_whole_rings = grid_type == "reduced_gg" and keys.get("global", int)
    return GribGrid(
        type=grid_type,
        points=points,
        shape=shape,
        truncation=truncation,
        attributes=attributes,
        declared=_declared(keys, description, is_placed),
        example=message,
        digest=digest,
        description=description,
        is_placed=is_placed,
        states_areas=len(shape) == 1 and not is_whole_rings,
    )


def _declared(keys: Keys, description: GridDescription, is_placed: bool) -> dict[str, Any]:
    """Return what a NetCDF copy of a field must note of its grid, since no coordinate shows it."""
    declared = {key: value for key in _DECLARING_KEYS if (value := keys.get(key)) is not None}
    if declared or is_placed or description.values["gridType"] == "sh":
        return declared
    # The keys come first, so that a refusal names one of them rather than the checksum.
    checksum = f"the GRIB {description.edition} definition of the grid"
    return {**description.values, checksum: keys.get("md5GridSection")}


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
