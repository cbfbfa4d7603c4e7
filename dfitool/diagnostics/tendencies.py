"""Spin-up seen in tendencies and at points."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Box, Floats
from dfitool.diagnostics.areas import unit_vectors
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.engine.threads import in_threads
from dfitool.engine.tiling import thread_count
from dfitool.errors import DfiError

log = logging.getLogger(__name__)


class Tendencies(NamedTuple):
    """Per hour, between consecutive states. Levels have equal weight."""

    mean_absolute: Floats
    rms: Floats


def tendencies(field: FieldSeries, step: float, advance: Callable[[float], None]) -> Tendencies:
    geometry, count = field.geometry, len(field) - 1
    try:
        has_grid = geometry.grid_areas.size > 0
    except DfiError as missing_extra:
        log.warning("Only the RMS tendency is given. %s", missing_extra)
        has_grid = False

    def means_on(level: Box) -> Floats:
        means, earlier = np.full((2, count), np.nan), field.level(0, level)
        for index in range(count):
            later = field.level(index + 1, level)
            change, earlier = np.asarray(later - earlier), later
            means[0, index] = geometry.mean_absolute(change) if has_grid else np.nan
            means[1, index] = geometry.mean_square(change)
        return means

    sums, levels = np.zeros((2, 2, count))
    threads = thread_count(None, 100 * math.prod(field.level_shape))
    for means in in_threads(means_on, field.levels(), threads):
        sums += np.nan_to_num(means)
        levels += np.isfinite(means)
        advance(1 / field.level_count)
    absolute, square = sums / np.where(levels > 0, levels, np.nan)
    return Tendencies(absolute * 3600 / step, np.sqrt(square) * 3600 / step)


class PointSeries(NamedTuple):
    label: str
    values: Floats


def point_series(field: FieldSeries, points: Sequence[tuple[float, float]]) -> list[PointSeries]:
    """At the grid point nearest to each (Y, X), on the last level: in most models the lowest."""
    if not points or not field.geometry.axes:
        return []
    labels, indices = zip(*(_locate(field, *point) for point in points), strict=True)
    level, to_grid = field.levels()[-1], field.geometry.basis.to_grid
    grids = (to_grid(field.level(index, level)) for index in range(len(field)))
    values = np.array([[grid[index] for index in indices] for grid in grids])
    return [PointSeries(label, series) for label, series in zip(labels, values.T, strict=True)]


def _locate(field: FieldSeries, y: float, x: float) -> tuple[str, tuple[int, ...]]:
    """Degrees where the field has them, and otherwise a row and a column."""
    shape, positions = field.geometry.grid_areas.shape, field.geometry.positions()
    is_index = (
        len(shape) == 2
        and y.is_integer()
        and x.is_integer()
        and 0 <= y < shape[0]
        and 0 <= x < shape[1]
    )
    said = f"--point {y:g},{x:g}"
    extent = f"rows 0 to {shape[0] - 1} and columns 0 to {shape[-1] - 1}"
    if len(shape) != 2:
        extent = "no rows and columns, and no latitudes and longitudes"
    if positions is not None:
        vectors = unit_vectors(*positions).reshape(-1, 3)
        distances = np.linalg.norm(vectors - unit_vectors(np.array(y), np.array(x)), axis=1)
        nearest = int(np.nanargmin(distances))
        neighbours = np.sort(np.linalg.norm(vectors - vectors[nearest], axis=1))
        is_inside = field.geometry.is_global or distances[nearest] <= neighbours[:9].max()
        if abs(y) <= 90 and is_inside:
            latitude, longitude = (float(degrees.flat[nearest]) for degrees in positions)
            return f"{latitude:.2f}N {longitude:.2f}E", tuple(
                map(int, np.unravel_index(nearest, shape))
            )
        extent = " and ".join(
            f"{what} {d.min():.4g} to {d.max():.4g}"
            for what, d in zip(("latitudes", "longitudes"), positions, strict=True)
        )
        if is_index:
            log.warning("%s is outside the %s, so it is taken as a row and a column.", said, extent)
    if not is_index:
        raise DfiError(f"{said} is not on the grid of {field.name}, which has {extent}.")
    return f"row {y:g}, column {x:g}", (int(y), int(x))
