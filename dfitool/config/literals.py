"""This module turns one Fortran literal into a value of the type that its key demands."""

import math
import re

from dfitool.config.keys import Key, Value

# Fortran looks only at the first letter, so that TIMESTEP is a way of writing true. We ask for a
# point before it, or else for the start of true or false, to catch placeholders.
_POINT_AND_LETTER = r"\.[tf]"
_START_OF_TRUE_OR_FALSE = r"(?:t|tr|tru|true|f|fa|fal|fals|false)(?![^.])"
_REST_OF_WORD = r"[^\s,;/=&$]*"
_LOGICAL = re.compile(f"(?:{_POINT_AND_LETTER}|{_START_OF_TRUE_OR_FALSE}){_REST_OF_WORD}")

_INTEGER = re.compile(r"[+-]?[0-9]+")

_MANTISSA = r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)"
_EXPONENT_MARK = r"(?:[edq]|(?=[+-]))"  # a sign alone will do, so 1+3 is 1000
_REAL = re.compile(f"(?P<mantissa>{_MANTISSA})(?:{_EXPONENT_MARK}(?P<exponent>[+-]?[0-9]++))?")

_REPEATED_ONCE = r"^0*1\*"

# These tell the usual mistakes apart.
_DECIMAL_COMMA = r"[+-]?\d+,\d+(?:[ed][+-]?\d+)?\.?"
_TOUCHES_END_OF_GROUP = r"[\w.+-]+[&$]end"
_REPEAT_COUNT = r"\d+\*"
_START_OF_A_NUMBER = r"[+-]?\.?\d"

_WORDING = {bool: "true or false", int: "a whole number with no point", float: "a number"}
_LONGEST = 300  # characters


class BadValueError(ValueError):
    """A value cannot be used. The error's text completes the sentence "KEY=value ..."."""


def parse_value(text: str, key: Key) -> Value:
    """Return `text` as a value of the type of `key`.

    A literal of another type, or a value outside the key's range, raises `BadValueError`.
    """
    if len(text) > _LONGEST:
        raise BadValueError(f"is too long: it must be {_WORDING[key.kind]}")
    literal = re.sub(_REPEATED_ONCE, "", text.lower())
    value: Value
    if key.kind is bool and _LOGICAL.fullmatch(literal):
        value = literal.lstrip(".").startswith("t")
    elif key.kind is int and _INTEGER.fullmatch(literal):
        value = int(literal)
    elif key.kind is float and (real := _REAL.fullmatch(literal)):
        value = float(f"{real['mantissa']}e{real['exponent'] or 0}")
    else:
        raise BadValueError(_diagnose(literal, key))
    if not math.isfinite(value):
        raise BadValueError("is too large")
    if key.rule and not key.rule.holds(value):
        raise BadValueError(f"is out of range: it must be {key.rule.wording}")
    return value


def is_number(text: str) -> bool:
    """Return whether Fortran can read `text` as a real number."""
    return _REAL.fullmatch(text.lower()) is not None


def is_null(text: str) -> bool:
    """Return whether `text` is a repeat count alone, such as 3*, which changes no value."""
    return text.endswith("*") and text[:-1].isdigit()


def _diagnose(literal: str, key: Key) -> str:
    """Say why `literal` is no value for `key`, in words that complete "KEY=value ..."."""
    wanted = _WORDING[key.kind]
    if key.kind is not bool and re.fullmatch(_DECIMAL_COMMA, literal):
        return f"has a comma inside it: it must be {wanted}, and Fortran has no decimal comma"
    if literal.startswith(","):
        return "has a separator before its value, which Fortran takes for an empty value"
    if re.fullmatch(_TOUCHES_END_OF_GROUP, literal):
        return "needs a blank before the end of the group, or gfortran drops the value"
    if re.match(_REPEAT_COUNT, literal):
        return f"has a repeat count: it must be {wanted}, given once"
    unquoted = literal.strip("'\"")
    if _LOGICAL.match(unquoted) or re.match(_START_OF_A_NUMBER, unquoted):
        quotes = ", without quotes" if unquoted != literal else ""
        return f"is not of the right type: it must be {wanted}{quotes}"
    return f"looks like an unfilled placeholder: it must be {wanted}"
