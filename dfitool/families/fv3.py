"""FV3 is the cubed-sphere core of the UFS. It writes its files through the FMS library."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dfitool.families.family import Family
from dfitool.states.conventions import in_any_case
from dfitool.states.variables import Variable, short

_TILE_IN_NAME = re.compile(r"[._]tile(\d+)\b")
#: These names of the UFS's physics mean a mask or a category in any file.
_CATEGORIES = in_any_case(r"sli?msk\w*|srflag|scolor|(sotyp|vgtyp|sltyp|[vs]type)sfc|sotyp|vgtyp")
#: Other models may mean a quantity by these. The last two count layers of snow.
_CATEGORIES_ON_FMS_AXES = in_any_case(r"[vs]type|slope|sltyp|land|flfr|snowxy|lake_snl2d")
_FMS_AXES = re.compile(r"[xy]axis_\d+|grid_[xy]t")


class Fv3(Family):
    """FV3 writes a file for each face of the cube, or for each process."""

    name = "FV3"
    x_dimensions = in_any_case(r"grid_x[tu]?")
    y_dimensions = in_any_case(r"grid_y[tv]?")
    # A history file gives its hybrid levels and its projection as global attributes.
    domain_attributes = re.compile(r"grid_tile(_name|_number|_id)?|[ab]k|cen_l(at|on)|stdlat[12]")

    def why_not_averaged(
        self, variable: Variable, variables: Mapping[str, Variable], attributes: Mapping[str, Any]
    ) -> str | None:
        """Return a reason for the surface's masks and categories, which are stored as reals."""
        name = variable.short_name
        if _CATEGORIES.fullmatch(name):
            return "is a category or a mask"
        if _CATEGORIES_ON_FMS_AXES.fullmatch(name):
            is_on_fms_axes = any(_FMS_AXES.fullmatch(short(axis)) for axis in variable.dimensions)
            if is_on_fms_axes or any(map(_CATEGORIES.fullmatch, variables)):
                return "is a category or a mask"
        return None

    def domain_marks(
        self, path: Path, variables: Mapping[str, Variable], attributes: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Return the part of each axis that a file holds, and the tile in its name."""
        marks = {
            f"the domain_decomposition of {name}": variable.attributes["domain_decomposition"]
            for name, variable in variables.items()
            if variable.attributes.get("domain_decomposition") is not None
        }
        # A restart file says nothing of its tile but in its name.
        if tile := _TILE_IN_NAME.search(f"{attributes.get('filename', '')} {path.name}"):
            marks["the tile in the file's name"] = tile[1]
        return marks
