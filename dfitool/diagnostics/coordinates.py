"""This module finds a grid-point field's horizontal dimensions, and where its points lie."""

from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.diagnostics.axes import direction, is_level_or_member
from dfitool.files.handles import Handles
from dfitool.states.quantities import is_latitude, is_longitude
from dfitool.states.series import State
from dfitool.states.variables import Variable, find


class Positions(NamedTuple):
    """These arrays give the place of each point of a grid, in degrees."""

    latitudes: Floats
    longitudes: Floats


class Coordinates:
    """These are the horizontal coordinates of the field `name` of a state.

    `horizontal` names the field's horizontal dimensions, `axes` are their places among all its
    dimensions, and `shape` has their lengths. `latitude` and `positions` are None if the file
    does not tell them.
    """

    def __init__(self, state: State, name: str, handles: Handles) -> None:
        self.state = state
        self.header = state.header
        self.field = self.header.variables[name]
        self._handles = handles
        self._dimensions = self.header.state_dimensions(name)

        self.latitude, longitude = self._latitude_and_longitude()
        self.horizontal = self._horizontal_dimensions(self.latitude, longitude)
        self.axes = tuple(self._dimensions.index(dimension) for dimension in self.horizontal)
        self.shape = tuple(self.header.state_shape(name)[axis] for axis in self.axes)
        self.positions: Positions | None = None
        if self.latitude and longitude:
            self.positions = Positions(
                np.broadcast_to(self.spread(self.latitude), self.shape),
                np.broadcast_to(self.spread(longitude), self.shape),
            )

    def read(self, variable: Variable) -> Floats:
        """Return a variable's values, with angles in degrees."""
        values = self.state.reader(variable.name).read(self._handles)
        in_radians = variable.text("units").startswith("rad") or any(
            system.is_in_radians(variable) for system in self.header.conventions
        )
        return np.degrees(values) if in_radians else values

    def spread(self, variable: Variable) -> Floats:
        """Return a variable's values, shaped to broadcast over the field's horizontal axes."""
        dimensions = self.header.state_dimensions(variable.name)
        order = [dimensions.index(name) for name in self.horizontal if name in dimensions]
        absent = [axis for axis, name in enumerate(self.horizontal) if name not in dimensions]
        return np.expand_dims(self.read(variable).transpose(order), absent)

    def _latitude_and_longitude(self) -> tuple[Variable | None, Variable | None]:
        conventions = self.header.conventions
        candidates = self._candidates()
        latitudes = (variable for variable in candidates if is_latitude(variable, conventions))
        longitudes = (variable for variable in candidates if is_longitude(variable, conventions))
        latitude, longitude = next(latitudes, None), next(longitudes, None)
        if latitude and longitude and self._is_uniform(latitude) and self._is_uniform(longitude):
            return None, None  # An idealised case puts all its points at one place.
        return latitude, longitude

    def _is_uniform(self, variable: Variable) -> bool:
        values = self.read(variable)
        return bool(values.size > 1 and np.ptp(values) == 0)

    def _candidates(self) -> list[Variable]:
        """Return the variables that may be coordinates of the field, first those that it names."""
        variables = self.header.variables
        named = [
            find(variables, name, self.field) for name in self.field.text("coordinates").split()
        ]
        descriptions = [variables[name] for name in sorted(self.header.descriptions)]
        return [
            variable
            for variable in (*named, *descriptions)
            if variable and variable.is_numeric and self._lies_along_field(variable)
        ]

    def _lies_along_field(self, variable: Variable) -> bool:
        """Return whether a variable has dimensions, and the field has them all."""
        dimensions = set(self.header.state_dimensions(variable.name))
        return bool(dimensions) and dimensions.issubset(self._dimensions)

    def _horizontal_dimensions(
        self, latitude: Variable | None, longitude: Variable | None
    ) -> tuple[str, ...]:
        """Return the field's horizontal dimensions, with y before x where those are known.

        Without any sign they are the last two that run over neither levels nor members.
        """
        by_direction = {direction(name, self.header): name for name in self._dimensions}
        declared = [by_direction[axis] for axis in ("Y", "X") if axis in by_direction]
        located: list[str] = []
        for variable in filter(None, (latitude, longitude)):
            located += self.header.state_dimensions(variable.name)
        if len(declared) == 2 and set(located) <= set(declared):
            return tuple(declared)
        if latitude and longitude:
            return tuple(dict.fromkeys(located))

        free = [name for name in self._dimensions if not is_level_or_member(name, self.header)]
        if latitude and located[0] not in free[-2:]:
            chosen = located
        elif latitude is None and len(declared) == 1 and declared[0] in free[:-2]:
            first = free.index(declared[0])
            chosen = free[first : first + 2]  # The other one is taken to be its neighbour.
        else:
            chosen = free[-2:]
        return tuple(dict.fromkeys(chosen))
