"""The GRIB fields of one time are shown as variables, with members and levels as leading axes."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dfitool.errors import DfiError
from dfitool.formats.grib.grids import GribGrid, GridLayout
from dfitool.formats.grib.identity import Field
from dfitool.formats.levels.header import TIME, Coordinate, CoordinateSource, make_coordinate
from dfitool.states.conventions import KnownConventions, role_of_field
from dfitool.states.roles import GRID_ROLE, TIME_ROLE, Role
from dfitool.states.variables import ALIAS, KIND_OF_FIELD, Variable

_LEVEL_UNITS = {
    "isobaricInhPa": "hPa",
    "heightAboveGround": "m",
    "theta": "K",
}


class Contents(NamedTuple):
    """These are the parts of a header that the times of a run share. `Header` explains them."""

    variables: dict[str, Variable]
    roles: dict[str, Role]
    coordinate_sources: dict[str, CoordinateSource]
    digests: dict[str, int]
    domain: dict[str, Any]


def describe_fields(
    fields: Mapping[str, Sequence[Field]],
    endings: Mapping[GribGrid, str],
    conventions: KnownConventions,
) -> Contents:
    """Return the variables of one time, with their coordinates and roles.

    `fields` gives the fields of each variable, sorted by member and then by level. `endings` gives
    what ends the names of each grid's dimensions.
    """
    variables: dict[str, Variable] = {}
    roles: dict[str, Role] = {}
    domain: dict[str, Any] = {}
    coordinates: dict[str, Coordinate] = {}
    digests: dict[str, int] = {}

    for name, stack in fields.items():
        grid = _common_grid(name, stack)
        ending = endings[grid]
        layout = grid.layout(ending)
        domain |= {key + ending: value for key, value in grid.declared.items()}
        for coordinate, digest in _shared_coordinates(stack[0], layout):
            coordinates.setdefault(coordinate.variable.name, coordinate)
            digests.setdefault(coordinate.variable.name, digest)
        axes = _leading_axes(name, stack)
        for axis in axes:
            coordinates[axis.variable.name] = axis
            digests[axis.variable.name] = hash(str(axis.source.values()))
        variables[name] = _field_variable(name, stack, axes, layout)
        roles[name] = role_of_field(variables[name], conventions)

    coordinate_variables = {name: variable for name, (variable, _) in coordinates.items()}
    return Contents(
        variables={TIME.name: TIME} | coordinate_variables | variables,
        roles={TIME.name: TIME_ROLE} | dict.fromkeys(coordinates, GRID_ROLE) | roles,
        coordinate_sources={name: source for name, (_, source) in coordinates.items()},
        digests=digests,
        domain=domain,
    )


def _common_grid(name: str, stack: Sequence[Field]) -> GribGrid:
    """Return the grid of a variable's fields, which must all have the same."""
    grid = stack[0].grid
    for field in stack:
        if field.grid is not grid:
            raise DfiError(f"{field.grid.example}: the levels of {name} lie on different grids.")
    return grid


def _shared_coordinates(field: Field, layout: GridLayout) -> list[tuple[Coordinate, int]]:
    """Return the coordinates of a field's grid and any hybrid coefficients, each with a digest."""
    shared = [(coordinate, field.grid.digest) for coordinate in layout.coordinates]
    if field.coefficients:
        count = len(field.coefficients) // 2
        hybrid_a, hybrid_b = np.reshape(field.coefficients[: 2 * count], (2, -1))
        for name, values in (("hyai", hybrid_a), ("hybi", hybrid_b)):
            coordinate = make_coordinate(name, {"nhyi": count}, partial(np.array, values))
            shared.append((coordinate, hash(field.coefficients)))
    return shared


def _field_variable(
    name: str, stack: Sequence[Field], axes: Sequence[Coordinate], layout: GridLayout
) -> Variable:
    first = stack[0]
    members, levels = _members_and_levels(stack)
    tops, bottoms = np.transpose(levels)
    attributes = {
        **layout.attributes,
        "long_name": first.long_name,
        "units": first.units,
        ALIAS: first.kind.short_name,
        "GRIB_paramId": np.int32(first.kind.parameter),
        "GRIB_typeOfLevel": first.kind.level_type,
        "GRIB_stepType": first.kind.step_type,
        KIND_OF_FIELD: first.kind.traits,
        # With these, a state that has other levels or members is seen to differ.
        "GRIB_level": tops,
        "GRIB_number": np.array(members, np.int32),
    }
    if "Layer" in first.kind.level_type:
        attributes["GRIB_bottomLevel"] = bottoms
    leading = {axis.variable.name: axis.variable.shape[0] for axis in axes}
    sizes = {"time": 1} | leading | layout.dimensions
    return Variable(name, tuple(sizes), tuple(sizes.values()), np.dtype("f8"), attributes)


def _members_and_levels(stack: Sequence[Field]) -> tuple[list[int], list[tuple[float, float]]]:
    """Return the distinct members and levels, if every member has every level.

    Otherwise return the member and the level of each field, with repeats.
    """
    members = [field.member for field in stack]
    levels = [field.level for field in stack]
    if len(set(members)) * len(set(levels)) != len(stack):
        return members, levels
    return list(dict.fromkeys(members)), list(dict.fromkeys(levels))


def _leading_axes(name: str, stack: Sequence[Field]) -> list[Coordinate]:
    """Return a variable's axes of members and of levels, where it has more than one of them.

    If the members differ in their levels, all fields lie along the axis of levels. No two variables
    share an axis, so that its name does not depend on what else a file holds.
    """
    members, levels = _members_and_levels(stack)
    axes = []
    if len(members) > 1 and len(members) * len(levels) == len(stack):
        axes.append(_axis(f"member_{name}", members))
    if len(levels) > 1:
        level_type = stack[0].kind.level_type
        units = _LEVEL_UNITS.get(level_type, "1")
        tops = [top for top, _ in levels]
        axes.append(_axis(f"{name}_level", tops, long_name=level_type, axis="Z", units=units))
    return axes


def _axis(name: str, values: Sequence[float], **attributes: str) -> Coordinate:
    return make_coordinate(name, {name: len(values)}, partial(np.array, values), **attributes)
