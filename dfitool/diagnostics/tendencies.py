"""This module shows a run's spin-up in its mean tendencies and in its values at points."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Box, Floats
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.engine.threads import in_threads
from dfitool.engine.tiling import thread_count
from dfitool.errors import DfiError
from dfitool.spectral.areas import unit_vectors

log = logging.getLogger(__name__)


class Tendencies(NamedTuple):
    """Tendencies are area means of the change over each step, per hour. Levels weigh the same."""

    mean_absolute: Floats
    rms: Floats


def tendencies(field: FieldSeries, step: float, advance: Callable[[float], None]) -> Tendencies:
    """Measure the tendencies of a field whose states are `step` seconds apart.

    `advance` is called with each fraction of the work as it is done. What is unknown is NaN.
    """
    geometry = field.geometry
    step_count = len(field) - 1
    try:
        has_grid = geometry.grid_areas.size > 0
    except DfiError as missing_extra:
        log.warning("Only the RMS tendency is given. %s", missing_extra)
        has_grid = False

    def means_on(level: Box) -> Floats:
        absolutes = np.full(step_count, np.nan)
        squares = np.full(step_count, np.nan)
        earlier = field.level(0, level)
        for index in range(step_count):
            later = field.level(index + 1, level)
            change = np.asarray(later - earlier)
            earlier = later
            if has_grid:
                absolutes[index] = geometry.mean_absolute(change)
            squares[index] = geometry.mean_square(change)
        return np.stack([absolutes, squares])

    sums = np.zeros((2, step_count))
    known_levels = np.zeros((2, step_count))
    threads = thread_count(None, 100 * math.prod(field.level_shape))
    for means in in_threads(means_on, field.levels(), threads):
        sums += np.nan_to_num(means)
        known_levels += np.isfinite(means)
        advance(1 / field.level_count)
    mean_absolute, mean_square = sums / np.where(known_levels > 0, known_levels, np.nan)
    return Tendencies(mean_absolute * 3600 / step, np.sqrt(mean_square) * 3600 / step)


class PointSeries(NamedTuple):
    """A point series holds a field's value at one grid point in each state."""

    label: str  # says where the point is
    values: Floats


class _GridPoint(NamedTuple):
    label: str
    indices: tuple[int, ...]


def point_series(field: FieldSeries, points: Sequence[tuple[float, float]]) -> list[PointSeries]:
    """Read the field at the grid point nearest to each (Y, X) of `points`, in every state.

    The values are those of the last level, which in most models is the lowest.
    """
    if not points or not field.geometry.axes:
        return []
    located = [_locate(field, y, x) for y, x in points]
    level = field.levels()[-1]
    grids = (field.geometry.basis.to_grid(field.level(index, level)) for index in range(len(field)))
    values = np.array([[grid[point.indices] for point in located] for grid in grids])
    return [
        PointSeries(point.label, series) for point, series in zip(located, values.T, strict=True)
    ]


def _locate(field: FieldSeries, y: float, x: float) -> _GridPoint:
    """Find a point by latitude and longitude where that is possible, or else by row and column."""
    shape = field.geometry.grid_areas.shape
    positions = field.geometry.positions()
    if positions is not None:
        nearest = _nearest_point(positions, y, x, field.geometry.is_global)
        if nearest is not None:
            latitude, longitude = (float(degrees.flat[nearest]) for degrees in positions)
            indices = tuple(map(int, np.unravel_index(nearest, shape)))
            return _GridPoint(f"{latitude:.2f}N {longitude:.2f}E", indices)
    option = f"--point {y:g},{x:g}"
    extent = _extent(shape, positions)
    if not _is_row_and_column(shape, y, x):
        raise DfiError(f"{option} is not on the grid of {field.name}, which has {extent}.")
    if positions is not None:
        log.warning("%s is outside the %s, so it is taken as a row and a column.", option, extent)
    return _GridPoint(f"row {y:g}, column {x:g}", (int(y), int(x)))


def _nearest_point(
    positions: tuple[Floats, Floats], latitude: float, longitude: float, is_global: bool
) -> int | None:
    """Return the flat index of the grid point nearest to a place, or None if it is off the grid."""
    vectors = unit_vectors(*positions).reshape(-1, 3)
    place = unit_vectors(np.array(latitude), np.array(longitude))
    distances = np.linalg.norm(vectors - place, axis=1)
    nearest = int(np.nanargmin(distances))
    # A place is on the grid if it is no further from that point than its eight neighbours are.
    reach = np.sort(np.linalg.norm(vectors - vectors[nearest], axis=1))[:9].max()
    is_inside = is_global or distances[nearest] <= reach
    return nearest if abs(latitude) <= 90 and is_inside else None


def _is_row_and_column(shape: tuple[int, ...], y: float, x: float) -> bool:
    if len(shape) != 2:
        return False
    rows, columns = shape
    return y.is_integer() and x.is_integer() and 0 <= y < rows and 0 <= x < columns


def _extent(shape: tuple[int, ...], positions: tuple[Floats, Floats] | None) -> str:
    """Describe which points a grid has, for a message."""
    if positions is not None:
        latitudes, longitudes = positions
        return (
            f"latitudes {latitudes.min():.4g} to {latitudes.max():.4g} and "
            f"longitudes {longitudes.min():.4g} to {longitudes.max():.4g}"
        )
    if len(shape) != 2:
        return "no rows and columns, and no latitudes and longitudes"
    rows, columns = shape
    return f"rows 0 to {rows - 1} and columns 0 to {columns - 1}"
