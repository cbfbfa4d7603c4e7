"""These functions find the areas of a field's cells, from the best source that its file has."""

import logging
import re

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.diagnostics.axes import metres_per_unit
from dfitool.diagnostics.coordinates import Coordinates
from dfitool.spectral import areas
from dfitool.spectral.sphere import EARTH_RADIUS
from dfitool.states.quantities import has_units_of_area
from dfitool.states.repeats import are_equal
from dfitool.states.variables import Variable, find

log = logging.getLogger(__name__)


def area_shares(coordinates: Coordinates, ring_points: int) -> Floats:
    """Return each point's share of the grid's area. Where nothing tells, all have the same.

    On a global grid, any column after the first `ring_points` is a repeat, and has no share.
    """
    has_met_unusable = False
    for source in (_stored, _from_map_factors, _from_latitudes, _from_rotated_axes, _from_map):
        if (found := source(coordinates)) is None:
            continue
        weights = _without_repeats(found, coordinates, ring_points)
        if weights.sum() > 0 and weights.min() >= 0:
            return np.asarray(weights / weights.sum())
        has_met_unusable = True
    names = coordinates.header.name, coordinates.field.name
    if has_met_unusable:
        log.warning("%s gives the cells of %s no area, so its points weigh the same.", *names)
    elif coordinates.latitude:
        log.info("%s has no cell areas for %s, so its points weigh the same.", *names)
    weights = _without_repeats(np.ones(()), coordinates, ring_points)
    return np.asarray(weights / weights.sum())


def _without_repeats(cell_areas: Floats, coordinates: Coordinates, ring_points: int) -> Floats:
    """Return the area of every point, with zero for one that is missing or repeated."""
    weights = np.nan_to_num(np.broadcast_to(cell_areas, coordinates.shape), posinf=0, neginf=0)
    if ring_points:
        weights[:, ring_points:] = 0
    return weights


def _on_grid(name: str, coordinates: Coordinates) -> Variable | None:
    """Return the variable of this name, if it has just the field's horizontal dimensions."""
    header = coordinates.header
    variable = find(header.variables, name, coordinates.field)
    if variable and set(header.state_dimensions(variable.name)) == set(coordinates.horizontal):
        return variable
    return None


def _stored(coordinates: Coordinates) -> Floats | None:
    """Return the areas of the field's cells, if a variable of the file holds them."""
    declared = re.findall(r"area:\s*(\S+)", coordinates.field.text("cell_measures"))
    of_models = [name for system in coordinates.header.conventions for name in system.area_names]
    for name in (*declared, "cell_area", "areacella", *of_models, "area"):
        area = _on_grid(name, coordinates)
        if area and _is_area_of_cells(area, coordinates):
            return coordinates.spread(area)
    return None


def _is_area_of_cells(area: Variable, coordinates: Coordinates) -> bool:
    """Return whether a variable is the area of the cells, and not that of sea ice, say."""
    header = coordinates.header
    if not header.is_data(area.name):
        return True
    # Joining files can put the cells' areas on the time axis, where they look like data.
    ends = [coordinates.state._replace(record=record) for record in (0, header.records - 1)]
    is_plain = has_units_of_area(area) and area.text("standard_name") in ("", "area")
    is_steady = header.records > 1 and is_plain and are_equal(ends, [area.name])
    return is_steady and bool(np.all(coordinates.read(area) > 0))


def _from_map_factors(coordinates: Coordinates) -> Floats | None:
    """Return the areas that a model's map factors give, if they are positive at every point."""
    for system in coordinates.header.conventions:
        for names in system.map_factor_names:
            along_x, along_y = (_on_grid(name, coordinates) for name in names)
            if along_x and along_y:
                product = coordinates.spread(along_x) * coordinates.spread(along_y)
                if np.all(product > 0):
                    return 1 / product
    return None


def _from_latitudes(coordinates: Coordinates) -> Floats | None:
    """Return the areas that follow from the points' places, if they lie on rings or in rows."""
    header = coordinates.header
    latitude, positions = coordinates.latitude, coordinates.positions
    if latitude is None:
        return None
    latitudes = coordinates.spread(latitude)
    if len(header.state_shape(latitude.name)) > 1:
        if positions and latitudes.ndim == 2:
            return areas.curvilinear_areas(*positions)
        return np.cos(np.radians(latitudes))
    if positions is None or len(coordinates.horizontal) > 1:
        bounds = find(header.variables, latitude.text("bounds"), latitude)
        edges = coordinates.read(bounds) if bounds else None
        return areas.ring_areas(latitudes.ravel(), edges).reshape(latitudes.shape)
    return areas.reduced_grid_areas(latitudes)


def _from_rotated_axes(coordinates: Coordinates) -> Floats | None:
    """Return the areas of a grid whose rows are the latitudes of a rotated globe."""
    for axis in map(coordinates.header.variables.get, coordinates.horizontal):
        if axis and (axis.text("standard_name") == "grid_latitude" or axis.short_name == "rlat"):
            latitudes = coordinates.spread(axis)
            return areas.ring_areas(latitudes.ravel()).reshape(latitudes.shape)
    return None


def _from_map(coordinates: Coordinates) -> Floats | None:
    """Return the areas on a conformal map that CF's `grid_mapping` describes, as on a sphere."""
    variables, field = coordinates.header.variables, coordinates.field
    mapping = find(variables, field.text("grid_mapping"), field)
    if mapping is None or len(coordinates.horizontal) != 2:
        return None
    rows, columns = map(variables.get, coordinates.horizontal)
    row_unit, column_unit = metres_per_unit(rows), metres_per_unit(columns)
    projection = _cone_and_true_latitude(mapping)
    if not (rows and columns and row_unit and column_unit and projection):
        return None
    radius = _number(mapping, "earth_radius", EARTH_RADIUS)
    x = (coordinates.spread(columns) - _number(mapping, "false_easting")) * column_unit / radius
    y = (coordinates.spread(rows) - _number(mapping, "false_northing")) * row_unit / radius
    origin = _number(mapping, "latitude_of_projection_origin"), 0.0
    return areas.conformal_areas(x, y, *projection, origin)


def _numbers(mapping: Variable, key: str) -> Floats:
    values = np.ravel(mapping.attributes.get(key, []))
    return values.astype(float) if values.dtype.kind in "fiu" else np.empty(0)


def _number(mapping: Variable, key: str, default: float = 0.0) -> float:
    return float(next(iter(_numbers(mapping, key)), default))


def _cone_and_true_latitude(mapping: Variable) -> tuple[float, float] | None:
    """Return the constants of a map as `conformal_areas` takes them, or None for another kind."""
    kind = mapping.text("grid_mapping_name")
    scale = np.clip(_number(mapping, "scale_factor_at_projection_origin", 1.0), 0, 1)
    if kind == "mercator":
        return 0.0, _number(mapping, "standard_parallel", np.degrees(np.arccos(scale)))
    if kind == "polar_stereographic":
        pole = float(np.copysign(1, _number(mapping, "latitude_of_projection_origin")))
        implied = pole * np.degrees(np.arcsin(2 * scale - 1))
        return pole, _number(mapping, "standard_parallel", implied)
    parallels = np.radians(_numbers(mapping, "standard_parallel"))
    if kind != "lambert_conformal_conic" or not parallels.size:
        return None
    first, last = parallels[0], parallels[-1]
    if np.isclose(first, last):
        return np.sin(first), np.degrees(first)
    stretch = np.arctanh(np.sin(last)) - np.arctanh(np.sin(first))
    return np.log(np.cos(first) / np.cos(last)) / stretch, np.degrees(first)
