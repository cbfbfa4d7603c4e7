"""Telling the user of what varies with time and is not filtered."""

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
    """`fate` is what becomes of them: copied, or left out."""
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
            "These must not be averaged, so they are %s: %s. Naming one in -v overrules that.",
            *(fate, _with_reasons(header, held)),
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
    by_reason: dict[str, list[str]] = {}
    for name in names:
        by_reason.setdefault(header.roles[name].reason, []).append(name)
    return "; ".join(
        f"{', '.join(alike)} ({'each' if len(alike) > 1 else 'it'} {reason})"
        for reason, alike in by_reason.items()
    )


def _changes(headers: Sequence[Header], name: str, handles: Handles) -> bool:
    """Data on the time axis are taken at their word. The rest are compared at the series' ends."""
    header = headers[0]
    role, variable, shape = header.roles[name], header.variables[name], header.state_shape(name)
    is_on_axis = header.time_axis(name) is not None
    is_clock = variable.is_coordinate or variable.is_text or short(name).lower().endswith("time")
    if (
        name in header.time.valid + header.time.leads
        or (is_clock and role.use is Use.TIME)
        or 0 in shape
    ):
        return False
    if role.use is Use.OTHER and is_on_axis:
        return True
    if role.use is not Use.OTHER and not is_on_axis:
        return False  # a grid that differs is refused
    ends = {(h, h.records - 1 if is_on_axis else 0) for h in (*headers[1:2], headers[-1])}
    for other, record in ends - {(header, 0)}:
        if name not in other.variables or other.state_shape(name) != shape or record < 0:
            continue
        for box in boxes(shape, fit_shape(shape, _BLOCK_VALUES)):
            first = header.as_stored(name, 0, handles, box)
            second = other.as_stored(name, record, handles, box)
            if not _equal(first, second):
                return True
    return False


def _equal(first: Array, second: Array) -> bool:
    if first.dtype.kind == "O" or first.dtype != second.dtype:
        return str(first.tolist()) == str(second.tolist())
    return first.tobytes() == second.tobytes()
