"""Roles by the conventions of CF and WRF, for files whose variables may be anything."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from dfitool.states.roles import FIELD_ROLE, GRID_ROLE, TIME_ROLE, Role, Use
from dfitool.states.time_axis import TimeAxis
from dfitool.states.variables import Variable, find, short


def _names(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


_POINTING_ATTRIBUTES = ("coordinates", "bounds", "grid_mapping", "cell_measures")
_STATE_TERMS = ("ps", "eta", "zsurf")  # the terms of a vertical coordinate that the model predicts
_GRID_STANDARD_NAMES = _names(
    r"(grid_)?(lat|long)itude|projection_[xy]_coordinate|cell_area|realization"
)
_LATITUDE = _names(r"x?lat|latitude|lat(cell|edge|vertex)"), _names(r"degrees?_?(north|n)")
_LONGITUDE = _names(r"lon|xlong|longitude|lon(cell|edge|vertex)"), _names(r"degrees?_?(east|e)")
_LEVEL_NAMES = _names(r"\w*lev(el)?|height|depth|pressure")
_LEVEL_TABLES = _names(r"hy[ab][im]|vct(_[ab])?|[ab]k|gw|p0")
_CUSTOMARY_NAMES = _names(r"crs|areacell[ao]?|cell_area|\w+_b(ou)?nds")
_AREA_UNITS = _names(r"|([kc]?m|met(er|re)s?|rad(ians?)?) ?(\^|\*\*)?2|sr|steradians?|square.*")
_WRF_GRID = re.compile(
    r"XL(AT|ONG)(_\w)?|CLAT|MAPFAC_\w+|MF_VX_INV|M(AX|IN)_MS[TF]F?\w*|ZN[UW]|R?DNW?|FN[MP]|C[1-4][HF]"
    r"|CF[123N]|CFN1|D?ZS|P_TOP|RD[XY]|[FE]|(SIN|COS)ALPHA|AREA2D|DX2D|ZETATOP|RESM"
)

_FLAG_STANDARD_NAMES = _names(r".*(_binary_mask|_flag)|(area|soil)_type")
_CATEGORIES = _names(r"lu_index|xland|la(nd|ke)mask|isltyp|ivgtyp|sc[tb]_dom|(soil|veg|slope)cat")
_WRF_CATEGORIES = re.compile(r"SEAICE|XICEM?|SNOWC|LANDSEA|NEST_POS|UTYPE_URB\w*|\w+_(MASK|FLAG)")
_WRF_CATEGORY_WORDS = _names(r"(?!.*fraction).*\b(category|flag|mask)\b.*")
#: What WRF empties into a counter, by the global attribute that gives the bucket's size.
_WRF_BUCKETS = {
    "BUCKET_MM": _names(r"(i_)?rainn?c"),
    "BUCKET_J": _names(r"(i_)?ac[sl]w(up|dn)[tb]c?"),
}
_WRF_EMPTIED = re.compile(r"(PREC|SNOW|GRAUPEL)_ACC_N?C")  # every prec_acc_dt
_ANGLE_UNITS = _names(
    r"((arc_?|angular_)?deg(rees?|s)?|°|rad(ians?)?)\.?"
    # Any remark may follow, such as "true" or "(0-360)", but no temperature and no rate.
    r"([-_ (\[,]+(?![ckf]\b|celsius|kelvin|fahr|per\b|.*(/|[a-z](\^|\*\*)?-\d))\w.*)?"
)
_DIRECTION_NAMES = _names(
    r"(?!.*spr)(.*(dir|azim|heading|bearing).*|(m|p)?wd(_?\d+m?|_.*)?|dd(_?\d+m?)?|md(ww|ts)|vmdr.*)"
)


def assign_roles(
    variables: Mapping[str, Variable], attributes: Mapping[str, Any], time: TimeAxis, records: int
) -> dict[str, Role]:
    """`attributes` are the file's global ones."""
    on_axis = {n for n, v in variables.items() if not set(time.dimensions).isdisjoint(v.dimensions)}
    pointed_to = {
        target.name
        for variable in variables.values()
        for name in _names_pointed_to(variable)
        if (target := find(variables, name, variable))
    }
    has_data_on_axis = bool(on_axis - {*time.names})
    roles = {}
    for name, variable in variables.items():
        varies = name in on_axis
        may_vary = varies or records <= 1
        if name in time.names:
            roles[name] = TIME_ROLE._replace(varies=varies)
        elif _declares_the_grid(variable) or _is_wavenumber(variable, variables):
            roles[name] = GRID_ROLE._replace(varies=varies)
        elif _is_named_like_the_grid(variable, varies, has_data_on_axis):
            roles[name] = Role(
                Use.GRID, "is by its name a coordinate or a part of the grid", varies, may_vary
            )
        elif name in pointed_to:
            is_like_a_field = varies and variable.is_real and len(variable.shape) > 2
            reason = "is named as a coordinate of other variables"
            roles[name] = Role(Use.GRID, reason, varies, may_vary, is_like_a_field)

    # Under a scalar time nothing says which data vary, so all may.
    data = [variable for name, variable in variables.items() if name not in roles]
    all_vary = records <= 1 and not any(v.is_real and v.name in on_axis for v in data)
    for variable in data:
        varies = all_vary or variable.name in on_axis
        roles[variable.name] = _role_of_data(variable, varies, variables, attributes, time)
    return {name: roles[name] for name in variables}


def _role_of_data(
    variable: Variable,
    varies: bool,
    variables: Mapping[str, Variable],
    attributes: Mapping[str, Any],
    time: TimeAxis,
) -> Role:
    sizes = dict(zip(variable.dimensions, variable.shape, strict=True))
    across = {name: size for name, size in sizes.items() if name not in time.dimensions}
    if not varies:
        for name, size in across.items():
            is_clock = name in time.others
            if size > 1 and (is_clock or short(name).lower() == "time"):
                return Role(Use.OTHER, f"lies on another time axis, {name}", False, False, True)
        return Role(Use.OTHER, "has no time axis, so it does not vary within its file", False)
    if not variable.is_real:
        return Role(Use.OTHER, "holds integers or text, which cannot be averaged", True)
    if 0 in across.values():
        return Role(Use.OTHER, "is empty", True)
    if reason := _why_not_averaged(variable, variables, attributes):
        return Role(Use.HELD, reason, True, on_request=True)
    return FIELD_ROLE._replace(reason="is a complex field") if variable.is_complex else FIELD_ROLE


def _why_not_averaged(
    variable: Variable, variables: Mapping[str, Variable], attributes: Mapping[str, Any]
) -> str:
    name = variable.short_name
    has_flags = any(f"flag_{key}" in variable.attributes for key in ("values", "masks", "meanings"))
    if has_flags or _FLAG_STANDARD_NAMES.fullmatch(variable.text("standard_name")):
        return "holds flags"
    if _CATEGORIES.fullmatch(name) or _is_wrf_category(variable, attributes):
        return "is a category or a mask"
    if _WRF_EMPTIED.fullmatch(name) or _is_bucketed(variable, variables, attributes):
        return "is an accumulation that is emptied like a bucket"
    return "is a direction, which jumps at north" if is_direction(variable) else ""


def _is_wrf_category(variable: Variable, attributes: Mapping[str, Any]) -> bool:
    if "MemoryOrder" not in variable.attributes and "WRF" not in str(attributes.get("TITLE")):
        return False
    return bool(_WRF_CATEGORIES.fullmatch(variable.short_name)) or (
        variable.text("units").lower() in ("", "-", "flag", "category", "none")
        and bool(_WRF_CATEGORY_WORDS.fullmatch(variable.text("description")))
    )


def _is_bucketed(
    variable: Variable, variables: Mapping[str, Variable], attributes: Mapping[str, Any]
) -> bool:
    """WRF may write the counters even with buckets off, and MPAS states no size for them."""
    name = variable.short_name
    for key, names in _WRF_BUCKETS.items():
        if names.fullmatch(name):
            size = np.ravel(attributes.get(key, ""))
            if size.dtype.kind in "fiu":
                return bool(np.any(size > 0))
            return any(find(variables, prefix + name, variable) for prefix in ("I_", "i_"))
    return False


def is_direction(variable: Variable) -> bool:
    units = variable.text("units")
    is_angle = bool(_ANGLE_UNITS.fullmatch(units))
    if {"direction", "azimuth"} & set(variable.text("standard_name").split("_")):
        return is_angle or not re.search(r"-\d|/", units)  # and no velocity, or rate of turning
    described = f"{variable.text('long_name')} {variable.text('description')}".lower()
    return is_angle and bool(
        _DIRECTION_NAMES.fullmatch(variable.short_name) or re.search(r"\bdirection\b", described)
    )


def _declares_the_grid(variable: Variable) -> bool:
    units = variable.text("units")
    is_in_degrees = any(pattern.fullmatch(units) for _, pattern in (_LATITUDE, _LONGITUDE))
    return (
        variable.is_coordinate
        or (is_in_degrees and not is_direction(variable))
        or variable.text("axis") in ("X", "Y", "Z", "T")
        or bool(_GRID_STANDARD_NAMES.fullmatch(variable.text("standard_name")))
        or "grid_mapping_name" in variable.attributes
    )


def _is_wavenumber(variable: Variable, variables: Mapping[str, Variable]) -> bool:
    """The bi-Fourier layout has the two, m and n."""
    if variable.short_name not in ("m", "n"):
        return False
    pair = (find(variables, name, variable) for name in "mn")
    return all(v and v.dtype.kind in "iu" and v.dimensions == variable.dimensions for v in pair)


def _is_named_like_the_grid(variable: Variable, has_time_axis: bool, others_have: bool) -> bool:
    name = variable.short_name
    if name.lower() == "area":  # also that of sea ice, or of a fire
        is_plain = not has_time_axis and variable.text("standard_name") in ("", "area")
        return is_plain and (others_have or has_units_of_area(variable))
    return (
        any(names.fullmatch(name) for names in (_LATITUDE[0], _LONGITUDE[0], _CUSTOMARY_NAMES))
        or (len(variable.shape) <= 2 and bool(_LEVEL_TABLES.fullmatch(name)))
        or ("MemoryOrder" in variable.attributes and bool(_WRF_GRID.fullmatch(name)))
    )


def has_units_of_area(variable: Variable) -> bool:
    """Or none."""
    return bool(_AREA_UNITS.fullmatch(variable.text("units")))


def _names_pointed_to(variable: Variable) -> Iterator[str]:
    for attribute in _POINTING_ATTRIBUTES:
        yield from (word for word in variable.text(attribute).split() if not word.endswith(":"))
    for term, name in re.findall(r"(\w+):\s*(\S+)", variable.text("formula_terms")):
        if term.lower() not in _STATE_TERMS:
            yield name


def _is_degrees(variable: Variable, standard_name: str, patterns: tuple[Any, Any]) -> bool:
    names, units = patterns
    is_marked = variable.text("standard_name") == standard_name
    return is_marked or bool(
        names.fullmatch(variable.short_name) or units.fullmatch(variable.text("units"))
    )


def is_latitude(variable: Variable) -> bool:
    return _is_degrees(variable, "latitude", _LATITUDE)


def is_longitude(variable: Variable) -> bool:
    return _is_degrees(variable, "longitude", _LONGITUDE)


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


def is_orography(variable: Variable) -> bool:
    return variable.short_name.lower() in ("zs", "geosp", "orog", "orography") or variable.text(
        "standard_name"
    ) in ("surface_geopotential", "surface_altitude")


def is_mean_wind(variable: Variable) -> bool:
    """On a limited area vorticity and divergence cannot hold it, so it is stored beside them."""
    return variable.short_name in ("u_mean", "v_mean")
