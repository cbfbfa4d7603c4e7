"""The fields of one time as variables, with members and levels as their leading axes."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from dfitool.errors import DfiError
from dfitool.formats.grib.grids import GribGrid
from dfitool.formats.grib.identity import Field
from dfitool.formats.levels.header import TIME, Description, description
from dfitool.states.conventions import KnownConventions, role_of_field
from dfitool.states.roles import GRID_ROLE, TIME_ROLE
from dfitool.states.variables import ALIAS, KIND_OF_FIELD, Variable

_LEVEL_UNITS = {
    "isobaricInhPa": "hPa",
    "heightAboveGround": "m",
    "theta": "K",
}


def describe_fields(
    fields: Mapping[str, Sequence[Field]],
    endings: Mapping[GribGrid, str],
    conventions: KnownConventions,
) -> dict[str, Any]:
    """The parts of a header that the times of a run share."""
    variables, roles = {}, {}
    tables: dict[str, tuple[Description, int]] = {}  # each with a digest
    domain: dict[str, Any] = {}
    for name, own in fields.items():
        first, grid = own[0], own[0].grid
        if other := next((field.grid for field in own if field.grid is not grid), None):
            raise DfiError(f"{other.example}: the levels of {name} lie on different grids.")
        ending = endings[grid]
        sizes, attributes, coordinates = grid.layout(ending)
        tables |= {
            c.variable.name: (c, grid.digest) for c in coordinates if c.variable.name not in tables
        }
        domain |= {key + ending: value for key, value in grid.declared.items()}
        if first.coefficients:
            halves = np.reshape(first.coefficients[: len(first.coefficients) // 2 * 2], (2, -1))
            for table, values in zip(("hyai", "hybi"), halves, strict=True):
                known = description(table, {"nhyi": len(values)}, partial(np.array, values))
                tables.setdefault(table, (known, hash(first.coefficients)))
        axes = _axes(name, own)
        tables |= {axis.variable.name: (axis, hash(str(axis.source.values()))) for axis in axes}
        sizes = {"time": 1} | {axis.variable.name: axis.variable.shape[0] for axis in axes} | sizes
        kind = first.kind
        attributes |= {"long_name": first.long_name, "units": first.units, ALIAS: kind.short_name}
        attributes |= {
            "GRIB_paramId": np.int32(kind.parameter),
            "GRIB_typeOfLevel": kind.level_type,
            "GRIB_stepType": kind.step_type,
        }
        attributes[KIND_OF_FIELD] = kind.traits
        attributes |= _places(own)
        variables[name] = Variable(
            name, tuple(sizes), tuple(sizes.values()), np.dtype("f8"), attributes
        )
        roles[name] = role_of_field(variables[name], conventions)
    return {
        "variables": {TIME.name: TIME}
        | {name: table.variable for name, (table, _) in tables.items()}
        | variables,
        "roles": {TIME.name: TIME_ROLE} | dict.fromkeys(tables, GRID_ROLE) | roles,
        "known": {name: table.source for name, (table, _) in tables.items()},
        "digests": {name: digest for name, (_, digest) in tables.items()},
        "domain": domain,
        "conventions": conventions,
    }


def _members_and_levels(fields: Sequence[Field]) -> tuple[list[int], list[tuple[float, float]]]:
    """Each once; but those of every message, unless all members have the same levels."""
    members, levels = [field.member for field in fields], [field.level for field in fields]
    if len(set(members)) * len(set(levels)) != len(fields):
        return members, levels
    return list(dict.fromkeys(members)), list(dict.fromkeys(levels))


def _places(fields: Sequence[Field]) -> dict[str, Any]:
    """What another state's field must share."""
    members, levels = _members_and_levels(fields)
    tops, bottoms = np.transpose(levels)
    layers = {"GRIB_bottomLevel": bottoms} if "Layer" in fields[0].kind.level_type else {}
    return {"GRIB_level": tops, "GRIB_number": np.array(members, np.int32), **layers}


def _axes(name: str, fields: Sequence[Field]) -> list[Description]:
    """Each variable has its own, so that their names do not depend on what else a file holds."""
    members, levels = _members_and_levels(fields)
    if len(members) * len(levels) != len(fields):
        members = []
    level_type = fields[0].kind.level_type
    about = {"long_name": level_type, "axis": "Z", "units": _LEVEL_UNITS.get(level_type, "1")}
    axes: list[tuple[str, Sequence[float], dict[str, str]]] = [
        (f"member_{name}", members, {}),
        (f"{name}_level", [top for top, _ in levels], about),
    ]
    return [
        description(axis, {axis: len(values)}, partial(np.array, values), **attributes)
        for axis, values, attributes in axes
        if len(values) > 1
    ]
