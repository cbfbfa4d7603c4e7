"""This module tells the user of the variables that vary with time and are not filtered."""

import logging
from collections.abc import Collection, Iterable, Sequence

from dfitool.common.arrays import Array, boxes, fit_shape
from dfitool.errors import listing
from dfitool.files.handles import Handles
from dfitool.states.header import Header
from dfitool.states.roles import Use
from dfitool.states.variables import LEVEL_OF, short

log = logging.getLogger(__name__)

_BLOCK_VALUES = 2**20


def report_unfiltered(headers: Sequence[Header], excluded: Collection[str], fate: str) -> None:
    """Say which variables of the first header are not filtered, apart from the `excluded`.

    `headers` are those of a window, and `fate` is what becomes of these variables: "copied" or
    "left out".
    """
    header = headers[0]
    held, varying, as_in_the_model = [], [], []
    with Handles() as handles:
        for name, role in header.roles.items():
            if role.use is Use.FIELD or name in excluded:
                continue
            if role.use is Use.HELD:
                held.append(name)
            elif role.use in (Use.AT_CENTRE, Use.AT_START):
                as_in_the_model.append(header.variables[name].text(LEVEL_OF) or name)
            elif role.is_suspect:
                log.warning("%s %s, so it is %s and not filtered.", name, role.reason, fate)
            elif _changes(headers, name, handles):
                varying.append(name)
    if held:
        log.warning(
            "These must not be averaged, so they are %s: %s. To overrule that, name one in -v, "
            "along with every other field that is to be filtered.",
            fate,
            _with_reasons(header, held),
        )
    if as_in_the_model:
        log.info(
            "As in the model, these are %s: %s.", fate, listing(dict.fromkeys(as_in_the_model))
        )
    if varying:
        log.info(
            "These vary, but are %s and not filtered: %s.", fate, _with_reasons(header, varying)
        )


def _with_reasons(header: Header, names: Iterable[str]) -> str:
    """List variables for a message, in groups that have the same reason not to be filtered."""
    by_reason: dict[str, list[str]] = {}
    for name in names:
        by_reason.setdefault(header.roles[name].reason, []).append(name)
    return "; ".join(
        f"{', '.join(alike)} ({'each' if len(alike) > 1 else 'it'} {reason})"
        for reason, alike in by_reason.items()
    )


def _changes(headers: Sequence[Header], name: str, handles: Handles) -> bool:
    """Return whether a variable that does not tell time changes in the course of a series.

    Data on the time axis are taken to change. The rest are compared at the series' ends.
    """
    header = headers[0]
    if _tells_time(header, name) or 0 in header.state_shape(name):
        return False
    is_description = header.roles[name].use is not Use.OTHER
    is_on_time_axis = header.time_axis(name) is not None
    if is_on_time_axis and not is_description:
        return True
    if is_description and not is_on_time_axis:
        return False  # A grid that differs is refused elsewhere.
    ends = {
        (end, end.records - 1 if is_on_time_axis else 0) for end in (*headers[1:2], headers[-1])
    }
    return any(_differs(name, header, end, record, handles) for end, record in ends - {(header, 0)})


def _tells_time(header: Header, name: str) -> bool:
    if name in header.time.valid + header.time.leads:
        return True
    variable = header.variables[name]
    is_clock = variable.is_coordinate or variable.is_text or short(name).lower().endswith("time")
    return is_clock and header.roles[name].use is Use.TIME


def _differs(name: str, header: Header, end: Header, record: int, handles: Handles) -> bool:
    """Return whether a variable differs between `header`'s first record and a `record` of `end`."""
    shape = header.state_shape(name)
    if name not in end.variables or end.state_shape(name) != shape or record < 0:
        return False
    for box in boxes(shape, fit_shape(shape, _BLOCK_VALUES)):
        first = header.as_stored(name, 0, handles, box)
        second = end.as_stored(name, record, handles, box)
        if not _equal(first, second):
            return True
    return False


def _equal(first: Array, second: Array) -> bool:
    """Return whether two arrays hold the same values, where a NaN equals itself."""
    if first.dtype.kind == "O" or first.dtype != second.dtype:
        return str(first.tolist()) == str(second.tolist())
    return first.tobytes() == second.tobytes()
