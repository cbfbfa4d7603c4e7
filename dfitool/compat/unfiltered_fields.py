"""dfitool 0.1.0 passed over some fields, so its biases and filtered states lack their filtering."""

import logging
import re
from collections.abc import Iterable, Sequence

from dfitool.errors import listing
from dfitool.states.header import Header
from dfitool.states.variables import Variable, short

log = logging.getLogger(__name__)

#: The attribute in which 0.1.0 listed the fields that it had filtered.
OLD_FIELDS_ATTRIBUTE = "dfitool_filtered"

_DATE_UNITS = re.compile(r"\w+\s+(since|after|from)\s", re.IGNORECASE)


def exclusions_to_match(
    stored: Iterable[Header], variables: Sequence[str], exclude: Sequence[str]
) -> tuple[str, ...]:
    """Return `exclude` and the fields that 0.1.0 passed over in `stored`, and warn of those.

    `stored` are the biases or filtered states with which today's result is to be combined.
    `variables` and `exclude` are the user's -v and -x. Nothing is added if the user gave -v.
    """
    excluded = tuple(exclude)
    if variables:
        return excluded
    for header in stored:
        added = [name for name in _passed_over(header) if {name, short(name)}.isdisjoint(excluded)]
        if added:
            log.warning(
                "%s was made without filtering %s, so that is not filtered now either.",
                header.name,
                listing(added),
            )
            excluded = (*excluded, *added)
    return excluded


def _passed_over(header: Header) -> list[str]:
    """Return the fields of a file that were not filtered in it, and that 0.1.0 took for none."""
    listed = header.attributes.get(OLD_FIELDS_ATTRIBUTE)
    if listed is None:
        return []
    filtered = str(listed).split(",")
    is_timeless = header.time.instants is None
    return [
        name
        for name in header.field_names()
        if name not in filtered and _was_no_field_at_first(header.variables[name], is_timeless)
    ]


def _was_no_field_at_first(variable: Variable, is_timeless: bool) -> bool:
    """Return whether 0.1.0 may have passed over a variable that is now taken for a field.

    `is_timeless` says that the variable's file tells no time.
    """
    is_like_a_date = bool(_DATE_UNITS.match(variable.text("units")))
    is_in_a_group = is_timeless and variable.name != variable.short_name
    return (
        variable.short_name.lower() == "area"
        or is_like_a_date
        or variable.is_complex
        or is_in_a_group
    )
