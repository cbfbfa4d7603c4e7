"""Fields that dfitool 0.1.0 did not filter, and that its biases and filtered states thus lack."""

import re

from dfitool.states.variables import Variable

_DATE_UNITS = re.compile(r"\w+\s+(since|after|from)\s", re.IGNORECASE)


def was_no_field_at_first(variable: Variable, is_timeless: bool) -> bool:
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
