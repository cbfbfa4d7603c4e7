"""Reading several fields of several states."""

from collections.abc import Callable, Iterable

from dfitool.common.arrays import Array
from dfitool.files.handles import Handles
from dfitool.states.header import Header
from dfitool.states.series import State
from dfitool.states.source import FieldReader


class Readers:
    """Makes readers, looking into each file once for all of `names`."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = list(names)
        self._by_header: dict[Header, Callable[[str, int], FieldReader]] = {}

    def __call__(self, state: State, name: str) -> FieldReader:
        header, record = state.header.holder(name, state.record)
        if header not in self._by_header:
            self._by_header[header] = header.readers(
                [n for n in self._names if n in header.variables]
            )
        return self._by_header[header](name, record)


def load_fields(state: State, names: Iterable[str]) -> dict[str, Array]:
    """Whole variables of one state: reals decoded to float64, and integers as they are."""
    variables = [state.header.variables[name] for name in names]
    readers = Readers(variable.name for variable in variables if variable.is_real)
    with Handles() as handles:
        return {
            v.name: readers(state, v.name).read(handles)
            if v.is_real
            else state.as_stored(v.name, handles).astype(v.dtype)
            for v in variables
        }
