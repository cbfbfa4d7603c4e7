"""States are combined only if they are alike in shape, truncation, levels, grid and units."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dfitool.common.arrays import Floats, removed
from dfitool.errors import DfiError, raise_if_any
from dfitool.files.handles import Handles
from dfitool.states.header import Header
from dfitool.states.quantities import is_fixed_in_time, is_position
from dfitool.states.series import State, check_calendars
from dfitool.states.source import FieldReader
from dfitool.states.variables import KIND_OF_FIELD, Variable

_SYMBOLS = {"kelvin": "K", "pascal": "Pa", "meter": "m", "metre": "m", "millibar": "hPa"}
_ADVICE = "Make the files alike first; for NetCDF, NCO has ncatted, ncrename, ncpdq and ncks."
_AT_ANY_RESOLUTION = ("the levels' A or B", "the stretching or its pole", "the area's centre")
_GRID_ATTRIBUTES = (
    "truncation",
    "domain_length_x",
    "domain_length_y",
    *(f"GRIB_{key}" for key in ("level", "bottomLevel", "number")),
)


def check_alike(
    reference: State,
    others: Iterable[State],
    names: Sequence[str],
    coordinates: Sequence[str] | None = None,
    squeezed: bool = False,
) -> None:
    """The `others` must hold the fields `names` as `reference` does, on its grid.

    By default the `coordinates` that are compared are those that bear on the fields. If
    `squeezed`, axes of length one do not count, nor do the names of axes with equal coordinates.
    """
    checked = {reference.header}
    with Handles() as handles:
        for state in others:
            is_new_file = state.header not in checked
            if is_new_file:
                checked.add(state.header)
                if state.is_dated and reference.is_dated:
                    check_calendars(reference.header, state.header)
                check_same_domain(reference.header, state.header)
                if problems := _definition_differences(
                    reference.header,
                    state.header,
                    names,
                    aliases=_aliases(reference, state, names, handles) if squeezed else None,
                ):
                    raise_if_any([*problems, f"That is in the state {state}. {_ADVICE}"])
            usual = _coordinates_to_compare(reference.header, state.header, names, is_new_file)
            for name in usual if coordinates is None else coordinates:
                if difference := _coordinate_difference(reference, state, name, handles):
                    raise DfiError(
                        f"{state} and {reference} differ in the coordinate {name}: {difference}. "
                        "All states must be on the same grid and levels."
                        + " If it is a field, name it in -v."
                        * reference.header.roles[name].on_request
                    )


def check_donor(reference: State, donor: State | None, names: Sequence[str]) -> None:
    """A state that only gives the unfiltered variables need not hold all the fields."""
    if donor is not None:
        check_alike(reference, [donor], [name for name in names if name in donor.header.variables])


def check_alike_but_for_truncation(fine: State, coarse: State, axes: Mapping[str, int]) -> None:
    """`axes` has, for each spectral field, that of its coefficients."""
    here, there = fine.header, coarse.header
    place = {key: value for key, value in here.domain.items() if key in _AT_ANY_RESOLUTION}
    check_same_domain(replace(here, domain=place), there)
    raise_if_any(_definition_differences(here, there, list(axes), axes))
    levels = {d for name, axis in axes.items() for d in removed(here.state_dimensions(name), axis)}
    with Handles() as handles:
        for name in sorted({*levels, "hyai", "hybi"} & here.descriptions & there.descriptions):
            if difference := _coordinate_difference(fine, coarse, name, handles):
                raise DfiError(
                    f"{coarse} and {fine} differ in the coordinate {name}: {difference}."
                )


def _definition_differences(
    first: Header,
    second: Header,
    names: Sequence[str],
    free_axes: Mapping[str, int] | None = None,
    aliases: Mapping[str, str] | None = None,
) -> list[str]:
    problems = []

    def compare(what: str, here: Any, there: Any) -> None:
        if here != there:
            problems.append(f"{second.name}: {what} is {there}, but in {first.name} it is {here}.")

    for name in names:
        if name not in second.variables or not second.variables[name].is_numeric:
            problems.append(
                f"{second.name} has no numeric variable {name}, which {first.name} has. "
                f"Add it, or leave it unfiltered with -x {name}."
            )
            continue
        one, other = first.variables[name], second.variables[name]
        if one is other and first.time.dimensions == second.time.dimensions:
            continue
        free = (free_axes or {}).get(name)
        shapes = [_shape(header, name, free, aliases) for header in (first, second)]
        compare(f"the shape of {name}", *shapes)
        if not same_units(one.text("units"), other.text("units")):
            compare(
                f"the units attribute of {name}", repr(one.text("units")), repr(other.text("units"))
            )
        if one.text(KIND_OF_FIELD) and other.text(KIND_OF_FIELD):
            compare(f"the kind of {name}", one.text(KIND_OF_FIELD), other.text(KIND_OF_FIELD))
        for attribute in _GRID_ATTRIBUTES[free is not None :]:  # the first is the truncation
            values = one.attributes.get(attribute), other.attributes.get(attribute)
            if _numbers_differ(*values):
                compare(f"the {attribute} of {name}", *map(str, values))
    return problems


def check_same_domain(first: Header, second: Header) -> None:
    here, there = first.domain, second.domain
    for key in (key for key in here if key in there and here[key] is not there[key]):
        one, other = here[key], there[key]
        is_text = isinstance(one, str) and isinstance(other, str)
        if one.strip() != other.strip() if is_text else _numbers_differ(one, other):
            if np.size(one) == np.size(other) > 6:
                index = np.argmin(np.isclose(one, other, rtol=1e-6, atol=0))
                one, other = one[index], other[index]
            raise DfiError(
                f"{second.name} and {first.name} are different tiles, domains or grids: "
                f"{key} is {other} against {one}. Filter each on its own."
            )


def _shape(
    header: Header, name: str, without: int | None, aliases: Mapping[str, str] | None
) -> str:
    sizes = removed(
        [*zip(header.state_dimensions(name), header.state_shape(name), strict=True)], without
    )
    if aliases is not None:
        sizes = tuple((aliases.get(d, d), size) for d, size in sizes if size != 1)
    return f"({', '.join(f'{d}={size}' for d, size in sizes)})"


def _aliases(first: State, second: State, names: Sequence[str], handles: Handles) -> dict[str, str]:
    """The second's dimensions that are the first's by another name, as GRIB's levels are to CDO."""

    def axes(state: State, name: str) -> list[str]:
        sizes = zip(
            state.header.state_dimensions(name), state.header.state_shape(name), strict=True
        )
        return [dimension for dimension, size in sizes if size != 1]

    def values(state: State, axis: str) -> Floats:
        units = state.header.variables[axis].text("units")
        return state.reader(axis).read(handles) * (100 if units and same_units(units, "hPa") else 1)

    shared = [name for name in names if name in second.header.variables]
    pairs = {pair for n in shared for pair in zip(axes(first, n), axes(second, n), strict=False)}
    return {
        other: one
        for one, other in pairs
        if one in first.header.descriptions - second.header.descriptions
        and other in second.header.descriptions - first.header.descriptions
        and not _numbers_differ(values(first, one), values(second, other))
    }


def same_units(first: str, second: str) -> bool:
    """m s**-1, m s^-1, m/s and m s-1 are the same, and units that are not stated match any."""

    def plain(units: str) -> list[str]:
        units = re.sub(r"\*\*|\^", "", units)
        units = re.sub(r"/\s*([A-Za-z]+)(\d?)", lambda match: f" {match[1]}-{match[2] or 1}", units)
        return [
            _SYMBOLS.get(word.lower().removesuffix("s"), word)
            for word in units.split()
            if word != "1"
        ]

    return not first or not second or plain(first) == plain(second)


def _numbers_differ(first: Any, second: Any) -> bool:
    one, other = np.ravel(first), np.ravel(second)
    if one.dtype.kind not in "fiu" or other.dtype.kind not in "fiu":
        return False
    return one.shape != other.shape or not np.allclose(
        one, other, rtol=1e-6, atol=0, equal_nan=True
    )


def _coordinates_to_compare(
    here: Header, there: Header, names: Sequence[str], is_new_file: bool
) -> Iterator[str]:
    """Those stored for each time are compared in each state, and the others once for each file."""
    for name in sorted(
        (here.descriptions & there.descriptions) - {*here.time.names, *there.time.names, *names}
    ):
        variable = here.variables[name]
        if here.time_axis(name) is not None or there.time_axis(name) is not None:
            if is_fixed_in_time(variable, len(here.state_shape(name)), here.conventions):
                yield name
        elif is_new_file and (
            not variable.is_coordinate or any(name in here.variables[n].dimensions for n in names)
        ):
            yield name


def _coordinate_difference(first: State, second: State, name: str, handles: Handles) -> str:
    here, there = first.header, second.header
    one, other = here.variables[name], there.variables[name]
    is_same_data = name in here.digests and here.digests[name] == there.digests.get(name)
    if (
        one is other
        and is_same_data
        and (here.time_axis(name) is None or first.record == second.record)
    ):
        return ""
    if not (one.is_numeric and other.is_numeric):
        labels = first.as_stored(name, handles), second.as_stored(name, handles)
        is_alike = not one.is_coordinate or np.array_equal(*labels)
        return _projection_difference(one, other) if is_alike else "other labels"
    if not (
        is_position(one, here.conventions) or same_units(one.text("units"), other.text("units"))
    ):
        return f"units {other.text('units')} against {one.text('units')}"
    readers = first.reader(name), second.reader(name)
    return _difference(*readers, handles) or _projection_difference(one, other)


def _projection_difference(one: Variable, other: Variable) -> str:
    if "grid_mapping_name" not in one.attributes:
        return ""
    changed = [
        n for n, value in one.attributes.items() if _numbers_differ(value, other.attributes.get(n))
    ]
    return f"another {changed[0]}" if changed else ""


def _difference(first: FieldReader, second: FieldReader, handles: Handles) -> str:
    """Coordinates are equal if float32 could not tell them apart."""
    if first.shape != second.shape:
        return f"shapes {second.shape} and {first.shape}"
    for box in first.boxes():
        one, other = first.read(handles, box), second.read(handles, box)
        floor = 1e-12 * np.abs(one[np.isfinite(one)]).max(initial=0)
        unequal = ~np.isclose(one, other, rtol=5e-7, atol=floor, equal_nan=True)
        if unequal.any():
            return f"{other[unequal][0]:.8g} against {one[unequal][0]:.8g}"
    return ""
