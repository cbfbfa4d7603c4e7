"""This module gives roles to the variables of a file that may hold anything.

It follows the CF conventions, and asks each modelling system about what CF leaves unsaid.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from dfitool.states import quantities
from dfitool.states.conventions import KnownConventions, in_any_case, role_of_field
from dfitool.states.header import TimeAxis
from dfitool.states.roles import FIELD_ROLE, GRID_ROLE, TIME_ROLE, Role, Use
from dfitool.states.variables import Variable, find, short

_POINTING_ATTRIBUTES = ("coordinates", "bounds", "grid_mapping", "cell_measures")
#: These terms of a vertical coordinate are predicted by the model, so they are fields.
_PREDICTED_TERMS = ("ps", "eta", "zsurf")
_GRID_STANDARD_NAMES = in_any_case(
    r"(grid_)?(lat|long)itude|projection_[xy]_coordinate|cell_area|realization"
)
_LEVEL_TABLES = in_any_case(r"hy[ab][im]|vct(_[ab])?|[ab]k|gw|p0")
_CUSTOMARY_GRID_NAMES = in_any_case(r"crs|areacell[ao]?|cell_area|\w+_b(ou)?nds")
_FLAG_STANDARD_NAMES = in_any_case(r".*(_binary_mask|_flag)|(area|soil)_type")


def assign_roles(
    variables: Mapping[str, Variable],
    attributes: Mapping[str, Any],
    time: TimeAxis,
    records: int,
    conventions: KnownConventions,
) -> dict[str, Role]:
    """Return the role of each variable of a file, by its name.

    `attributes` are the file's global attributes, and `records` is the length of its time axis.
    """
    return _RoleAssigner(variables, attributes, time, records, conventions).roles()


class _RoleAssigner:
    def __init__(
        self,
        variables: Mapping[str, Variable],
        attributes: Mapping[str, Any],
        time: TimeAxis,
        records: int,
        conventions: KnownConventions,
    ) -> None:
        self._variables = variables
        self._attributes = attributes
        self._time = time
        self._has_one_time = records <= 1
        self._conventions = conventions
        self._on_time_axis = {
            name
            for name, variable in variables.items()
            if not set(time.dimensions).isdisjoint(variable.dimensions)
        }
        self._has_data_on_time_axis = bool(self._on_time_axis.difference(time.names))
        self._pointed_to = {
            target.name
            for variable in variables.values()
            for name in _names_pointed_to(variable)
            if (target := find(variables, name, variable))
        }

    def roles(self) -> dict[str, Role]:
        """Return the roles, in the order of the variables."""
        describing = {name: self._describing_role(v) for name, v in self._variables.items()}
        data = [self._variables[name] for name, role in describing.items() if role is None]
        # Under a scalar time nothing says which data vary, so all of them may.
        all_vary = self._has_one_time and not any(
            variable.is_real and variable.name in self._on_time_axis for variable in data
        )
        return {
            name: describing[name]
            or self._role_of_data(variable, varies=all_vary or name in self._on_time_axis)
            for name, variable in self._variables.items()
        }

    def _describing_role(self, variable: Variable) -> Role | None:
        """Return the role of a variable that tells the time or the grid, and None for data."""
        varies = variable.name in self._on_time_axis
        may_vary = varies or self._has_one_time
        if variable.name in self._time.names:
            return TIME_ROLE._replace(varies=varies)
        if _declares_the_grid(variable) or _is_wavenumber(variable, self._variables):
            return GRID_ROLE._replace(varies=varies)
        if self._is_named_like_the_grid(variable):
            reason = "is by its name a coordinate or a part of the grid"
            return Role(Use.GRID, reason, varies, on_request=may_vary)
        if variable.name in self._pointed_to:
            is_like_a_field = varies and variable.is_real and len(variable.shape) > 2
            reason = "is named as a coordinate of other variables"
            return Role(Use.GRID, reason, varies, on_request=may_vary, is_suspect=is_like_a_field)
        return None

    def _is_named_like_the_grid(self, variable: Variable) -> bool:
        name = variable.short_name
        if name.lower() == "area":  # It may also be the area of sea ice, or of a fire.
            is_constant = variable.name not in self._on_time_axis
            is_plain = is_constant and variable.text("standard_name") in ("", "area")
            return is_plain and (
                self._has_data_on_time_axis or quantities.has_units_of_area(variable)
            )
        return (
            quantities.is_named_latitude(name, self._conventions)
            or quantities.is_named_longitude(name, self._conventions)
            or bool(_CUSTOMARY_GRID_NAMES.fullmatch(name))
            or (len(variable.shape) <= 2 and bool(_LEVEL_TABLES.fullmatch(name)))
            or any(system.describes_grid(variable) for system in self._conventions)
        )

    def _role_of_data(self, variable: Variable, varies: bool) -> Role:
        other_axes = {
            dimension: size
            for dimension, size in zip(variable.dimensions, variable.shape, strict=True)
            if dimension not in self._time.dimensions
        }
        if not varies:
            return self._role_off_the_time_axis(other_axes)
        if not variable.is_real:
            return Role(Use.OTHER, "holds integers or text, which cannot be averaged", varies)
        if 0 in other_axes.values():
            return Role(Use.OTHER, "is empty", varies)
        role = FIELD_ROLE
        if reason := self._why_not_averaged(variable):
            role = Role(Use.HELD, reason, varies, on_request=True)
        elif variable.is_complex:
            role = FIELD_ROLE._replace(reason="is a complex field")
        # A field that was converted from FA or GRIB keeps the role that it had there.
        return role_of_field(variable, self._conventions, default=role)

    def _role_off_the_time_axis(self, axes: Mapping[str, int]) -> Role:
        for dimension, size in axes.items():
            tells_time = dimension in self._time.others or short(dimension).lower() == "time"
            if size > 1 and tells_time:
                reason = f"lies on another time axis, {dimension}"
                return Role(Use.OTHER, reason, varies=False, is_suspect=True)
        reason = "has no time axis, so it does not vary within its file"
        return Role(Use.OTHER, reason, varies=False)

    def _why_not_averaged(self, variable: Variable) -> str | None:
        flag_attributes = ("flag_values", "flag_masks", "flag_meanings")
        has_flags = any(name in variable.attributes for name in flag_attributes)
        if has_flags or _FLAG_STANDARD_NAMES.fullmatch(variable.text("standard_name")):
            return "holds flags"
        for system in self._conventions:
            if reason := system.why_not_averaged(variable, self._variables, self._attributes):
                return reason
        if quantities.is_direction(variable):
            return "is a direction, which jumps at north"
        return None


def _declares_the_grid(variable: Variable) -> bool:
    """Return whether a variable bears one of CF's marks of a coordinate or a projection."""
    return (
        variable.is_coordinate
        or (quantities.has_units_of_position(variable) and not quantities.is_direction(variable))
        or variable.text("axis") in ("X", "Y", "Z", "T")
        or bool(_GRID_STANDARD_NAMES.fullmatch(variable.text("standard_name")))
        or "grid_mapping_name" in variable.attributes
    )


def _is_wavenumber(variable: Variable, variables: Mapping[str, Variable]) -> bool:
    """Return whether a variable is one of the pair m and n of the bi-Fourier layout."""
    if variable.short_name not in ("m", "n"):
        return False
    pair = (find(variables, name, variable) for name in ("m", "n"))
    return all(
        index is not None and index.dtype.kind in "iu" and index.dimensions == variable.dimensions
        for index in pair
    )


def _names_pointed_to(variable: Variable) -> Iterator[str]:
    """Yield the names that a variable's attributes give as its coordinates and the like."""
    for attribute in _POINTING_ATTRIBUTES:
        yield from (word for word in variable.text(attribute).split() if not word.endswith(":"))
    yield from constant_terms(variable).values()


def constant_terms(variable: Variable) -> dict[str, str]:
    """Return the variable named for each term of a vertical coordinate that is not predicted."""
    terms = re.findall(r"(\w+):\s*(\S+)", variable.text("formula_terms"))
    return {term.lower(): name for term, name in terms if term.lower() not in _PREDICTED_TERMS}
