"""The IFS and OpenIFS write GRIB, whose fields ecCodes names by the IFS's table of parameters.

These rules thus serve the GRIB files of other models too. The IFS's namelist has dfitool's keys.
"""

import re

import numpy as np

from dfitool.families.family import Family
from dfitool.states.conventions import StartTimeLimit, partners
from dfitool.states.quantities import is_direction
from dfitool.states.roles import FIELD_ROLE, Role, Use
from dfitool.states.variables import ALIAS, KIND_OF_FIELD, Variable

_GEOPOTENTIAL = 129
#: These parameters must not be averaged, although edition 1 marks many as instantaneous.
_PARAMETERS = {
    "is an accumulation": {
        *(8, 9, 20, 44, 45, 47, 50, 57, 58, 142, 143, 144, 145, 146, 147, 169, 175, 176, 177, 178),
        *(179, 180, 181, 182, 189, 195, 196, 197, 205, 208, 209, 210, 211, 212, 213, 228, 239, 240),
        *(3062, 3063, 228251, 228021, 228022, 228129, 228130, 228143, 228144),
        *(228080, 228081, 228082, 228205, 228216, 228228),
        *(19, 46, 48, 149, 150, 153, 154, 228242, 228243, 228252),
        # The tendencies and fluxes of the model's processes are summed from the run's start.
        *range(214, 228),
        *(241, 242, 249, 251, 252, 253, 254, 228134, 228136),
        *range(162100, 162142),
    },
    "is an extreme": {
        *(49, 51, 52, 55, 56, 121, 122, 123, 201, 202, 3015, 3016, 228026, 228027, 228028),
        *range(228222, 228228),
    },
    "is a mean over a time": {
        228004,
        228005,
        228006,
        228051,
        228053,
        228057,
        228058,
        228059,
        228060,
    },
    "is a category or a mask": {26, 29, 30, 43, 172, 260015, *range(260029, 260033)},
    "describes the orography": {74, 160, 161, 162, 163, 3008, 228002},
}
_CATEGORY_WORDS = re.compile(
    r"code table|categorical|\bmask\b|\b(soil|vegetation) type|land cover", re.IGNORECASE
)
#: ecCodes' name of a parameter says so if it is a total, in whichever table it stands.
_ACCUMULATION_WORDS = re.compile(r"\baccumulated\b|\btime.integrated\b", re.IGNORECASE)
_PERIOD_WORDS = re.compile(r"in the last \d* ?hour|since previous post", re.IGNORECASE)
_HEIGHTS = ("hsurf", "hhl", "orog")


class Ifs(Family):
    """All instantaneous fields are filtered, but for those that no average makes sense of."""

    name = "IFS"
    start_time_limit = StartTimeLimit("grib", 60, "OpenIFS reads a start only in whole minutes")
    needed_together = (partners(r"(\d+)u", r"(\d+)v"),)  # These are the winds at 10 m and the like.

    def role_of_field(self, variable: Variable) -> Role | None:
        """Return the role of a field of GRIB, by its parameter and its kind of step."""
        if not variable.text(KIND_OF_FIELD):
            return None
        if reason := _why_not_averaged(variable):
            return Role(Use.HELD, reason, varies=True, on_request=True)
        return FIELD_ROLE


def _why_not_averaged(variable: Variable) -> str | None:
    parameter = variable.attributes.get("GRIB_paramId")
    for reason, parameters in _PARAMETERS.items():
        if parameter in parameters:
            return reason
    if (step_type := variable.text("GRIB_stepType")) != "instant":
        return f"is taken over a time ({step_type})"
    if _ACCUMULATION_WORDS.search(variable.text("long_name")):
        return "is an accumulation"
    if _PERIOD_WORDS.search(variable.text("long_name")):
        return "is taken over a time"
    if _CATEGORY_WORDS.search(f"{variable.text('units')} {variable.text('long_name')}"):
        return "is a category or a mask"
    is_height = parameter == _GEOPOTENTIAL or variable.text(ALIAS) == "gh"
    if (is_height and _is_ground(variable)) or variable.text(ALIAS).lower() in _HEIGHTS:
        return "describes the orography"
    if is_direction(variable):
        return "is a direction, which jumps at north"
    return None


def _is_ground(variable: Variable) -> bool:
    """Return whether a field's only level is the surface, or the level that stands for it."""
    level_type = variable.text("GRIB_typeOfLevel")
    levels = variable.attributes.get("GRIB_level", ())
    return level_type == "surface" or (level_type == "hybrid" and set(np.ravel(levels)) <= {0, 1})
