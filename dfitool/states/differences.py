"""This module words how a variable differs between two files, in definition or in values."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dfitool.common.arrays import Floats, removed
from dfitool.compat.grib_coordinates import is_only_out_of_order
from dfitool.files.handles import Handles
from dfitool.states.attributes import (
    Difference,
    attribute_differences,
    is_projection,
    numbers_differ,
)
from dfitool.states.header import Header
from dfitool.states.quantities import is_position
from dfitool.states.series import State
from dfitool.states.source import FieldReader
from dfitool.states.variables import Variable

_SYMBOLS = {"kelvin": "K", "pascal": "Pa", "meter": "m", "metre": "m", "millibar": "hPa"}
#: These attributes follow from a spectral field's truncation.
_OF_THE_RESOLUTION = ("truncation", "grid_points_x", "grid_points_y", "extension_zone_points")


def same_units(first: str, second: str) -> bool:
    """Return whether two texts spell the same units, as m s**-1, m s^-1, m/s and m s-1 do.

    Units that are not stated match any.
    """
    return not first or not second or _unit_factors(first) == _unit_factors(second)


def _unit_factors(units: str) -> list[str]:
    """Return the factors of units in one spelling: ``["m", "s-1"]`` for ``metres/s``."""
    units = re.sub(r"\*\*|\^", "", units)
    units = re.sub(
        r"/\s*(?P<divisor>[A-Za-z]+)(?P<power>\d?)",
        lambda match: f" {match['divisor']}-{match['power'] or 1}",
        units,
    )
    words = [word for word in units.split() if word != "1"]
    return [_SYMBOLS.get(word.lower().removesuffix("s"), word) for word in words]


def definition_differences(
    first: Header,
    second: Header,
    names: Sequence[str],
    free_axes: Mapping[str, int] | None = None,
    aliases: Mapping[str, str] | None = None,
) -> list[str]:
    """Return a sentence for each way in which two files define the fields `names` differently.

    A field in `free_axes` may differ in its truncation, and so in the length of the given axis.
    If `aliases` is given, dimensions are renamed by it, and those of length one do not count.
    """
    problems = []
    for name in names:
        if name not in second.variables or not second.variables[name].is_numeric:
            lack = f"{second.name} has no numeric variable {name}, which {first.name} has. Add it"
            # Without its only field, the command would have nothing left to do.
            way_out = f", or leave it unfiltered with -x {name}" if len(names) > 1 else ""
            problems.append(f"{lack}{way_out}.")
            continue
        is_shared = first.variables[name] is second.variables[name]
        if is_shared and first.time.dimensions == second.time.dimensions:
            continue
        free_axis = free_axes.get(name) if free_axes else None
        problems += [
            f"{second.name}: the {what} of {name} is {found}, but in {first.name} it is {expected}."
            for what, expected, found in _compared_texts(first, second, name, free_axis, aliases)
            if expected != found
        ]
    return problems


def _compared_texts(
    first: Header,
    second: Header,
    name: str,
    free_axis: int | None,
    aliases: Mapping[str, str] | None,
) -> Iterator[Difference]:
    """Yield each property of a field that may be at fault, with its text in each of two files."""
    (first_home, _), (second_home, _) = first.holder(name, 0), second.holder(name, 0)
    at_any_resolution = free_axis is not None
    for key, *texts in first_home.grid_differences(name, second_home, at_any_resolution):
        yield Difference(f"grid key {key}", *texts)
    yield Difference(
        "shape",
        _shape_text(first, name, free_axis, aliases),
        _shape_text(second, name, free_axis, aliases),
    )
    expected, found = first.variables[name], second.variables[name]
    if not same_units(expected.text("units"), found.text("units")):
        yield Difference("units attribute", repr(expected.text("units")), repr(found.text("units")))
    for difference in attribute_differences(expected, found):
        if free_axis is None or difference.what not in _OF_THE_RESOLUTION:
            yield difference


def _shape_text(
    header: Header, name: str, free_axis: int | None, aliases: Mapping[str, str] | None
) -> str:
    """Return a field's shape as in ``(lev=3, lat=4)``, without what need not be equal."""
    sizes = removed(_sized_dimensions(header, name), free_axis)
    if aliases is not None:
        sizes = tuple(
            (aliases.get(dimension, dimension), size) for dimension, size in sizes if size != 1
        )
    return f"({', '.join(f'{dimension}={size}' for dimension, size in sizes)})"


def _sized_dimensions(header: Header, name: str) -> list[tuple[str, int]]:
    return list(zip(header.state_dimensions(name), header.state_shape(name), strict=True))


def dimension_aliases(
    first: State, second: State, names: Sequence[str], handles: Handles
) -> dict[str, str]:
    """Return the first state's name for each dimension that the second merely names otherwise.

    Two dimensions are the same if they have the same place in one of the fields `names`, and
    equal coordinates. CDO renames the levels of GRIB in this way.
    """
    pairs: set[tuple[str, str]] = set()
    for name in names:
        if name in second.header.variables:
            pairs.update(
                zip(_long_dimensions(first, name), _long_dimensions(second, name), strict=False)
            )
    only_in_first = first.header.descriptions - second.header.descriptions
    only_in_second = second.header.descriptions - first.header.descriptions
    return {
        alias: dimension
        for dimension, alias in pairs
        if dimension in only_in_first
        and alias in only_in_second
        and not numbers_differ(
            _coordinate_values(first, dimension, handles),
            _coordinate_values(second, alias, handles),
        )
    }


def _long_dimensions(state: State, name: str) -> list[str]:
    return [dimension for dimension, size in _sized_dimensions(state.header, name) if size != 1]


def _coordinate_values(state: State, name: str, handles: Handles) -> Floats:
    """Return a coordinate's values, in Pa if they are stored in hPa."""
    units = state.header.variables[name].text("units")
    values = state.reader(name).read(handles)
    return values * 100 if units and same_units(units, "hPa") else values


def coordinate_difference(
    first: State, second: State, name: str, handles: Handles, alias: str | None = None
) -> str:
    """Return how the coordinate `name` of the second state differs, or an empty text if not.

    `alias` is the second state's name for it, if that is another.
    """
    if alias is None and _is_known_to_be_equal(first, second, name):
        return ""
    alias = alias or name
    expected, found = first.header.variables[name], second.header.variables[alias]
    if not (expected.is_numeric and found.is_numeric):
        labels = first.as_stored(name, handles), second.as_stored(alias, handles)
        if expected.is_coordinate and not np.array_equal(*labels):
            return "other labels"
    elif not is_projection(expected):
        units_matter = not is_position(expected, first.header.conventions)
        if units_matter and not same_units(expected.text("units"), found.text("units")):
            return f"units {found.text('units')} against {expected.text('units')}"
        difference = _value_difference(first.reader(name), second.reader(alias), handles)
        if difference and not (
            alias == name and is_only_out_of_order(first, second, name, handles)
        ):
            return difference
    return _attribute_difference(expected, found)


def _is_known_to_be_equal(first: State, second: State, name: str) -> bool:
    """Return whether the headers alone show that a coordinate is the same in two states."""
    header = first.header
    return (
        header.variables[name] is second.header.variables[name]
        and name in header.digests
        and header.digests[name] == second.header.digests.get(name)
        and (header.time_axis(name) is None or first.record == second.record)
    )


def _attribute_difference(expected: Variable, found: Variable) -> str:
    """Return the first attribute in which two coordinates differ, worded for a message."""
    for difference in attribute_differences(expected, found):
        return f"another {difference.what}, {difference.found} against {difference.expected}"
    return ""


def _value_difference(first: FieldReader, second: FieldReader, handles: Handles) -> str:
    """Return the first pair of values that float32 could tell apart, worded for a message."""
    if first.shape != second.shape:
        return f"shapes {second.shape} and {first.shape}"
    for box in first.boxes():
        expected, found = first.read(handles, box), second.read(handles, box)
        floor = 1e-12 * np.abs(expected[np.isfinite(expected)]).max(initial=0)
        unequal = ~np.isclose(expected, found, rtol=5e-7, atol=floor, equal_nan=True)
        if unequal.any():
            return f"{found[unequal][0]:.8g} against {expected[unequal][0]:.8g}"
    return ""
