"""This module compares the attributes of two variables, and lists those that are free to differ.

An attribute that only one of the two states is taken to hold for both, since tools add and drop
attributes freely. The parameters of a map projection are the exception.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dfitool.states.conventions import in_any_case
from dfitool.states.variables import KIND_OF_FIELD, Variable

#: These describe the very numbers of an input. FV3 and MOM stop if a checksum is wrong.
OF_THE_VALUES = in_any_case(
    r"(\w+_)?(checksum|chksum|md5(sum)?|sha\d+(sum)?|crc32)|(actual|data)_(range|(min|max)(imum)?)"
    r"|(grib_)?(minimum|maximum)|min|max|statistics_\w+"
)
#: These say how numbers were rounded, which a copy keeps and a sum undoes.
OF_THE_ROUNDING = in_any_case(r"_?quantiz\w+|\w+_significant_(digit|bit)s?")

_OF_THE_STORAGE = in_any_case(
    r"_.*|scale_factor|add_offset|.*(missing|fill_?val|pack|compress|chunk|precision).*"
    r"|valid_\w+|v(min|max)|(\w+_)?(range|min|max|mean)|(min|max)(imum)?_?val(ue)?|dtype|fieldtype"
    r"|fa_kind"  # Whether a field is spectral shows in its shape.
)
_FOR_THE_READER = in_any_case(
    r"(long|short|original|orig|display|var)_?\w*name|name|title|desc(ription)?|comments?|notes?"
    r"|.*history|original_\w+|source\w*|references?|institution|contact|\w*version|.*(uu|tracking_)id"
    r"|formula|colou?r\w*|coverage_content_type|associated_files|field|level_of|\w+_op_ncl"
)
_OF_THE_TIME = in_any_case(
    r"(.*_)?(time|date|datetime|timestamp|step|timestep|forecast|fcst|lead|cycle|created)s?(_.*)?"
    r"|(valid|ref|init|start|end|base|lead)(time|date)|interval_(write|operation)"
)
#: The units are compared by their meaning, and the rest by the variables that they name.
_COMPARED_ELSEWHERE = in_any_case(
    r"units|coordinates|bounds|edges|grid_mapping|formula_terms|cell_measures|ancillary_variables"
)
#: Converters from GRIB copy these keys, in which an analysis or another edition differs.
_OF_THE_GRIB_MESSAGE = in_any_case(
    r"grib[12]?_(.*(date|time|name|process|edition|cent(re|er)|table|description).*|datatype|units"
    r"|(start|end)?step(range|units)?|totalnumber|bitspervalue|nv|variable_id)"
)
_FREE_TO_DIFFER = (
    OF_THE_VALUES,
    OF_THE_ROUNDING,
    _OF_THE_STORAGE,
    _FOR_THE_READER,
    _OF_THE_TIME,
    _COMPARED_ELSEWHERE,
    _OF_THE_GRIB_MESSAGE,
)
#: Where dfitool read the GRIB itself, these stand for all other keys, in either edition.
_GRIB_IDENTITY = (KIND_OF_FIELD, "GRIB_level", "GRIB_bottomLevel", "GRIB_number")
#: A projection that leaves these out lies on some usual earth.
_FIGURE_OF_THE_EARTH = re.compile(r"earth_radius|semi_m(aj|in)or_axis|inverse_flattening")
#: CDO writes the standard names on the left in place of those on the right, or the reverse.
_STANDARD_NAME_ALIASES = {
    "hybrid_sigma_pressure": "atmosphere_hybrid_sigma_pressure_coordinate",
    "pressure": "air_pressure",
}


class Difference(NamedTuple):
    """A difference names a property, and gives its text in each of two files."""

    what: str
    expected: str
    found: str


def numbers_differ(first: Any, second: Any) -> bool:
    """Return whether two attributes are both numeric, and differ by more than a millionth."""
    first, second = np.ravel(first), np.ravel(second)
    if first.dtype.kind not in "fiu" or second.dtype.kind not in "fiu":
        return False
    if first.shape != second.shape:
        return True
    if (first == second).all():  # This is the usual case, and far quicker to tell.
        return False
    return not np.allclose(first, second, rtol=1e-6, atol=0, equal_nan=True)


def attribute_differences(expected: Variable, found: Variable) -> Iterator[Difference]:
    """Yield each attribute in which two variables differ, unless it is free to."""
    if expected is found:
        return
    have_kinds = KIND_OF_FIELD in expected.attributes and KIND_OF_FIELD in found.attributes
    for key, value in expected.attributes.items():
        if key not in found.attributes or _is_free(key, have_kinds):
            continue
        if _contradict(key, value, found.attributes[key]):
            what = "kind" if key == KIND_OF_FIELD else key
            yield Difference(what, _shown(key, value), _shown(key, found.attributes[key]))
    if is_projection(expected) and is_projection(found):
        for key in _lone_parameters(expected, found):
            yield Difference(key, str(expected.attributes[key]), "absent")
        for key in _lone_parameters(found, expected):
            yield Difference(key, "absent", str(found.attributes[key]))


def is_projection(variable: Variable) -> bool:
    """Return whether a variable is a grid mapping, which says all in its attributes."""
    return "grid_mapping_name" in variable.attributes


@lru_cache(maxsize=1024)
def _is_free(key: str, have_kinds: bool) -> bool:
    if have_kinds and key.startswith("GRIB_"):
        return key not in _GRIB_IDENTITY
    return any(pattern.fullmatch(key) for pattern in _FREE_TO_DIFFER)


def _contradict(key: str, first: Any, second: Any) -> bool:
    """Return whether two values of the attribute `key` mean different things."""
    if not (isinstance(first, str) or isinstance(second, str)):
        return numbers_differ(first, second) or (isinstance(first, list) and first != second)
    first, second = _plain(first), _plain(second)
    if first == second or {first, second} & {"", "unknown"}:
        return False
    if key == "cell_methods":
        methods = _first_methods(second)
        return any(methods.get(axis, way) != way for axis, way in _first_methods(first).items())
    if key == "standard_name":
        first, second = (_STANDARD_NAME_ALIASES.get(name, name) for name in (first, second))
    try:
        return numbers_differ(float(first), float(second))
    except ValueError:
        return bool(first.replace(" ", "") != second.replace(" ", ""))


def _plain(value: Any) -> str:
    """Return a value as text in lower case, without padding or runs of blanks."""
    return " ".join(str(value).replace("\0", " ").lower().split())


def _first_methods(cell_methods: str) -> dict[str, str]:
    """Return the first method of each axis. NCO adds another when it drops an axis."""
    without_remarks = re.sub(r"\(.*?\)", "", cell_methods)
    methods: dict[str, str] = {}
    for axes, method in re.findall(r"((?:\w+: ?)+)(\w+)", without_remarks):
        for axis in re.findall(r"\w+", axes):
            methods.setdefault(axis, method)
    return methods


def _shown(key: str, value: Any) -> str:
    return repr(value) if isinstance(value, str) and key != KIND_OF_FIELD else str(value)


def _lone_parameters(projection: Variable, counterpart: Variable) -> list[str]:
    """Return the parameters of a projection that its counterpart lacks, unless they are zero."""
    return [
        key
        for key, value in projection.attributes.items()
        if key not in counterpart.attributes
        and not (_is_free(key, False) or _FIGURE_OF_THE_EARTH.fullmatch(key))
        and numbers_differ(value, 0)
    ]
