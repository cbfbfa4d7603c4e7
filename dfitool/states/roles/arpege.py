"""Roles as in the DFI of ARPEGE and ALADIN (Yessad 2018), by the names that they give fields."""

import re

from dfitool.states.roles import Role, Use
from dfitool.states.variables import FA_KIND, Variable

_UPPER_AIR = re.compile(r"S\d{3}.+")


def arpege_role(variable: Variable) -> Role:
    name, is_spectral = variable.name, variable.text(FA_KIND) == "spectral"
    if is_spectral and (_UPPER_AIR.fullmatch(name) or name == "SURFPRESSION"):
        return Role(Use.FIELD, "is a spectral prognostic field", True)
    if _UPPER_AIR.fullmatch(name):
        return Role(
            Use.AT_CENTRE, "is an upper-air field on the grid, taken at the centre", True, True
        )
    what = "the orography" if name == "SPECSURFGEOPOTEN" else "a surface field or a diagnostic"
    return Role(Use.AT_START, f"is {what}", True, on_request=True)
