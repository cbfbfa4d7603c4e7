"""Older releases passed over some fields, so their biases and filtered states lack those."""

import logging
import re
from collections.abc import Iterable, Sequence

from dfitool.errors import listing
from dfitool.states.header import Header
from dfitool.states.variables import FA_KIND, Variable, short

log = logging.getLogger(__name__)

#: The attribute in which 0.1.0 listed the fields that it had filtered.
OLD_FIELDS_ATTRIBUTE = "dfitool_filtered"

_DATE_UNITS = re.compile(r"\w+\s+(since|after|from)\s", re.IGNORECASE)
_OLD_RELEASES = ("0.1.0", "0.2.0")
#: Those releases did not know these moist and scalar fields of WRF.
_MISSED_IN_WRF = re.compile(
    r"QICE[PCD]|CWM|QN[A-Z]+\d|Q[DTCR]CN|QVRAIN|QZ[A-Z]+|I3M|QRIMEF|QI[RB]2|Q[VA]OLI\d?|F[IS]"
    r"|[VA][ISGH]|FF\dI\d\d|SC([RWISH]|HL|IONA)|CLNOX|[A-Z]+_ADV|RE_\w+_GSFC|\w*EFF_RADIUS"
)


def exclusions_to_match(
    stored: Iterable[Header], variables: Sequence[str], exclude: Sequence[str]
) -> tuple[str, ...]:
    """Return `exclude` and the fields that an older release passed over in `stored`, and warn.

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
                "%s was made without filtering %s, so that is not filtered now either, as if -x "
                "named it. To have it filtered, make that file again.",
                header.name,
                listing(added),
            )
            excluded = (*excluded, *added)
    return excluded


def _passed_over(header: Header) -> list[str]:
    """Return the fields of a file that its release could not be expected to filter, and did not."""
    listed = header.attributes.get(OLD_FIELDS_ATTRIBUTE)
    if listed is None:
        return []
    filtered = str(listed).split(",")
    is_timeless = header.time.instants is None
    is_old = header.attributes.get("dfitool_version") in _OLD_RELEASES
    unfiltered = [header.variables[name] for name in header.field_names() if name not in filtered]
    return [
        variable.name
        for variable in unfiltered
        if _was_no_field_at_first(variable, is_timeless) or (is_old and _was_copied(variable))
    ]


def _was_copied(variable: Variable) -> bool:
    """Return whether 0.2.0 copied a field of FA or WRF that is now filtered."""
    if kind := variable.text(FA_KIND):
        return kind != "spectral"
    return "MemoryOrder" in variable.attributes and bool(_MISSED_IN_WRF.fullmatch(variable.name))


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
