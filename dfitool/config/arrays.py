"""This module tells which of an assignment's values goes to one element of an array."""

import re

from dfitool.config.literals import BadValueError
from dfitool.config.scanner import Assignment
from dfitool.config.syntax import GAP

_STARTS_AFTER_FIRST = r"\(\s*+0*+(?:[2-9]|1\d)[\d\s:]*+\)"  # as in (2) or (2:5)
_FIRST_VALUE_IS_NULL = r"=[ \t]*+[,;]"
#: After a key, this shows at a glance that the assignment leaves the first element alone.
MISSES_FIRST = f"{GAP}(?:{_STARTS_AFTER_FIRST}|{_FIRST_VALUE_IS_NULL})"

_INDEX = r" ?([+-]?[0-9]{1,9})? ?"
_SECTION = re.compile(rf"\({_INDEX}(?::{_INDEX}(?::{_INDEX})?)?\)")  # (start:stop:stride)
_REPEATED = re.compile(r"(?:0*(?P<count>[1-9][0-9]{0,8})\*)?(?P<literal>.*)", re.DOTALL)

# At these, gfortran and the standard disagree on whether a null value has gone by.
_COMMENT_AFTER_SEPARATOR = r"[=,;][ \t]*+!"
_SEPARATOR_BEGINS_LINE = r"\n[ \t]*+[,;]"
_DISPUTED = re.compile(f"{_COMMENT_AFTER_SEPARATOR}|{_SEPARATOR_BEGINS_LINE}")

_FARTHEST = 100  # the highest element from which a section may run backwards


def element_of(assignment: Assignment, element: int) -> str | None:
    """Return the literal that an element gets, or None if it keeps the value that it had.

    Elements count from 1. A subscript or a list that is in doubt raises `BadValueError`.
    """
    to_skip = _values_before(element, assignment.subscript)
    if to_skip is None:
        return None
    for index, (gap, word) in enumerate(assignment.words()):
        to_skip -= _null_values(gap, follows_equals=index == 0)
        repeated = _REPEATED.fullmatch(word)
        if to_skip < 0 or not repeated:
            break
        to_skip -= int(repeated["count"] or 1)
        if to_skip < 0:
            return repeated["literal"] or None
    return None


def _null_values(gap: str, follows_equals: bool) -> int:
    """Return how many elements the commas in the gap before a value pass over."""
    if _DISPUTED.search(f"={gap}" if follows_equals else gap):
        raise BadValueError(
            "has a comment or a line break at which gfortran and the standard count values "
            "differently: put the values on the line of the key"
        )
    commas = gap.count(",") + gap.count(";")
    # Between two values, the first comma only separates them.
    return commas if follows_equals else max(0, commas - 1)


def _values_before(element: int, subscript: str) -> int | None:
    """Return how many values go to other elements first, or None if `element` gets none."""
    start, stop, stride = _section(subscript)
    if start == element:
        return 0
    if element == 1:
        return _values_before_first(start, stop, stride)
    is_inside = stride > 0 and start < element and (stop is None or element <= stop)
    if is_inside and (element - start) % stride == 0:
        return (element - start) // stride
    return None


def _values_before_first(start: int, stop: int | None, stride: int) -> int | None:
    """Count the values before element 1, which a later `start` reaches only backwards."""
    if stride > 0 or stop not in (None, 1) or (start - 1) % stride != 0:
        return None
    if stop is None or start > _FARTHEST:
        raise BadValueError(f"runs backwards: it must name both ends, from 1 to {_FARTHEST}")
    return (start - 1) // -stride


def _section(subscript: str) -> tuple[int, int | None, int]:
    """Return a subscript's start, its stop if it names one, and its stride."""
    section = _SECTION.fullmatch(subscript or "(:)")
    if not section or subscript in ("()", "( )"):
        raise BadValueError("has a subscript that is neither an index nor a section such as (1:2)")
    start_text, stop_text, stride_text = section.groups()
    start = int(start_text or 1)
    stop = int(stop_text) if stop_text else None
    stride = int(stride_text or 1)
    if start < 1 or (stop is not None and stop < 1) or stride == 0:
        raise BadValueError("has a subscript out of range: elements count from 1")
    return start, stop, stride
