"""GRIB has no names for variables or dimensions, so this module makes them up for a series.

A variable gets its parameter's short name, and after that whatever tells it from others of it.
"""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from dfitool.errors import DfiError
from dfitool.formats.grib.grids import GribGrid
from dfitool.formats.grib.identity import PERIOD, REPEAT, Kind
from dfitool.states.header import Header
from dfitool.states.variables import ALIAS, KIND_OF_FIELD

#: Of the variables that share a short name, the first in this order keeps it.
_LEVEL_TYPES = ("hybrid", "generalVerticalLayer", "generalVertical", "isobaricInhPa")
_COORDINATE_NAMES = ("time", "lat", "lon", "x", "y", "m", "n", "point", "hyai", "hybi")


class _Identity(NamedTuple):
    """An identity is what a variable's attributes keep of its kind, in GRIB or in NetCDF."""

    short_name: str
    parameter: Any
    step_type: str
    traits: str  # see `Kind.traits`

    def is_ambiguous_with(self, earlier: "_Identity") -> bool:
        """Return whether the two differ only in that one has more traits.

        Some traits are looked for only in a file that needs them to tell messages apart, so the
        two may or may not be the same field.
        """
        if self._replace(traits="") != earlier._replace(traits=""):
            return False
        traits, earlier_traits = self._stated_traits(), earlier._stated_traits()
        return traits < earlier_traits or earlier_traits < traits

    def _stated_traits(self) -> set[str]:
        """Return the traits that the message states, without those that merely count messages."""
        counters = (f"{PERIOD}=", f"{REPEAT}=")
        return {trait for trait in self.traits.split() if not trait.startswith(counters)}

    def name_parts(self) -> tuple[str, str, str, str]:
        """Return the words that may follow the short name in a variable's name, in their order."""
        level_type, _, rest = self.traits.partition(" ")
        grid_type, _, qualifiers = rest.partition(" ")
        return level_type, self.step_type, grid_type, qualifiers.replace("=", "")


def variable_names(kinds: Iterable[Kind], earlier: Sequence[Header]) -> dict[Kind, str]:
    """Return a distinct name for each kind of field.

    A name depends on what else a file holds. So that inputs can be paired by name, a field that
    one of the `earlier` headers has too keeps the name that it has there.
    """
    unpaired = _identities_in(earlier)
    taken = {*_COORDINATE_NAMES, *unpaired}
    namesakes: dict[str, _Identity] = {}  # for each short name, the first variable to have it
    for identity in unpaired.values():
        namesakes.setdefault(identity.short_name, identity)

    names = {}
    for kind in sorted(kinds, key=_precedence):
        identity = _Identity(kind.short_name, kind.parameter, kind.step_type, kind.traits)
        name = next((name for name, known in unpaired.items() if known == identity), None)
        if name is not None:
            del unpaired[name]
        elif any(identity.is_ambiguous_with(known) for known in unpaired.values()):
            raise DfiError(
                f"One input has several messages of {kind.short_name} for each level, and another "
                "has not the same, so they cannot be paired. Choose one kind, with grib_copy -w."
            )
        else:
            name = _new_name(identity, namesakes.setdefault(kind.short_name, identity), taken)
            taken.add(name)
        names[kind] = name
    return names


def _identities_in(headers: Sequence[Header]) -> dict[str, _Identity]:
    """Return the identity of each variable of these headers that came from GRIB, by its name."""
    variables = {
        name: variable for header in headers for name, variable in header.variables.items()
    }
    return {
        name: _Identity(
            short_name=variable.text(ALIAS),
            parameter=variable.attributes.get("GRIB_paramId"),
            step_type=variable.text("GRIB_stepType"),
            traits=variable.text(KIND_OF_FIELD),
        )
        for name, variable in variables.items()
        if variable.text(KIND_OF_FIELD)
    }


def _precedence(kind: Kind) -> tuple[bool, int, bool, Kind]:
    """Return a key that sorts the model's state first: instantaneous, on its levels, spectral."""
    level_rank = len(_LEVEL_TYPES)
    if kind.level_type in _LEVEL_TYPES:
        level_rank = _LEVEL_TYPES.index(kind.level_type)
    return kind.step_type != "instant", level_rank, kind.grid_type != "sh", kind


def _new_name(identity: _Identity, namesake: _Identity, taken: Container[str]) -> str:
    """Return a free name: the short name, and what differs from the first variable that has it."""
    pairs = zip(identity.name_parts(), namesake.name_parts(), strict=True)
    differing = [part for part, namesake_part in pairs if part and part != namesake_part]
    name = re.sub(r"[^\w.+-]", "_", "_".join([identity.short_name, *differing]))
    while name in taken:
        name += f"_{identity.parameter}"
    return name


def grid_endings(grids: Iterable[GribGrid], earlier: Mapping[GribGrid, str]) -> dict[GribGrid, str]:
    """Return what ends the names of each grid's dimensions and coordinates.

    The grids of `earlier` inputs keep their endings. Of the rest, the largest grid and the largest
    truncation get the empty ending if that is free, and the others get their count of points.
    """
    # Blending takes states of another truncation, whose dimensions keep their usual names.
    endings = {grid: ending for grid, ending in earlier.items() if not grid.truncation}
    for grid in sorted(grids, key=lambda grid: -grid.points):
        if grid in endings:
            continue
        if twin := next(filter(grid.shares_points_with, endings), None):
            endings[grid] = endings[twin]
            continue
        is_spectral = bool(grid.truncation)
        taken = {
            ending for named, ending in endings.items() if bool(named.truncation) == is_spectral
        }
        endings[grid] = _free_ending(grid.points, taken)
    return endings


def _free_ending(points: int, taken: Container[str]) -> str:
    """Return the first ending that is not taken, of a series like "", "_496", "_496_2", ..."""
    if "" not in taken:
        return ""
    ending = f"_{points}"
    count = 1
    while ending in taken:
        count += 1
        ending = f"_{points}_{count}"
    return ending
