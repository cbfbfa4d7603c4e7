"""Fields that dfitool took from FA or GRIB into NetCDF keep the roles that they had there."""

from collections.abc import Mapping

from dfitool.states.roles import Role, Use
from dfitool.states.roles.arpege import arpege_role
from dfitool.states.roles.ifs import grib_role
from dfitool.states.variables import FA_KIND, KIND_OF_FIELD, Variable


def with_native_roles(
    roles: Mapping[str, Role], variables: Mapping[str, Variable]
) -> dict[str, Role]:
    def native(role: Role, variable: Variable) -> Role:
        if role.use in (Use.FIELD, Use.HELD):
            if variable.text(FA_KIND):
                return arpege_role(variable)
            if variable.text(KIND_OF_FIELD):
                return grib_role(variable)
        return role

    return {name: native(role, variables[name]) for name, role in roles.items()}
