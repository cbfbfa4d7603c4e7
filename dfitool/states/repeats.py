"""This module deals with a time that stands twice in a series, as t₀ does in two legs."""

import itertools
from collections.abc import Collection, Sequence

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.states.likeness import check_alike
from dfitool.states.series import Readers, State, rounding_note
from dfitool.states.source import FieldReader


def single_state(moment: Sequence[State], names: Sequence[str]) -> State:
    """Return the one state to use among those that claim the same time.

    The copies in `moment` must agree on the fields `names`, or an error is raised. The copy that is
    stored most precisely is returned.
    """
    if len(moment) == 1:
        _check_parts(moment[0], names)
        return moment[0]
    readers = Readers(names)

    def coarseness(state: State) -> tuple[int, str]:
        """Return a key that sorts the widest types first, and breaks ties by the path."""
        width = sum(state.header.variables[name].dtype.itemsize for name in names)
        return -width, str(state.header.path)

    best, *copies = sorted(moment, key=coarseness)
    with Handles() as handles:
        for copy in copies:
            for name in names:
                if not _equal(readers(best, name), readers(copy, name), handles):
                    raise DfiError(
                        f"One time stands twice with different values of {name}: {best} and "
                        f"{copy}. Give the files of one run, or remove one of the two."
                        + rounding_note(best.header.time.quantum)
                    )
    return best


def are_equal(states: Sequence[State], names: Collection[str]) -> bool:
    """Return whether all `states` hold the same values of the variables `names`."""
    readers = Readers(names)
    with Handles() as handles:
        return all(
            _equal(readers(states[0], name), readers(state, name), handles)
            for name in names
            for state in states[1:]
        )


def _check_parts(state: State, names: Sequence[str]) -> None:
    """Check that the files of a joined state share their grid, and agree on any common field."""
    for first, second in itertools.combinations(state.parts, 2):
        in_both = first.header.variables.keys() & second.header.variables.keys()
        shared = [name for name in names if name in in_both]
        coordinates = [
            name
            for name in first.header.descriptions & second.header.descriptions
            if name in state.header.variables and name not in names
        ]
        check_alike(first, [second], shared, coordinates)
        if shared:
            single_state([first, second], shared)


def _equal(first: FieldReader, second: FieldReader, handles: Handles) -> bool:
    """Return whether two fields are equal: exactly, or within rounding if stored differently."""
    is_stored_alike = _storage(first) == _storage(second)
    for box in first.boxes():
        expected, found = first.read(handles, box), second.read(handles, box)
        slack = 0.0 if is_stored_alike else _rounding(first, expected) + _rounding(second, expected)
        with np.errstate(invalid="ignore"):
            close = (expected == found) | (np.abs(expected - found) <= slack)
        if not np.all(close | (np.isnan(expected) & np.isnan(found))):
            return False
    return True


def _storage(reader: FieldReader) -> tuple[str, int, float, float]:
    """Return what decides how a field was rounded: its type and its packing."""
    dtype = reader.source.dtype
    return dtype.kind, dtype.itemsize, reader.encoding.scale, reader.encoding.offset


def _rounding(reader: FieldReader, values: Floats) -> Floats:
    """Return how far packing and float32 may have moved each of a field's `values`."""
    packing = abs(reader.encoding.scale) * 0.51 if reader.source.dtype.kind != "f" else 0.0
    return packing + np.abs(values) * float(np.finfo(np.float32).eps)
