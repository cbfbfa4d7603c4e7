"""Which of an assignment's values goes to one element of an array."""

import re

from dfitool.config.literals import BadValueError
from dfitool.config.scanner import Assignment
from dfitool.config.syntax import GAP

#: What may follow a key to show at a glance that its first element is left alone: (2), (2:5), =,
MISSES_FIRST = rf"{GAP}(?:\(\s*+0*+(?:[2-9]|1\d)[\d\s:]*+\)|=[ \t]*+[,;])"

_INDEX = r" ?([+-]?[0-9]{1,9})? ?"
_SECTION = re.compile(rf"\({_INDEX}(?::{_INDEX}(?::{_INDEX})?)?\)")
_REPEATED = re.compile(r"(?:0*([1-9][0-9]{0,8})\*)?(.*)", re.DOTALL)
# A comment straight after = or a comma, or a comma that begins a line.
_DISPUTED = re.compile(r"[=,;][ \t]*+!|\n[ \t]*+[,;]")
_FARTHEST = 100


def element_of(assignment: Assignment, element: int) -> str | None:
    """The literal that an element gets, or None if it keeps the value that it had."""
    ahead = _values_before(element, assignment.subscript)
    if ahead is None:
        return None
    for count, (gap, word) in enumerate(assignment.words()):
        if _DISPUTED.search(gap if count else f"={gap}"):
            raise BadValueError(
                "has a comment or a line break at which gfortran and the standard count values "
                "differently: put the values on the line of the key"
            )
        commas = gap.count(",") + gap.count(";")
        ahead -= max(0, commas - 1) if count else commas  # the null values
        repeated = _REPEATED.fullmatch(word)
        if ahead < 0 or not repeated:
            break
        ahead -= int(repeated[1] or 1)
        if ahead < 0:
            return repeated[2] or None
    return None


def _values_before(element: int, subscript: str) -> int | None:
    """How many values go to other elements first. None if the section leaves out this one."""
    section = _SECTION.fullmatch(subscript or "(:)")
    if not section or subscript in ("()", "( )"):
        raise BadValueError("has a subscript that is neither an index nor a section such as (1:2)")
    start, stop, stride = (int(part or 1) for part in section.groups())
    if min(start, stop) < 1 or not stride:
        raise BadValueError("has a subscript out of range: elements count from 1")
    if start == element:
        return 0
    if element > 1:
        is_inside = stride > 0 and start < element and (not section[2] or element <= stop)
        return (element - start) // stride if is_inside and not (element - start) % stride else None
    if stride > 0 or stop > 1 or (start - 1) % stride:
        return None
    if not section[2] or start > _FARTHEST:
        raise BadValueError(f"runs backwards: it must name both ends, from 1 to {_FARTHEST}")
    return (start - 1) // -stride
