"""Roles by GRIB's parameters. In edition 1 the IFS marks many of these as instantaneous."""

import re

import numpy as np

from dfitool.states.roles import FIELD_ROLE, Role, Use
from dfitool.states.roles.conventions import is_direction
from dfitool.states.variables import ALIAS, Variable

_GEOPOTENTIAL = 129
_PARAMETERS = {
    "is an accumulation": {
        *(8, 9, 20, 44, 45, 47, 50, 57, 58, 142, 143, 144, 145, 146, 147, 169, 175, 176, 177, 178),
        *(179, 180, 181, 182, 189, 195, 196, 197, 205, 208, 209, 210, 211, 212, 213, 228, 239, 240),
        *(3062, 3063, 228251, 228021, 228022, 228129, 228130, 228143, 228144),
        *(228080, 228081, 228082, 228205, 228216, 228228),
    },
    "is an extreme": {
        *(49, 51, 52, 55, 56, 121, 122, 123, 201, 202, 3015, 3016, 228026, 228027, 228028),
        *range(228222, 228228),
    },
    "is a category or a mask": {26, 29, 30, 43, 172, 260015, *range(260029, 260033)},
    "describes the orography": {74, 160, 161, 162, 163, 3008, 228002},
}
_CATEGORY_WORDS = re.compile(
    r"code table|categorical|\bmask\b|\b(soil|vegetation) type|land cover", re.IGNORECASE
)
_HEIGHTS = ("hsurf", "hhl", "orog")


def grib_role(variable: Variable) -> Role:
    parameter, step_type = variable.attributes.get("GRIB_paramId"), variable.text("GRIB_stepType")
    reasons = [reason for reason, known in _PARAMETERS.items() if parameter in known]
    if step_type != "instant":
        reasons.append(f"is taken over a time ({step_type})")
    if _CATEGORY_WORDS.search(f"{variable.text('units')} {variable.text('long_name')}"):
        reasons.append("is a category or a mask")
    is_height = parameter == _GEOPOTENTIAL or variable.text(ALIAS) == "gh"
    if (is_height and _is_ground(variable)) or variable.text(ALIAS).lower() in _HEIGHTS:
        reasons.append("describes the orography")
    if is_direction(variable):
        reasons.append("is a direction, which jumps at north")
    return Role(Use.HELD, reasons[0], True, on_request=True) if reasons else FIELD_ROLE


def _is_ground(variable: Variable) -> bool:
    """Whether its only level is the surface, or the one that stands for it."""
    level_type = variable.text("GRIB_typeOfLevel")
    levels = variable.attributes.get("GRIB_level", ())
    return level_type == "surface" or (level_type == "hybrid" and set(np.ravel(levels)) <= {0, 1})
