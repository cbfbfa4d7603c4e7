"""A time that stands twice in a series."""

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
    """The state at a time that may stand twice, as t₀ does in two legs. Copies must be equal."""
    if len(moment) == 1:
        _check_parts(moment[0], names)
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
                        + rounding_note(best.header.time.quantum)
                    )
    return best


def are_equal(states: Sequence[State], names: Collection[str]) -> bool:
    readers = Readers(names)
    with Handles() as handles:
        return all(
            _equal(readers(states[0], name), readers(other, name), handles)
            for name in names
            for other in states[1:]
        )


def _check_parts(state: State, names: Sequence[str]) -> None:
    """The files of one time must share their grid, and agree on any field that several have."""
    for first, second in itertools.combinations(state.parts, 2):
        shared = [n for n in names if n in first.header.variables and n in second.header.variables]
        coordinates = [
            n
            for n in first.header.descriptions & second.header.descriptions
            if n in state.header.variables
        ]
        check_alike(first, [second], shared, coordinates)
        if shared:
            single_state([first, second], shared)


def _equal(first: FieldReader, second: FieldReader, handles: Handles) -> bool:
    """Exactly, unless the two are stored differently: then to the rounding of their storage."""
    forms = [(r.source.dtype.str[1:], r.encoding.scale, r.encoding.offset) for r in (first, second)]
    for box in first.boxes():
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
