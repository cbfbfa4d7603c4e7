"""These functions work out a field's geometry from its file: its areas and its spacing."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.diagnostics.axes import metres_per_unit
from dfitool.diagnostics.cell_areas import area_shares
from dfitool.diagnostics.coordinates import Coordinates, Positions
from dfitool.diagnostics.geometry import Geometry, Grid
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.spectral import areas
from dfitool.spectral.cosines import CosineField
from dfitool.spectral.sphere import EARTH_RADIUS
from dfitool.states.header import Header
from dfitool.states.layouts import spectral_field
from dfitool.states.quantities import is_longitude
from dfitool.states.series import State

_STEP_TOLERANCE = 0.02  # The steps along an even axis differ by at most this share of their mean.
_MOST_STRETCH = 3  # Even steps in degrees differ this much on the Earth, from 0° to 70° north.


def geometry_of(state: State, name: str) -> Geometry:
    """Return the horizontal geometry of the field `name` of a state, spectral or on a grid."""
    if layout := spectral_field(state, name):
        return Geometry(layout.axes, layout.basis)
    with Handles() as handles:
        coordinates = Coordinates(state, name, handles)
        return Geometry(coordinates.axes, _grid(coordinates))


def cosine_fields(state: State, names: Sequence[str]) -> dict[str, CosineField]:
    """Return the layout as a series of cosines of each grid-point field in `names`.

    Fields without a horizontal extent are left out, and a grid that is not regular is refused.
    """
    found, geometries = {}, {}
    for name in names:
        # Fields with the same dimensions and coordinates share a geometry.
        key = state.header.state_dimensions(name), state.header.variables[name].text("coordinates")
        if key not in geometries:
            geometries[key] = geometry_of(state, name)
        axes = geometries[key].axes
        grid = cast(Grid, geometries[key].basis)
        if grid.shares.size == 1:
            continue
        label = f"{state.header.name}: {name}"
        if grid.spacing is None or grid.ring_points or not grid.is_even:
            raise DfiError(
                f"{label} is not on a regular regional grid, which --selective-on-grids needs: "
                f"{_irregularity(grid)}. Leave it out with -x, or leave out that flag."
            )
        found[name] = CosineField((axes[0], axes[1]), grid.shares.shape, grid.spacing, label)
    return found


def _irregularity(grid: Grid) -> str:
    """Return the reason why a grid is not a regular regional one, worded for a message."""
    if grid.shares.ndim != 2 or 1 in grid.shares.shape:
        return "it has no rows and columns"
    if grid.spacing is None:
        return "neither coordinates in metres or degrees, nor DX and DY, give its spacing"
    return "it is global" if grid.ring_points else "its spacing is uneven, or varies over threefold"


def _grid(coordinates: Coordinates) -> Grid:
    shape = coordinates.shape
    ring_points = _ring_points(coordinates)
    shares = area_shares(coordinates, ring_points)
    has_rows_and_columns = len(shape) == 2 and min(shape) > 1
    spacing = _spacing(coordinates) if has_rows_and_columns else None
    is_even = spacing is not None and _is_even(coordinates)
    return Grid(shares, coordinates.positions, spacing, ring_points, is_even)


def _ring_points(coordinates: Coordinates) -> int:
    """Return the number of distinct points on each ring of a global grid, or 0 for any other."""
    latitude, positions = coordinates.latitude, coordinates.positions
    if latitude is None or positions is None or len(coordinates.shape) != 2:
        return 0
    if len(coordinates.header.state_shape(latitude.name)) != 1 or min(coordinates.shape) < 4:
        return 0
    rings = positions.latitudes[:, 0]
    if np.ptp(rings) < 180 * (1 - 2 / len(rings)):
        return 0  # The rings do not reach the poles.
    steps = _longitude_steps(positions.longitudes[0])
    columns = len(steps) + 1
    for count in (columns, columns - 1):  # A last column may repeat the first.
        if np.allclose(steps, 360 / count, rtol=0.2 / count):
            return count
    return 0


def _longitude_steps(longitudes: Floats) -> Floats:
    """Return the degrees from each longitude to the next, the short way round."""
    return np.abs((np.diff(longitudes) + 180) % 360 - 180)


def _spacing(coordinates: Coordinates) -> tuple[float, float] | None:
    """Return the metres between rows and between columns, or None if the file does not tell."""
    if spacing := _spacing_of_axes(coordinates) or _stated_spacing(coordinates.header):
        return spacing
    positions = coordinates.positions or _rotated_positions(coordinates)
    if positions is None:
        return None
    dy, dx = (EARTH_RADIUS * float(chords.mean()) for chords in _chords(positions))
    return (dy, dx) if dy > 0 and dx > 0 else None


def _spacing_of_axes(coordinates: Coordinates) -> tuple[float, float] | None:
    """Return the mean spacing in y and x, if both axes have coordinates that are lengths."""
    rows, columns = map(coordinates.header.variables.get, coordinates.horizontal)
    row_unit, column_unit = metres_per_unit(rows), metres_per_unit(columns)
    if not (rows and columns and row_unit and column_unit):
        return None
    dy, dx = (float(np.abs(np.diff(coordinates.read(axis))).mean()) for axis in (rows, columns))
    return (dy * row_unit, dx * column_unit) if dy > 0 and dx > 0 else None


def _stated_spacing(header: Header) -> tuple[float, float] | None:
    """Return the spacing in y and x that the file states in its model's own way."""
    spacings = (system.grid_spacing(header.attributes) for system in header.conventions)
    return next(filter(None, spacings), None)


def _rotated_positions(coordinates: Coordinates) -> Positions | None:
    """Return the points' places on a rotated globe, if both axes have coordinates in degrees."""
    rows, columns = map(coordinates.header.variables.get, coordinates.horizontal)
    if rows is None or columns is None:
        return None
    if not all(axis.text("units").startswith("degree") for axis in (rows, columns)):
        return None
    return Positions(*np.meshgrid(coordinates.read(rows), coordinates.read(columns), indexing="ij"))


def _chords(positions: Positions) -> list[Floats]:
    """Return the distances on a unit sphere between neighbouring rows, and between columns."""
    vectors = areas.unit_vectors(*positions)
    return [np.linalg.norm(np.diff(vectors, axis=axis), axis=-1) for axis in (0, 1)]


def _is_even(coordinates: Coordinates) -> bool:
    """Return whether the axes have equal steps, whose lengths on the Earth differ only so much."""
    header = coordinates.header
    for axis in map(header.variables.get, coordinates.horizontal):
        if axis is None or not (axis.is_coordinate and axis.is_numeric):
            continue
        if is_longitude(axis, header.conventions):
            steps = _longitude_steps(coordinates.read(axis))
        else:
            steps = np.abs(np.diff(coordinates.read(axis)))
        if np.ptp(steps) > _STEP_TOLERANCE * steps.mean():
            return False
    if coordinates.positions is None or _stated_spacing(header):
        return True
    return all(
        chords.max() <= _MOST_STRETCH * chords.min() for chords in _chords(coordinates.positions)
    )
