"""Names for the variables of a series: short names, with what tells apart those that share one."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from dfitool.formats.grib.identity import Kind
from dfitool.states.header import Header
from dfitool.states.variables import ALIAS, KIND_OF_FIELD

#: Of the variables that share a short name, the first in this order keeps it.
_LEVEL_TYPES = ("hybrid", "generalVerticalLayer", "generalVertical", "isobaricInhPa")


def variable_names(kinds: Iterable[Kind], earlier: Sequence[Header]) -> dict[Kind, str]:
    """A name depends on what else a file holds, so the `earlier` inputs' names come first."""

    def rank(kind: Kind) -> tuple[Any, ...]:
        is_minor = [kind.level_type != level_type for level_type in _LEVEL_TYPES]
        return kind.step_type != "instant", is_minor, kind.grid[0] != "sh", kind

    variables = {name: v for header in earlier for name, v in header.variables.items()}
    known = {
        name: (v.text(ALIAS), v.text("GRIB_stepType"), v.text(KIND_OF_FIELD))
        for name, v in variables.items()
        if v.text(KIND_OF_FIELD)
    }
    names: dict[Kind, str] = {}
    firsts = {short: _traits(step, rest) for short, step, rest in reversed(known.values())}
    taken = {"time", "lat", "lon", "x", "y", "m", "n", "point", "hyai", "hybi", *known}
    for kind in sorted(kinds, key=rank):
        identity = kind.short_name, kind.step_type, kind.traits
        if same := next((name for name, own in known.items() if own == identity), None):
            names[kind] = same
            del known[same]
            continue
        traits = _traits(kind.step_type, kind.traits)
        first = firsts.setdefault(kind.short_name, traits)
        parts = [own for own, theirs in zip(traits, first, strict=True) if own != theirs]
        name = re.sub(r"[^\w.+-]", "_", "_".join([kind.short_name, *filter(None, parts)]))
        while name in taken:
            name += f"_{kind.parameter}"
        taken.add(name)
        names[kind] = name
    return names


def _traits(step_type: str, others: str) -> tuple[str, ...]:
    """In the order in which they end a name."""
    level_type, grid_type, *qualifiers = [*others.split(" ", 2), "", ""]
    return level_type, step_type, grid_type, qualifiers[0].replace("=", "")
