"""Names for the variables of a series: short names, with what tells apart those that share one."""

import re
from collections.abc import Iterable
from typing import Any

from dfitool.formats.grib.identity import Kind

#: Of the variables that share a short name, the first in this order keeps it.
_LEVEL_TYPES = ("hybrid", "generalVerticalLayer", "generalVertical", "isobaricInhPa")


def variable_names(kinds: Iterable[Kind]) -> dict[Kind, str]:
    def rank(kind: Kind) -> tuple[Any, ...]:
        is_minor = [kind.level_type != level_type for level_type in _LEVEL_TYPES]
        return kind.step_type != "instant", is_minor, kind.grid[0] != "sh", kind

    names: dict[Kind, str] = {}
    firsts: dict[str, Kind] = {}
    taken = {"time", "lat", "lon", "x", "y", "m", "n", "point", "hyai", "hybi"}
    for kind in sorted(kinds, key=rank):
        first = firsts.setdefault(kind.short_name, kind)
        parts = [
            own for own, theirs in zip(_traits(kind), _traits(first), strict=True) if own != theirs
        ]
        name = re.sub(r"[^\w.+-]", "_", "_".join([kind.short_name, *filter(None, parts)]))
        while name in taken:
            name += f"_{kind.parameter}"
        taken.add(name)
        names[kind] = name
    return names


def _traits(kind: Kind) -> tuple[str, ...]:
    qualifiers = "_".join(f"{key}{value}" for key, value in kind.qualifiers)
    return kind.level_type, kind.step_type, kind.grid[0], qualifiers
