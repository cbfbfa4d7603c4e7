"""The GRIB fields of one time are shown as variables, with members and levels as leading axes."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dfitool.errors import DfiError, listing
from dfitool.formats.grib.grids import GribGrid, GridLayout
from dfitool.formats.grib.identity import REPEAT, Field
from dfitool.formats.grib.vertical import Definition, differing_key, is_shared_by_levels
from dfitool.formats.levels.header import TIME, Coordinate, CoordinateSource, make_coordinate
from dfitool.states.conventions import KnownConventions, role_of_field
from dfitool.states.header import HYBRID_LEVELS
from dfitool.states.roles import GRID_ROLE, TIME_ROLE, Role, Use
from dfitool.states.variables import ALIAS, KIND_OF_FIELD, Variable

_LEVEL_UNITS = {
    "isobaricInhPa": "hPa",
    "heightAboveGround": "m",
    "theta": "K",
}
_REPEAT_ROLE = Role(
    Use.OTHER, "stands twice with different values, and nothing tells them apart", varies=True
)


class Contents(NamedTuple):
    """These are the parts of a header that the times of a run share. `Header` explains them."""

    variables: dict[str, Variable]
    roles: dict[str, Role]
    coordinate_sources: dict[str, CoordinateSource]
    digests: dict[str, int]
    domain: dict[str, Any]
    conflicts: dict[str, str]  # see `GribHeader`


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
        is_repeat = stack[0].kind.has(REPEAT)
        roles[name] = _REPEAT_ROLE if is_repeat else role_of_field(variables[name], conventions)

    filtered = {name: stack for name, stack in fields.items() if roles[name].use is Use.FIELD}
    # A copied field, such as an orography from elsewhere, may come with other coefficients.
    for coordinate, digest in _hybrid_coordinates(filtered):
        coordinates[coordinate.variable.name] = coordinate
        digests[coordinate.variable.name] = digest
    levels, conflicts = _declared_levels(filtered)

    coordinate_variables = {name: variable for name, (variable, _) in coordinates.items()}
    return Contents(
        variables={TIME.name: TIME} | coordinate_variables | variables,
        roles={TIME.name: TIME_ROLE} | dict.fromkeys(coordinates, GRID_ROLE) | roles,
        coordinate_sources={name: source for name, (_, source) in coordinates.items()},
        digests=digests,
        domain=domain | levels,
        conflicts=conflicts,
    )


def is_copied(field: Field, conventions: KnownConventions) -> bool:
    """Return whether a field would be copied and not filtered, if it were a variable by itself."""
    name = field.kind.short_name
    variable = _field_variable(name, [field], [], field.grid.layout(""))
    return role_of_field(variable, conventions).use is not Use.FIELD


def _declared_levels(
    fields: Mapping[str, Sequence[Field]],
) -> tuple[dict[str, Any], dict[str, str]]:
    """Return the definitions of these variables' levels, with keys that are worded for messages.

    The second result says why a variable cannot be summed, if it departs from those definitions.
    """
    definitions: dict[str, tuple[str, Definition]] = {}  # with the first variable to have each
    declared: dict[str, Any] = {}
    conflicts = {}
    for name, stack in fields.items():
        for field in stack:
            definition, level_type = field.level_definition, field.kind.level_type
            if not definition:
                continue
            subject = f"the {level_type} levels"
            if not is_shared_by_levels(definition, level_type):
                top, _ = field.level
                subject = f"{name} on level {top:g}"
            elif field.grid.truncation and level_type != "hybrid" and "pv" in definition:
                declared.setdefault(HYBRID_LEVELS, definition["pv"])  # blending compares only this
            first_name, first = definitions.setdefault(subject, (name, definition))
            if first is not definition:
                conflicts[name] = (
                    f"the messages of {listing(dict.fromkeys([first_name, name]))} lie on "
                    f"different vertical grids: they differ in {differing_key(first, definition)} "
                    f"of {subject}. Give the files of one run."
                )
    for subject, (_, definition) in definitions.items():
        declared |= {f"{key} of {subject}": value for key, value in definition.items()}
    return declared, conflicts


def _common_grid(name: str, stack: Sequence[Field]) -> GribGrid:
    """Return the grid of a variable's fields, which must all have the same."""
    grid = stack[0].grid
    for field in stack:
        if field.grid is not grid and (differences := grid.differences(field.grid)):
            key, expected, found = differences[0]
            raise DfiError(
                f"{field.grid.example}: the levels of {name} lie on different grids: "
                f"{key} is {found} against {expected}."
            )
    return grid


def _shared_coordinates(field: Field, layout: GridLayout) -> list[tuple[Coordinate, int]]:
    """Return the coordinates of a field's grid and any hybrid coefficients, each with a digest."""
    shared = [(coordinate, field.grid.digest) for coordinate in layout.coordinates]
    return shared + _coefficients_of(field)


def _hybrid_coordinates(fields: Mapping[str, Sequence[Field]]) -> list[tuple[Coordinate, int]]:
    """Return the hybrid coefficients of the first of these variables that has any."""
    return next(filter(None, (_coefficients_of(stack[0]) for stack in fields.values())), [])


def _coefficients_of(field: Field) -> list[tuple[Coordinate, int]]:
    """Return the A and the B of all hybrid levels, each with a digest, if a field has them."""
    definition, level_type = field.level_definition, field.kind.level_type
    coefficients = definition.get("pv")
    if (
        level_type != "hybrid"
        or not coefficients
        or not is_shared_by_levels(definition, level_type)
    ):
        return []
    count = len(coefficients) // 2
    halves = {"hyai": coefficients[:count], "hybi": coefficients[count : 2 * count]}
    return [
        (make_coordinate(name, {"nhyi": count}, partial(np.array, values)), hash(coefficients))
        for name, values in halves.items()
    ]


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
