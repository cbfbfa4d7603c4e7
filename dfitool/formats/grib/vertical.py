"""This module reads what defines a message's level, beyond the level's type and its number."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np

from dfitool.formats.levels.eccodes_library import Keys

#: A definition has keys of ecCodes with their values. "pv" holds the vertical coefficients.
Definition: TypeAlias = Mapping[str, Any]

#: Levels whose type begins so mean the same in any model, whatever coefficients come with them.
_UNIVERSAL_TYPES = (
    *("surface", "meanSea", "isobaric", "height", "theta", "potentialVorticity", "depth", "soil"),
    *("entire", "atmosphere", "nominalTop", "tropopause", "maxWind", "cloud"),
)
_GRID_KEYS = ("nlev", "numberOfVGridUsed", "uuidOfVGrid")  # these stand in the coefficients' place
#: These keys describe a level whose type has no name.
_SURFACE_KEYS = {
    1: ("indicatorOfTypeOfLevel",),
    2: ("typeOfFirstFixedSurface", "typeOfSecondFixedSurface", "bottomLevel"),
}
_COEFFICIENTS_OF_ONE_LEVEL = 2  # its A and its B
_TOLERANCE = 2e-6  # by which the floats of the two editions may differ

_NO_DEFINITION: Definition = {}


class Definitions:
    """This reads definitions, and gives like ones a single instance, starting from the `known`."""

    def __init__(self, known: Iterable[Definition]) -> None:
        self._known = list({id(definition): definition for definition in known}.values())

    def read(self, keys: Keys, edition: int, level_type: str) -> Definition:
        """Return the definition of the level of an open message."""
        if level_type.startswith(_UNIVERSAL_TYPES):
            return _NO_DEFINITION
        found = _definition(keys, edition, level_type)
        for known in self._known:
            if differing_key(known, found) is None:
                return known
        self._known.append(found)
        return found


def _definition(keys: Keys, edition: int, level_type: str) -> Definition:
    found: dict[str, Any] = {}
    if level_type == "unknown":
        found |= {key: keys.get(key, float) for key in _SURFACE_KEYS[edition]}
    if keys.get("uuidOfVGrid") is not None:
        found |= {key: keys.get(key) for key in _GRID_KEYS}
    elif count := keys.get("NV", int):
        found |= {"NV": count, "pv": tuple(keys.array("pv").tolist())}
    return {key: value for key, value in found.items() if value is not None}


def differing_key(first: Definition, second: Definition) -> str | None:
    """Return the first key that two definitions do not agree on, or None if they are alike."""
    for key in {**first, **second}:
        expected, found = first.get(key), second.get(key)
        if expected == found:
            continue
        if not (isinstance(expected, tuple) and isinstance(found, tuple)):
            return key
        if not np.allclose(expected, found, rtol=_TOLERANCE, atol=0):
            return key
    return None


def is_shared_by_levels(definition: Definition, level_type: str) -> bool:
    """Return whether a definition is that of a whole vertical grid, and not of one level."""
    is_of_one_level = "NV" in definition and definition["NV"] <= _COEFFICIENTS_OF_ONE_LEVEL
    return level_type != "unknown" and not is_of_one_level


def top_and_bottom(keys: Keys, edition: int, level_type: str) -> tuple[float, float]:
    """Return the bounds of a layer, or one level twice. Pressure levels are always in hPa."""
    level = keys.get("level", float, 0.0)
    if edition == 2 and level_type == "isobaricInhPa":
        level = _stored_hectopascals(keys)  # the key "level" is rounded
    elif keys.get("typeOfLevel") == "isobaricInPa":
        level /= 100
    if "Layer" in level_type:
        return keys.get("topLevel", float, level), keys.get("bottomLevel", float, level)
    return level, level


def _stored_hectopascals(keys: Keys) -> float:
    """Return the pressure of a level of edition 2. As in ecCodes, a missing number counts as 0."""
    exponent, value = (
        0 if keys.is_missing(key) else keys.get(key, int, 0)
        for key in ("scaleFactorOfFirstFixedSurface", "scaledValueOfFirstFixedSurface")
    )
    return float(value / 10 ** (exponent + 2))
