"""This module reads every key of a message's grid section, and compares two such descriptions.

All keys must agree, except for those that are listed here as free to differ.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from dfitool.formats.levels.eccodes_library import Keys

EARTH, WIND_AXES = "shapeOfTheEarth", "uvRelativeToGrid"

#: These keys are free to differ, since they only say how the grid is written down.
_FREE_KEYS = re.compile(
    r"section\dLength|numberOfSection|numberOfOctectsForNumberOfPoints|\w*[pP]adding\w*|zeros?"
    r"|gridDefinitionTemplateNumber|dataRepresentationType"  # gridType stands for these,
    r"|basicAngleOfTheInitialProductionDomain|subdivisionsOfBasicAngle"  # degrees for these,
    r"|scale\w+Earth\w*|resolutionAndComponentFlags"  # and EARTH and WIND_AXES for these.
    r"|numberOfVerticalCoordinateValues|pvlLocation|pv"  # Edition 1 keeps its levels here.
)
#: On these types of grid, the axes point east and north.
UPRIGHT_TYPES = ("regular_ll", "regular_gg", "reduced_ll", "reduced_gg")

_DEGREES, _METRES = "InDegrees", "InMetres"
#: A length or an angle may differ by so much within an edition, and between the two editions.
_TOLERANCES = {_DEGREES: 1e-5, _METRES: 0.0}
_TOLERANCES_BETWEEN_EDITIONS = {_DEGREES: 2e-3, _METRES: 1.0}
#: The number N fixes Gaussian latitudes, and writers round them as they please.
_GAUSSIAN_LATITUDE_TOLERANCE = 1e-2


class KeyDifference(NamedTuple):
    """This is a key of ecCodes, with its value in each of two grids worded for a message."""

    key: str
    expected: str
    found: str


class GridDescription(NamedTuple):
    """A description holds the keys of a grid section, with angles and lengths in common units."""

    edition: int
    values: Mapping[str, Any]

    def differences(self, second: "GridDescription") -> Iterator[KeyDifference]:
        """Yield each key in which two grids differ. One that either leaves unsaid does not."""
        is_same_edition = self.edition == second.edition
        for key, expected in self.values.items():
            found = second.values.get(key)
            # Edition 1 cannot state the Earth that a model used.
            if found is None or (key == EARTH and not is_same_edition):
                continue
            if not _agree(key, expected, found, self._tolerance(key, is_same_edition)):
                yield _worded(key, expected, found)

    def _tolerance(self, key: str, is_same_edition: bool) -> float:
        if self.values["gridType"].endswith("_gg") and re.match(r"latitudeOf\w+GridPoint", key):
            return _GAUSSIAN_LATITUDE_TOLERANCE
        tolerances = _TOLERANCES if is_same_edition else _TOLERANCES_BETWEEN_EDITIONS
        return next((value for unit, value in tolerances.items() if key.endswith(unit)), 0.0)


def _agree(key: str, expected: Any, found: Any, tolerance: float) -> bool:
    if isinstance(expected, str) or isinstance(found, str) or np.ndim(expected) or np.ndim(found):
        return np.array_equal(expected, found)
    gap = expected - found
    if key.endswith(_DEGREES):
        gap = (gap + 180) % 360 - 180
    elif isinstance(expected, float) and not key.endswith(_METRES):
        tolerance = 1e-6 * abs(expected)  # The editions have different kinds of float.
    return bool(abs(gap) <= tolerance)


def _worded(key: str, expected: Any, found: Any) -> KeyDifference:
    """Return a difference that shows only the first unequal number of two lists."""
    if not (np.ndim(expected) or np.ndim(found)):
        return KeyDifference(key, str(expected), str(found))
    if np.size(expected) != np.size(found):
        return KeyDifference(key, f"{np.size(expected)} numbers", f"{np.size(found)} numbers")
    index = np.argmax(expected != found)
    return KeyDifference(f"{key}[{index}]", str(expected[index]), str(found[index]))


def describe_grid(keys: Keys, edition: int) -> GridDescription:
    """Return the whole description of the grid of an open message."""
    grid_type = keys.get("gridType", str, "unknown")
    names = [name for name in _stored_keys(keys, edition) if not _FREE_KEYS.fullmatch(name)]
    if grid_type not in UPRIGHT_TYPES:
        names.append(WIND_AXES)
    if grid_type in ("mercator", "polar_stereographic"):
        names.append("LaD")  # Edition 1 implies it, or has another name for it.
    values: dict[str, Any] = {"gridType": grid_type}
    for name in names:
        if (value := _value_in_common_units(keys, name)) is not None:
            values.update([value])
    if earth := _size_of_earth(keys):
        values[EARTH] = earth
    for key in _keys_without_effect(keys, grid_type):
        values.pop(key, None)
    return GridDescription(edition, values)


def _keys_without_effect(keys: Keys, grid_type: str) -> list[str]:
    """Return the keys that place no point on this grid, and that writers fill in as they please."""
    if grid_type == "lambert":
        return ["latitudeOfSouthernPoleInDegrees", "longitudeOfSouthernPoleInDegrees"]
    if grid_type == "reduced_gg" and keys.get("global", int):
        return ["longitudeOfLastGridPointInDegrees", "iDirectionIncrementInDegrees"]
    return []


def _stored_keys(keys: Keys, edition: int) -> list[str]:
    """Return the names of the keys that the grid section stores, in their order there."""
    codes = keys.codes
    first = "section2Length" if edition == 1 else "section3Length"
    names: list[str] = []
    iterator = codes.codes_keys_iterator_new(keys.handle)
    try:
        codes.codes_skip_computed(iterator)
        while codes.codes_keys_iterator_next(iterator):
            name = codes.codes_keys_iterator_get_name(iterator)
            if names and re.fullmatch(r"section\dLength", name):
                break
            if names or name == first:
                names.append(name)
    finally:
        codes.codes_keys_iterator_delete(iterator)
    return names


def _value_in_common_units(keys: Keys, name: str) -> tuple[str, Any] | None:
    """Return a key and its value, in degrees or metres if possible, or None if it is unsaid."""
    codes, handle = keys.codes, keys.handle
    spellings = (name + _DEGREES, name + _METRES, name)
    key = next((key for key in spellings if codes.codes_is_defined(handle, key)), None)
    if key is None:
        return None
    try:
        if codes.codes_get_native_type(handle, key) not in (int, float):
            return key, keys.get(key)
        if codes.codes_get_size(handle, key) != 1:
            return key, keys.array(key)
        value = codes.codes_get(handle, key)
    except codes.CodesInternalError:
        return None  # It is a blank, such as reserved bytes.
    is_missing = value in (codes.CODES_MISSING_DOUBLE, codes.CODES_MISSING_LONG)
    if is_missing and "Increment" in key:
        return None  # The corners imply it.
    return key, "missing" if is_missing else value


def _size_of_earth(keys: Keys) -> str:
    """Return the Earth's radius or axes in words, since several codes stand for the same size."""
    if keys.get(EARTH, int) is None:
        return ""
    is_oblate = keys.get("earthIsOblate", int)
    names = ("earthMajorAxisInMetres", "earthMinorAxisInMetres") if is_oblate else ("radius",)
    try:
        sizes = [keys.get(name, float) for name in names]
    except keys.codes.CodesInternalError:
        sizes = [None]
    if None in sizes:
        return f"code {keys.get(EARTH, int)}"
    return " by ".join(f"{size:.0f} m" for size in sizes)
