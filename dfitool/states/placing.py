"""This module pairs the variables that place a field in two files, whatever their names.

They are its coordinates, its grid mapping, and the terms of the formula of its levels.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from dfitool.states import quantities
from dfitool.states.assigning_roles import constant_terms
from dfitool.states.header import Header
from dfitool.states.variables import Variable, find, short


class Pairing(NamedTuple):
    """A pairing lists what places some fields in two files, but not under one name in both."""

    #: Each pair has the first file's name for a variable, and the second file's.
    renamed: list[tuple[str, str]]
    only_in_first: list[str]
    only_in_second: list[str]


def pairing(first: Header, second: Header, names: Sequence[str]) -> Pairing:
    """Return how the variables that place the fields `names` correspond in two files."""
    renamed: set[tuple[str, str]] = set()
    only_in_first: set[str] = set()
    only_in_second: set[str] = set()
    for name in _fields_to_follow(first, second, names):
        in_first, in_second = dict(_placing(first, name)), dict(_placing(second, name))
        for part in in_first.keys() & in_second.keys():
            if in_first[part] != in_second[part]:
                renamed.add((in_first[part], in_second[part]))
        only_in_first.update(_unmatched(in_first, in_second, second, name))
        only_in_second.update(_unmatched(in_second, in_first, first, name))
    return Pairing(sorted(renamed), sorted(only_in_first), sorted(only_in_second))


def _fields_to_follow(first: Header, second: Header, names: Sequence[str]) -> list[str]:
    """Return one of each group of fields that are placed in the same way."""
    if first.variables is second.variables:
        return []

    def pointers(field: Variable) -> tuple[object, ...]:
        return field.dimensions, field.text("coordinates"), field.text("grid_mapping")

    by_pointers = {
        (pointers(first.variables[name]), pointers(second.variables[name])): name for name in names
    }
    return list(by_pointers.values())


def _placing(header: Header, name: str) -> Iterator[tuple[str, str]]:
    """Yield each part in placing a field, such as "latitude", with the variable that plays it."""
    field = header.variables[name]
    coordinates = {axis: axis for axis in header.state_dimensions(name)}
    for auxiliary in _named_by(header, field, field.text("coordinates")):
        if auxiliary.name not in field.dimensions and (part := _part_of(auxiliary, header)):
            coordinates[auxiliary.name if part in coordinates else part] = auxiliary.name
    for part, coordinate in coordinates.items():
        if coordinate in header.descriptions:
            yield part, coordinate
            variable = header.variables[coordinate]
            for term, target in constant_terms(variable).items():
                for table in _named_by(header, variable, target):
                    yield f"term {term} of {part}", table.name
    mappings = _named_by(header, field, field.text("grid_mapping").replace(":", " "))
    if mappings:
        yield "grid mapping", mappings[0].name


def _named_by(header: Header, variable: Variable, words: str) -> list[Variable]:
    """Return the descriptions of the grid that the `words` in an attribute of `variable` name."""
    found = (find(header.variables, word, variable) for word in words.split())
    return [target for target in found if target and target.name in header.descriptions]


def _part_of(auxiliary: Variable, header: Header) -> str | None:
    """Return what an auxiliary coordinate tells, or None for a mere label, which tools drop."""
    if quantities.is_latitude(auxiliary, header.conventions):
        return "the latitude"
    if quantities.is_longitude(auxiliary, header.conventions):
        return "the longitude"
    is_fixed = header.time_axis(auxiliary.name) is None
    return "the level" if is_fixed and quantities.is_vertical(auxiliary) else None


def _unmatched(
    placing: dict[str, str], counterparts: dict[str, str], lacking: Header, field: str
) -> list[str]:
    """Return the variables of `placing` for which the file `lacking` has nothing.

    A file may name an auxiliary coordinate and not store it, as a model's history often does.
    """
    named = lacking.variables[field].text("coordinates").split()
    return [
        name
        for part, name in placing.items()
        if part not in counterparts
        and name not in lacking.variables
        and (part == name or short(name) not in named)
    ]
