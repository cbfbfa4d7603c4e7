"""Names for the variables of a series: short names, with what tells apart those that share one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from dfitool.errors import DfiError
from dfitool.formats.grib.grids import GribGrid
from dfitool.formats.grib.identity import Kind
from dfitool.states.header import Header
from dfitool.states.variables import ALIAS, KIND_OF_FIELD

#: Of the variables that share a short name, the first in this order keeps it.
_LEVEL_TYPES = ("hybrid", "generalVerticalLayer", "generalVertical", "isobaricInhPa")


class _Identity(NamedTuple):
    short_name: str
    parameter: Any
    step_type: str
    traits: str

    def may_be(self, other: "_Identity") -> bool:
        """Some traits are looked for only in a file that needs them to tell messages apart."""
        own, theirs = set(self.traits.split()), set(other.traits.split())
        return self[:3] == other[:3] and (own < theirs or theirs < own)


def variable_names(kinds: Iterable[Kind], earlier: Sequence[Header]) -> dict[Kind, str]:
    """A name depends on what else a file holds, so the `earlier` inputs' names come first."""

    def rank(kind: Kind) -> tuple[Any, ...]:
        is_minor = [kind.level_type != level_type for level_type in _LEVEL_TYPES]
        return kind.step_type != "instant", is_minor, kind.grid[0] != "sh", kind

    variables = {name: v for header in earlier for name, v in header.variables.items()}
    known = {
        name: _Identity(
            v.text(ALIAS),
            v.attributes.get("GRIB_paramId"),
            v.text("GRIB_stepType"),
            v.text(KIND_OF_FIELD),
        )
        for name, v in variables.items()
        if v.text(KIND_OF_FIELD)
    }
    names: dict[Kind, str] = {}
    firsts = {own.short_name: _traits(*own[2:]) for own in reversed(known.values())}
    taken = {"time", "lat", "lon", "x", "y", "m", "n", "point", "hyai", "hybi", *known}
    for kind in sorted(kinds, key=rank):
        identity = _Identity(kind.short_name, kind.parameter, kind.step_type, kind.traits)
        if same := next((name for name, own in known.items() if own == identity), None):
            names[kind] = same
            del known[same]
            continue
        if any(identity.may_be(own) for own in known.values()):
            raise DfiError(
                f"One input has several messages of {kind.short_name} for each level, and another "
                "has not the same, so they cannot be paired. Choose one kind, with grib_copy -w."
            )
        traits = _traits(kind.step_type, kind.traits)
        first = firsts.setdefault(kind.short_name, traits)
        parts = [own for own, theirs in zip(traits, first, strict=True) if own != theirs]
        name = re.sub(r"[^\w.+-]", "_", "_".join([kind.short_name, *filter(None, parts)]))
        while name in taken:
            name += f"_{kind.parameter}"
        taken.add(name)
        names[kind] = name
    return names


def grid_endings(grids: Iterable[GribGrid], earlier: Mapping[GribGrid, str]) -> dict[GribGrid, str]:
    """For the names of each grid's dimensions. The largest has none, unless another had first."""
    # Blending takes states of another truncation, whose dimensions keep their usual names.
    endings = {grid: ending for grid, ending in earlier.items() if not grid.truncation}
    for grid in sorted(grids, key=lambda grid: -grid.points):
        taken = {
            own for other, own in endings.items() if bool(other.truncation) == bool(grid.truncation)
        }
        choices = ["", *(f"_{grid.points}" + f"_{k + 1}" * (k > 0) for k in range(len(taken)))]
        endings.setdefault(grid, next(ending for ending in choices if ending not in taken))
    return endings


def _traits(step_type: str, others: str) -> tuple[str, ...]:
    """In the order in which they end a name."""
    level_type, grid_type, *qualifiers = [*others.split(" ", 2), "", ""]
    return level_type, step_type, grid_type, qualifiers[0].replace("=", "")
