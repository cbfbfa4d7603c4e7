"""Working out the geometry of a field from its file."""

import logging
import re
from collections.abc import Sequence
from typing import cast

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.diagnostics import areas
from dfitool.diagnostics.axes import direction, is_level_or_member, metres_per_unit
from dfitool.diagnostics.geometry import Geometry, Grid
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.spectral.cosines import CosineField
from dfitool.spectral.sphere import EARTH_RADIUS
from dfitool.states.layouts import spectral_field
from dfitool.states.quantities import has_units_of_area, is_latitude, is_longitude
from dfitool.states.repeats import are_equal
from dfitool.states.series import State
from dfitool.states.variables import Variable, find

log = logging.getLogger(__name__)


def geometry_of(state: State, name: str) -> Geometry:
    if layout := spectral_field(state, name):
        return Geometry(layout.axes, layout.basis)
    with Handles() as handles:
        return _GridFinder(state, name, handles).geometry()


def cosine_fields(state: State, names: Sequence[str]) -> dict[str, CosineField]:
    """Those without a horizontal extent are left out. A grid that is not regular is refused."""
    found, geometries = {}, {}
    for name in names:
        key = state.header.state_dimensions(name), state.header.variables[name].text("coordinates")
        if key not in geometries:
            geometries[key] = geometry_of(state, name)
        axes, grid = geometries[key].axes, cast(Grid, geometries[key].basis)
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
    if grid.shares.ndim != 2 or 1 in grid.shares.shape:
        return "it has no rows and columns"
    if grid.spacing is None:
        return "neither coordinates in metres or degrees, nor DX and DY, give its spacing"
    return "it is global" if grid.ring_points else "its spacing is uneven, or varies over threefold"


class _GridFinder:
    def __init__(self, state: State, name: str, handles: Handles) -> None:
        self.state, self.header, self.handles = state, state.header, handles
        self.conventions = self.header.conventions
        self.field = self.header.variables[name]
        self.dimensions = self.header.state_dimensions(name)
        self.shape = self.header.state_shape(name)

    def geometry(self) -> Geometry:
        coordinates = self._coordinates()
        latitude = next((v for v in coordinates if is_latitude(v, self.conventions)), None)
        longitude = next((v for v in coordinates if is_longitude(v, self.conventions)), None)
        if latitude and longitude and self._is_one_place(latitude, longitude):
            latitude = longitude = None
        horizontal = self._horizontal(latitude, longitude)
        axes = tuple(self.dimensions.index(dimension) for dimension in horizontal)
        shape = tuple(self.shape[axis] for axis in axes)
        positions = None
        if latitude and longitude:
            lat, lon = (
                np.broadcast_to(self._spread(v, horizontal), shape) for v in (latitude, longitude)
            )
            positions = lat, lon

        weights = np.nan_to_num(
            np.broadcast_to(self._areas(horizontal, latitude, positions), shape)
        )
        is_rings = (
            latitude is not None
            and len(self.header.state_shape(latitude.name)) == 1
            and len(shape) == 2
        )
        ring_points = _points_round_the_globe(*positions) if is_rings and positions else 0
        if ring_points:
            weights[:, ring_points:] = 0  # a last column that repeats the first
        spacing = (
            self._spacing(horizontal, positions) if len(shape) == 2 and min(shape) > 1 else None
        )
        is_even = spacing is not None and self._is_even(horizontal, positions)
        return Geometry(
            axes, Grid(weights / weights.sum(), positions, spacing, ring_points, is_even)
        )

    def _is_one_place(self, *coordinates: Variable) -> bool:
        """An idealised case has the same latitude and longitude at all its points."""
        values = map(self._read, coordinates)
        return all(own.size > 1 and np.ptp(own) == 0 for own in values)

    def _horizontal(self, latitude: Variable | None, longitude: Variable | None) -> tuple[str, ...]:
        """Y before X where those are known. Without any sign they are the last two dimensions."""
        known = {direction(d, self.header): d for d in self.dimensions}
        declared = [known[axis] for axis in "YX" if axis in known]
        located = [v.name for v in (latitude, longitude) if v]
        spanned = [d for name in located for d in self.header.state_dimensions(name)]
        if len(declared) == 2 and set(spanned) <= set(declared):
            return tuple(declared)
        if not (latitude and longitude):
            free = [d for d in self.dimensions if not is_level_or_member(d, self.header)]
            if latitude is None and len(declared) == 1 and declared[0] in free[:-2]:
                free = free[free.index(declared[0]) :][:2]  # it and its neighbour
            spanned = free[-2:] if latitude is None or spanned[0] in free[-2:] else spanned
        return tuple(dict.fromkeys(spanned))

    def _is_even(
        self, horizontal: tuple[str, ...], positions: tuple[Floats, Floats] | None
    ) -> bool:
        """Its axes have equal steps. On the Earth they may differ threefold, as at 70° north."""
        axes = [v for d in horizontal if (v := self.header.variables.get(d)) and v.is_coordinate]
        steps = [
            np.abs(
                (np.diff(self._read(v)) + 180) % 360 - 180
                if is_longitude(v, self.conventions)
                else np.diff(self._read(v))
            )
            for v in axes
            if v.is_numeric
        ]
        if any(np.ptp(own) > 0.02 * own.mean() for own in steps):
            return False
        if positions is None or self._stated_spacing():
            return True
        vectors = areas.unit_vectors(*positions)
        lengths = [np.linalg.norm(np.diff(vectors, axis=axis), axis=-1) for axis in (0, 1)]
        return all(own.max() <= 3 * own.min() for own in lengths)

    def _coordinates(self) -> list[Variable]:
        """Descriptions on this field's dimensions, first those that it names."""
        named = [
            find(self.header.variables, name, self.field)
            for name in self.field.text("coordinates").split()
        ]
        others = [self.header.variables[name] for name in sorted(self.header.descriptions)]
        return [
            variable
            for variable in filter(None, named + others)
            if variable.is_numeric
            and set() < set(self.header.state_dimensions(variable.name)) <= set(self.dimensions)
        ]

    def _read(self, variable: Variable) -> Floats:
        values = self.state.reader(variable.name).read(self.handles)
        in_radians = variable.text("units").startswith("rad") or any(
            system.is_in_radians(variable) for system in self.conventions
        )
        return np.degrees(values) if in_radians else values

    def _spread(self, variable: Variable, horizontal: tuple[str, ...]) -> Floats:
        """Its values, shaped to broadcast over the horizontal axes."""
        own = self.header.state_dimensions(variable.name)
        values = self._read(variable).transpose([own.index(d) for d in horizontal if d in own])
        return np.expand_dims(values, [i for i, d in enumerate(horizontal) if d not in own])

    def _areas(
        self,
        horizontal: tuple[str, ...],
        latitude: Variable | None,
        positions: tuple[Floats, Floats] | None,
    ) -> Floats:
        measured = re.findall(r"area:\s*(\S+)", self.field.text("cell_measures"))
        of_models = [name for system in self.conventions for name in system.area_names]
        for name in (*measured, "cell_area", "areacella", *of_models, "area"):
            area = find(self.header.variables, name, self.field)
            is_on_grid = area and set(self.header.state_dimensions(area.name)) == set(horizontal)
            if area and is_on_grid and self._is_of_the_cells(area):
                return self._spread(area, horizontal)
        if latitude is None:
            return np.ones(())
        latitudes = self._spread(latitude, horizontal)
        if len(self.header.state_shape(latitude.name)) > 1:
            return (
                areas.curvilinear_areas(*positions)
                if positions and latitudes.ndim == 2
                else np.cos(np.radians(latitudes))
            )
        if positions is None or len(horizontal) > 1:
            bounds = find(self.header.variables, latitude.text("bounds"), latitude)
            return areas.ring_areas(
                latitudes.ravel(), self._read(bounds) if bounds else None
            ).reshape(latitudes.shape)
        if (reduced := areas.reduced_grid_areas(latitudes)) is not None:
            return reduced
        log.info(
            "%s has no cell areas for %s, so its points weigh the same.",
            self.header.name,
            self.field.name,
        )
        return np.ones(())

    def _is_of_the_cells(self, area: Variable) -> bool:
        """And not of sea ice, say. Joining files can put the cells' areas on the time axis too."""
        if not self.header.is_data(area.name):
            return True
        ends = [self.state._replace(record=record) for record in (0, self.header.records - 1)]
        is_plain = has_units_of_area(area) and area.text("standard_name") in ("", "area")
        is_steady = self.header.records > 1 and is_plain and are_equal(ends, [area.name])
        return is_steady and bool(np.all(self._read(area) > 0))

    def _stated_spacing(self) -> tuple[float, float] | None:
        """Return the spacing in y and x that the file states in its model's own way."""
        spacings = (system.grid_spacing(self.header.attributes) for system in self.conventions)
        return next(filter(None, spacings), None)

    def _spacing(
        self, horizontal: tuple[str, ...], positions: tuple[Floats, Floats] | None
    ) -> tuple[float, float] | None:
        rows, columns = (self.header.variables.get(dimension) for dimension in horizontal)
        units = metres_per_unit(rows), metres_per_unit(columns)
        if rows and columns and all(units):
            dy, dx = (float(np.abs(np.diff(self._read(v))).mean()) for v in (rows, columns))
            if dy > 0 and dx > 0:
                return dy * cast(float, units[0]), dx * cast(float, units[1])
        if stated := self._stated_spacing():
            return stated
        if positions is None and rows and columns and _are_rotated(rows, columns):
            latitudes, longitudes = np.meshgrid(
                self._read(rows), self._read(columns), indexing="ij"
            )
            positions = latitudes, longitudes
        if positions is None:
            return None
        vectors = areas.unit_vectors(*positions)
        dy, dx = (
            EARTH_RADIUS * float(np.linalg.norm(np.diff(vectors, axis=axis), axis=-1).mean())
            for axis in (0, 1)
        )
        return (dy, dx) if dy > 0 and dx > 0 else None


def _are_rotated(rows: Variable, columns: Variable) -> bool:
    return all(axis.text("units").startswith("degree") for axis in (rows, columns))


def _points_round_the_globe(latitudes: Floats, longitudes: Floats) -> int:
    """The distinct points on each ring of a global grid; 0 for any other grid."""
    rings = latitudes[:, 0]
    if min(latitudes.shape) < 4 or np.ptp(rings) < 180 * (1 - 2 / len(rings)):
        return 0
    steps = np.abs((np.diff(longitudes[0]) + 180) % 360 - 180)
    counts = (len(steps) + 1, len(steps))
    return next((count for count in counts if np.allclose(steps, 360 / count, rtol=0.2 / count)), 0)
