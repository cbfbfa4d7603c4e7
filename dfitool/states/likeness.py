"""This module checks that states are alike before they are combined.

Their fields, grids and levels must agree in all that is not listed as free to differ.
"""

import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dfitool.common.arrays import removed
from dfitool.errors import DfiError, listing, raise_if_any
from dfitool.files.handles import Handles
from dfitool.states.attributes import numbers_differ
from dfitool.states.differences import (
    coordinate_difference,
    definition_differences,
    dimension_aliases,
)
from dfitool.states.header import SAME_AT_ANY_RESOLUTION, Header
from dfitool.states.placing import pairing
from dfitool.states.quantities import is_fixed_in_time
from dfitool.states.series import State, check_calendars
from dfitool.states.variables import Variable

log = logging.getLogger(__name__)

_ADVICE = "Make the files alike first; for NetCDF, NCO has ncatted, ncrename, ncpdq and ncks."
#: Of a longer array, a message shows only the first number that differs.
_MOST_NUMBERS_SHOWN = 6


def check_alike(
    reference: State,
    others: Iterable[State],
    names: Sequence[str],
    coordinates: Sequence[str] | None = None,
    squeezed: bool = False,
) -> None:
    """Raise an error unless `others` hold the fields `names` as `reference` does, on its grid.

    By default the `coordinates` that are compared are those that bear on the fields. If
    `squeezed`, axes of length one do not count, nor do the names of axes with equal coordinates.
    If the reference is among the `others`, they are the states of one series, and none may lack a
    coordinate that another has. Between separate inputs that only brings a warning.
    """
    others = list(others)
    is_one_series = reference in others
    checked = {reference.header}
    with Handles() as handles:
        for state in others:
            is_new_file = state.header not in checked
            if is_new_file:
                checked.add(state.header)
                _check_headers(reference, state, names, squeezed, handles)
                if coordinates is None and not squeezed:
                    _check_placing(reference, state, names, is_one_series, handles)
            usual = _coordinates_to_compare(reference.header, state.header, names, is_new_file)
            for name in usual if coordinates is None else coordinates:
                _check_coordinate(reference, state, name, handles)


def _check_headers(
    reference: State, state: State, names: Sequence[str], squeezed: bool, handles: Handles
) -> None:
    """Check what holds for a whole file: its calendar, its domain and its fields' definitions."""
    if state.is_dated and reference.is_dated:
        check_calendars(reference.header, state.header)
    check_same_domain(reference.header, state.header)
    aliases = dimension_aliases(reference, state, names, handles) if squeezed else None
    if problems := definition_differences(reference.header, state.header, names, aliases=aliases):
        raise_if_any([*problems, f"That is in the state {state}. {_ADVICE}"])


def _check_placing(
    reference: State, state: State, names: Sequence[str], is_one_series: bool, handles: Handles
) -> None:
    """Check the coordinates of the fields `names` that the states do not have under one name."""
    paired = pairing(reference.header, state.header, names)
    for name, alias in paired.renamed:
        _check_coordinate(reference, state, name, handles, alias)
    for holder, lacking, lone in (
        (reference, state, paired.only_in_first),
        (state, reference, paired.only_in_second),
    ):
        telling = [name for name in lone if not _only_counts(holder, name, handles)]
        if not telling:
            continue
        lack = (
            f"{lacking.header.name} lacks {listing(telling)}, by which {holder.header.name} "
            "describes its grid or levels"
        )
        if is_one_series and not _may_have_been_dropped(lacking.header, holder.header):
            raise DfiError(
                f"{lack}. All states must be on the same grid and levels. If they are, add what "
                f"is lacking; for NetCDF, with ncks -A -C -v {','.join(telling)}."
            )
        log.warning("%s, so the two are taken to agree in that.", lack)


def _may_have_been_dropped(lacking: Header, holder: Header) -> bool:
    """Return whether only the file that lacks a description went through CDO.

    CDO leaves out hybrid tables without bounds, and a grid mapping that only some fields name.
    """
    return "CDI" in lacking.attributes and "CDI" not in holder.attributes


def _only_counts(state: State, name: str, handles: Handles) -> bool:
    """Return whether a coordinate merely numbers its axis, from 0 or from 1."""
    variable = state.header.variables[name]
    if not (variable.is_coordinate and variable.is_numeric):
        return False
    if variable.text("units").lower() not in ("", "1", "none", "level"):
        return False
    values = state.reader(name).read(handles)
    return any(np.array_equal(values, start + np.arange(values.size)) for start in (0, 1))


def _check_coordinate(
    reference: State, state: State, name: str, handles: Handles, alias: str | None = None
) -> None:
    if difference := coordinate_difference(reference, state, name, handles, alias):
        called = f"{name} ({alias} in the first)" if alias else name
        message = (
            f"{state} and {reference} differ in the coordinate {called}: {difference}. "
            "All states must be on the same grid and levels."
        )
        header = reference.header
        if not alias and header.roles[name].on_request and header.variables[name].is_real:
            message += " If it is a field, name it in -v, along with the others to filter."
        raise DfiError(message)


def check_donor(reference: State, donor: State | None, names: Sequence[str]) -> None:
    """Raise an error unless `donor`, if given, is like `reference` in those fields that it has.

    A donor gives an output only its unfiltered variables, so it need not hold all of `names`.
    """
    if donor is not None:
        check_alike(reference, [donor], [name for name in names if name in donor.header.variables])


def check_alike_but_for_truncation(fine: State, coarse: State, axes: Mapping[str, int]) -> None:
    """Raise an error unless two spectral states differ in nothing but their resolution.

    `axes` gives, for each field to compare, the axis of its coefficients.
    """
    header = fine.header
    domain = {key: value for key, value in header.domain.items() if key in SAME_AT_ANY_RESOLUTION}
    check_same_domain(replace(header, domain=domain), coarse.header)
    raise_if_any(definition_differences(header, coarse.header, list(axes), axes))
    coordinates = {"hyai", "hybi"}
    for name, axis in axes.items():
        coordinates.update(removed(header.state_dimensions(name), axis))
    with Handles() as handles:
        for name in sorted(coordinates & header.descriptions & coarse.header.descriptions):
            if difference := coordinate_difference(fine, coarse, name, handles):
                raise DfiError(
                    f"{coarse} and {fine} differ in the coordinate {name}: {difference}."
                )


def check_same_domain(first: Header, second: Header) -> None:
    """Raise an error if two files contradict each other on their tile, domain or grid."""
    for key, expected in first.domain.items():
        found = second.domain.get(key, expected)
        if found is expected or not _values_differ(expected, found):
            continue
        is_long = np.size(expected) > _MOST_NUMBERS_SHOWN
        if is_long and np.size(found) == np.size(expected):
            index = np.argmin(np.isclose(expected, found, rtol=1e-6, atol=0))
            expected, found = expected[index], found[index]
        raise DfiError(
            f"{second.name} and {first.name} are different tiles, domains or grids: "
            f"{key} is {found} against {expected}. Filter each on its own."
        )


def _values_differ(first: Any, second: Any) -> bool:
    if isinstance(first, str) and isinstance(second, str):
        return first.strip() != second.strip()
    return numbers_differ(first, second)


def _coordinates_to_compare(
    first: Header, second: Header, names: Sequence[str], is_new_file: bool
) -> Iterator[str]:
    """Yield the variables that describe the grid of the fields `names` in both files.

    Those stored for each time are yielded for every state, and the rest only for a new file.
    """
    in_both = first.descriptions & second.descriptions
    for name in sorted(in_both - {*first.time.names, *second.time.names, *names}):
        variable = first.variables[name]
        if first.time_axis(name) is not None or second.time_axis(name) is not None:
            if is_fixed_in_time(variable, len(first.state_shape(name)), first.conventions):
                yield name
        elif is_new_file and _bears_on(variable, first, names):
            yield name


def _bears_on(description: Variable, header: Header, fields: Sequence[str]) -> bool:
    """Return False only for the coordinate of a dimension that none of the `fields` has."""
    if not description.is_coordinate:
        return True
    return any(description.name in header.variables[field].dimensions for field in fields)
