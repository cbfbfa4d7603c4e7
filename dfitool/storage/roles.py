"""Which variables describe the grid, and so are never filtered or zeroed."""

import re
from collections.abc import Iterator, Mapping

from dfitool.storage.variables import Variable, find

LATITUDE_UNITS = re.compile(r"degrees?_?(north|n)", re.IGNORECASE)
LONGITUDE_UNITS = re.compile(r"degrees?_?(east|e)", re.IGNORECASE)

_POINTING_ATTRIBUTES = ("coordinates", "bounds", "grid_mapping", "cell_measures")
_STATE_TERMS = ("ps", "eta", "zsurf")  # the terms of a vertical coordinate that the model predicts
_STANDARD_NAMES = (
    "latitude",
    "longitude",
    "grid_latitude",
    "grid_longitude",
    "projection_x_coordinate",
    "projection_y_coordinate",
    "cell_area",
    "realization",
)
_LEVEL_NAMES = re.compile(r"\w*lev(el)?|height|depth|pressure", re.IGNORECASE)
_LEVEL_TABLES = re.compile(r"hy[ab][im]|vct(_[ab])?|[ab]k|gw|p0", re.IGNORECASE)
_CUSTOMARY_NAMES = re.compile(r"crs|area|areacell[ao]?|cell_area|\w+_b(ou)?nds", re.IGNORECASE)
_LATITUDE_NAMES = re.compile(r"x?lat|latitude|lat(cell|edge|vertex)", re.IGNORECASE)
_LONGITUDE_NAMES = re.compile(r"lon|xlong|longitude|lon(cell|edge|vertex)", re.IGNORECASE)
_WRF_NAMES = re.compile(
    r"XL(AT|ONG)(_\w)?|CLAT|MAPFAC_\w+|MF_VX_INV|M(AX|IN)_MS[TF]F?\w*|ZN[UW]|R?DNW?|FN[MP]|C[1-4][HF]"
    r"|CF[123N]|CFN1|D?ZS|P_TOP|RD[XY]|[FE]|(SIN|COS)ALPHA|AREA2D|DX2D|ZETATOP|RESM"
)


def is_latitude(variable: Variable) -> bool:
    named = bool(_LATITUDE_NAMES.fullmatch(variable.short_name))
    marked = variable.text("standard_name") == "latitude"
    return named or marked or bool(LATITUDE_UNITS.fullmatch(variable.text("units")))


def is_longitude(variable: Variable) -> bool:
    named = bool(_LONGITUDE_NAMES.fullmatch(variable.short_name))
    marked = variable.text("standard_name") == "longitude"
    return named or marked or bool(LONGITUDE_UNITS.fullmatch(variable.text("units")))


def is_vertical(variable: Variable) -> bool:
    return (
        variable.text("axis") == "Z"
        or bool(variable.text("positive"))
        or variable.text("units") in ("Pa", "hPa", "mb", "mbar", "millibars")
        or bool(_LEVEL_NAMES.fullmatch(variable.short_name))
    )


def is_fixed_in_time(variable: Variable, rank: int) -> bool:
    """Whether a description that is stored for each time, with `rank` other axes, must not change.

    The pressure or height of each point may. The grid and the list of levels may not.
    """
    if is_latitude(variable) or is_longitude(variable):
        return True
    return variable.is_numeric and (rank == 1 or (rank == 0 and is_vertical(variable)))


def grid_descriptions(variables: Mapping[str, Variable]) -> frozenset[str]:
    """Coordinates, bounds, map projections, cell areas and level coefficients."""
    names = {variable.name for variable in variables.values() if describes_itself(variable)}
    for variable in variables.values():
        found = (find(variables, name, variable) for name in _names_pointed_to(variable))
        names.update(target.name for target in found if target)
    return frozenset(names)


def describes_itself(variable: Variable) -> bool:
    is_wrf = "MemoryOrder" in variable.attributes
    return (
        variable.is_coordinate
        or is_latitude(variable)
        or is_longitude(variable)
        or variable.text("axis") in ("X", "Y", "Z", "T")
        or variable.text("standard_name") in _STANDARD_NAMES
        or "grid_mapping_name" in variable.attributes
        or bool(_CUSTOMARY_NAMES.fullmatch(variable.short_name))
        or (len(variable.shape) <= 2 and bool(_LEVEL_TABLES.fullmatch(variable.short_name)))
        or (is_wrf and bool(_WRF_NAMES.fullmatch(variable.short_name)))
        or (variable.short_name in ("m", "n") and variable.dtype.kind in "iu")
    )


def _names_pointed_to(variable: Variable) -> Iterator[str]:
    for attribute in _POINTING_ATTRIBUTES:
        yield from (word for word in variable.text(attribute).split() if not word.endswith(":"))
    for term, name in re.findall(r"(\w+):\s*(\S+)", variable.text("formula_terms")):
        if term.lower() not in _STATE_TERMS:
            yield name
