"""FV3 is the cubed-sphere core of the UFS. It writes its files through the FMS library."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dfitool.families.family import Family
from dfitool.states.conventions import in_any_case
from dfitool.states.variables import Variable

_TILE_IN_NAME = re.compile(r"[._]tile(\d+)\b")


class Fv3(Family):
    """FV3 writes a file for each face of the cube, or for each process."""

    name = "FV3"
    x_dimensions = in_any_case(r"grid_x[tu]?")
    y_dimensions = in_any_case(r"grid_y[tv]?")
    domain_attributes = re.compile(r"grid_tile(_name|_number|_id)?")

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
