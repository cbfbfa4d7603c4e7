"""States are combined only if they are alike in shape, truncation, levels, grid and units."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from dfitool.arrays import Floats, boxes, fit_shape
from dfitool.errors import DfiError, raise_if_any
from dfitool.storage.handles import Handles
from dfitool.storage.header import Header
from dfitool.storage.readers import FieldReader, Readers, small_reader
from dfitool.storage.roles import is_latitude, is_longitude
from dfitool.storage.series import State, check_calendars
from dfitool.storage.variables import Variable

_BLOCK_VALUES = 2**20
_GRID_ATTRIBUTES = ("truncation", "domain_length_x", "domain_length_y")
_GLOBAL_GRID_ATTRIBUTES = ("spherical_truncation_n", "DX", "DY", "MAP_PROJ")


def check_alike(reference: State, others: Iterable[State], names: Sequence[str]) -> None:
    """The `others` must hold the fields `names` as `reference` does, on its grid."""
    checked = {reference.header}
    with Handles() as handles:
        for state in others:
            if state.header not in checked:
                checked.add(state.header)
                if state.is_dated and reference.is_dated:
                    check_calendars(reference.header, state.header)
                raise_if_any(_definition_differences(reference.header, state.header, names))
                _check_coordinates(reference, state, names, handles)


def _definition_differences(first: Header, second: Header, names: Sequence[str]) -> list[str]:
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
        compare(f"the shape of {name}", _shape(first, name), _shape(second, name))
        if _plain_units(one) != _plain_units(other):
            compare(
                f"the units attribute of {name}", repr(one.text("units")), repr(other.text("units"))
            )
        for attribute in _GRID_ATTRIBUTES:
            values = one.attributes.get(attribute), other.attributes.get(attribute)
            if _numbers_differ(*values):
                compare(f"the {attribute} of {name}", *values)
    for attribute in _GLOBAL_GRID_ATTRIBUTES:
        values = first.attributes.get(attribute), second.attributes.get(attribute)
        if _numbers_differ(*values):
            compare(f"the grid's {attribute}", *values)
    return problems


def _shape(header: Header, name: str) -> str:
    sizes = zip(header.state_dimensions(name), header.state_shape(name), strict=True)
    return f"({', '.join(f'{dimension}={size}' for dimension, size in sizes)})"


def _plain_units(variable: Variable) -> str:
    """The same for m s**-1, m s^-1, m/s and m s-1."""
    units = re.sub(r"\*\*|\^", "", variable.text("units"))
    units = re.sub(r"/\s*([A-Za-z]+)(\d?)", lambda match: f" {match[1]}-{match[2] or 1}", units)
    return " ".join(units.split()).removeprefix("1 ")


def _numbers_differ(first: Any, second: Any) -> bool:
    one, other = np.ravel(first), np.ravel(second)
    if one.dtype.kind not in "fiu" or other.dtype.kind not in "fiu":
        return False
    return one.shape != other.shape or not np.allclose(
        one, other, rtol=1e-6, atol=0, equal_nan=True
    )


def _check_coordinates(first: State, second: State, names: Sequence[str], handles: Handles) -> None:
    here, there = first.header, second.header
    used = {dimension for name in names for dimension in here.state_dimensions(name)}
    for name in sorted(
        (here.descriptions & there.descriptions) - {*here.time.names, *there.time.names}
    ):
        one, other = here.variables[name], there.variables[name]
        moves = here.time_axis(name) is not None or there.time_axis(name) is not None
        # Heights and pressures may change with time; a grid that moves makes the sum meaningless.
        if moves and not (is_latitude(one) or is_longitude(one)):
            continue
        if one.is_coordinate and name not in used:
            continue
        if one is other and name in here.digests and here.digests[name] == there.digests.get(name):
            difference = ""
        elif one.is_numeric and other.is_numeric:
            difference = _difference(small_reader(first, name), small_reader(second, name), handles)
            if (
                one.text("units")
                and other.text("units")
                and not (is_latitude(one) or is_longitude(one))
            ):
                same = _plain_units(one) == _plain_units(other)
                difference = (
                    difference if same else f"units {other.text('units')} and {one.text('units')}"
                )
        else:
            labels = (handles.read_variable(header.path, name) for header in (here, there))
            difference = "" if not one.is_coordinate or np.array_equal(*labels) else "other labels"
        difference = difference or _projection_difference(one, other)
        if difference:
            raise DfiError(
                f"{there.name} and {here.name} differ in the coordinate {name}: {difference}. "
                "All states must be on the same grid and levels."
            )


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
    for box in boxes(first.shape, fit_shape(first.shape, _BLOCK_VALUES)):
        one, other = first.read(handles, box), second.read(handles, box)
        floor = 1e-12 * np.abs(one[np.isfinite(one)]).max(initial=0)
        unequal = ~np.isclose(one, other, rtol=5e-7, atol=floor, equal_nan=True)
        if unequal.any():
            return f"{other[unequal][0]:.8g} against {one[unequal][0]:.8g}"
    return ""


def single_state(moment: Sequence[State], names: Sequence[str]) -> State:
    """The state at a time that may stand twice, as t₀ does in two legs. Copies must be equal."""
    if len(moment) == 1:
        return moment[0]
    readers = Readers(names)

    def coarseness(state: State) -> tuple[int, str]:
        return -sum(state.header.variables[n].dtype.itemsize for n in names), str(state.header.path)

    best, *others = sorted(moment, key=coarseness)
    with Handles() as handles:
        for other in others:
            for name in names:
                if not _equal(readers(best, name), readers(other, name), handles):
                    raise DfiError(
                        f"One time stands twice with different values of {name}: {best} and "
                        f"{other}. Give the files of one run, or remove one of the two."
                    )
    return best


def _equal(first: FieldReader, second: FieldReader, handles: Handles) -> bool:
    """Exactly, unless the two are stored differently: then to the rounding of their storage."""
    forms = [(r.source.dtype.str[1:], r.encoding.scale, r.encoding.offset) for r in (first, second)]
    for box in boxes(first.shape, fit_shape(first.shape, _BLOCK_VALUES, first.compressed_chunk)):
        one, other = first.read(handles, box), second.read(handles, box)
        slack = 0.0 if forms[0] == forms[1] else _rounding(first, one) + _rounding(second, one)
        with np.errstate(invalid="ignore"):
            close = (one == other) | (np.abs(one - other) <= slack)
        if not np.all(close | (np.isnan(one) & np.isnan(other))):
            return False
    return True


def _rounding(reader: FieldReader, values: Floats) -> Floats:
    packing = abs(reader.encoding.scale) * 0.51 if reader.source.dtype.kind != "f" else 0.0
    return packing + np.abs(values) * float(np.finfo(np.float32).eps)
