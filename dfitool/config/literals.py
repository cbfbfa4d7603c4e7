"""One Fortran literal to a value of the type that its key demands."""

import math
import re

import f90nml

from dfitool.config.keys import Key, Value

# Stricter than Fortran, to which TIMESTEP is a way of writing true.
_FORMS = {
    bool: re.compile(r"\.?(?:t|f|true|false)\.?"),
    int: re.compile(r"[+-]?[0-9]{1,30}"),
    float: re.compile(
        r"[+-]?(?:[0-9]{1,40}\.?[0-9]{0,40}|\.[0-9]{1,40})(?:(?:[ed][+-]?|[+-])[0-9]{1,4})?"
    ),
}
_WORDING = {bool: "true or false", int: "a whole number with no point", float: "a number"}


class BadValueError(ValueError):
    """Its text completes the sentence "KEY=value ..."."""


def parse_value(text: str, key: Key) -> Value:
    """Read `text` as a value for `key`, and check its range."""
    literal = text.lower().removeprefix("1*")
    if not _FORMS[key.kind].fullmatch(literal):
        raise BadValueError(_diagnose(literal, key))
    value: Value = key.kind(f90nml.reads(f"&group key={literal} /")["group"]["key"])
    if not math.isfinite(value):
        raise BadValueError("is too large")
    if key.rule and not key.rule.holds(value):
        raise BadValueError(f"is out of range: it must be {key.rule.wording}")
    return value


def is_number(text: str) -> bool:
    return _FORMS[float].fullmatch(text.lower()) is not None


def _diagnose(literal: str, key: Key) -> str:
    wanted = _WORDING[key.kind]
    if key.kind is not bool and re.fullmatch(r"[+-]?\d+,\d+(?:[ed][+-]?\d+)?\.?", literal):
        return f"has a comma inside it: it must be {wanted}, and Fortran has no decimal comma"
    bare = literal.strip("'\"")
    if any(form.fullmatch(bare) for form in _FORMS.values()) or re.match(r"[+-]?\.?\d", bare):
        quotes = ", without quotes" if bare != literal else ""
        return f"is not of the right type: it must be {wanted}{quotes}"
    return f"looks like an unfilled placeholder: it must be {wanted}"
