"""This module warns of a filtered field that seems to be a category or a mask.

The files of a model that no family knows may not mark such a field, so its values have to tell.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from dfitool.common.arrays import Floats, boxes, fit_shape
from dfitool.errors import listing
from dfitool.files.handles import Handles
from dfitool.operations.steps.naming import flag_value
from dfitool.states.header import Header
from dfitool.states.layouts import is_spectral
from dfitool.states.pieces import Tally, has_fractions
from dfitool.states.roles import FIELD_ROLE
from dfitool.states.series import Readers, State

log = logging.getLogger(__name__)

_MOST_CATEGORIES = 40
#: In a category each number recurs at least so often on average, and in a short count it does not.
_FEWEST_REPEATS = 3
_GLIMPSE_VALUES = 1024


def warn_of_categories(
    header: Header, tallies: Mapping[str, Tally], summed: Sequence[State]
) -> None:
    """Warn of each field whose inputs hold a few whole numbers, and whose result has fractions.

    `tallies` are those of the filtered fields of `header`, and `summed` are the inputs.
    """
    suspects = [
        name
        for name, tally in tallies.items()
        if tally.pieces_with_fractions
        and not tally.continuous_pieces
        and _may_be_category(header, name)
    ]
    # The last state goes first, since a run may start with a field such as rain at zero.
    states = [state for state in dict.fromkeys(reversed(summed)) if state.header.kind == "state"]
    readers = Readers(suspects)
    for name in suspects:
        with Handles() as handles:
            numbers = _few_whole_numbers(_blocks(name, states, readers, handles))
        if len(numbers) > 1:
            log.warning(
                "%s holds only the whole numbers %s, but in places its average is none of them. "
                "If it is a category or a mask, leave it unfiltered with -x %s.",
                name,
                listing((f"{number:.0f}" for number in numbers), 8),
                flag_value([name], header.variables),
            )


def _may_be_category(header: Header, name: str) -> bool:
    """Return whether a field is on the grid, and is filtered only for want of a reason not to."""
    variable = header.variables[name]
    is_known = any(system.can_tell_if_category(variable) for system in header.conventions)
    return header.roles[name] == FIELD_ROLE and not is_known and not is_spectral(header, name)


def _blocks(
    name: str, states: Sequence[State], readers: Readers, handles: Handles
) -> Iterator[Floats]:
    """Yield all values of a field in blocks, after a glimpse that rules out most fields."""
    for state in states:
        reader = readers(state, name)
        is_large = np.prod(reader.shape) > _GLIMPSE_VALUES
        if is_large and state is states[0]:
            first_box = next(boxes(reader.shape, fit_shape(reader.shape, _GLIMPSE_VALUES)))
            yield reader.read(handles, first_box)
        for box in reader.boxes():
            yield reader.read(handles, box)


def _few_whole_numbers(blocks: Iterator[Floats]) -> list[int]:
    """Return the numbers in the `blocks` if they are few, whole and recurring, or else none."""
    numbers = np.empty(0)
    count = 0
    for block in blocks:
        if has_fractions(block):
            return []
        present = np.rint(block[np.isfinite(block)])
        numbers = np.union1d(numbers, present[~np.isin(present, numbers)])
        count += present.size
        if len(numbers) > _MOST_CATEGORIES:
            return []
    return list(map(int, numbers)) if count >= _FEWEST_REPEATS * len(numbers) else []
