"""One Fortran literal to a value of the type that its key demands."""

import math
import re

from dfitool.config.keys import Key, Value

# Fortran looks only at the first letter, so that TIMESTEP is a way of writing true. We ask for a
# point before it, or else for the start of true or false, to catch placeholders.
_LOGICAL = re.compile(r"(?:\.[tf]|(?:t|tr|tru|true|f|fa|fal|fals|false)(?![^.]))[^\s,;/=&$]*")
_INTEGER = re.compile(r"[+-]?[0-9]+")
_REAL = re.compile(r"([+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++))(?:(?:[edq]|(?=[+-]))([+-]?[0-9]++))?")
_WORDING = {bool: "true or false", int: "a whole number with no point", float: "a number"}
_LONGEST = 300


class BadValueError(ValueError):
    """Its text completes the sentence "KEY=value ..."."""


def parse_value(text: str, key: Key) -> Value:
    """Read `text` as a value for `key`, and check its range."""
    if len(text) > _LONGEST:
        raise BadValueError(f"is too long: it must be {_WORDING[key.kind]}")
    literal = re.sub(r"^0*1\*", "", text.lower())
    value: Value
    if key.kind is bool and _LOGICAL.fullmatch(literal):
        value = literal.lstrip(".").startswith("t")
    elif key.kind is int and _INTEGER.fullmatch(literal):
        value = int(literal)
    elif key.kind is float and (real := _REAL.fullmatch(literal)):
        value = float(f"{real[1]}e{real[2] or 0}")
    else:
        raise BadValueError(_diagnose(literal, key))
    if not math.isfinite(value):
        raise BadValueError("is too large")
    if key.rule and not key.rule.holds(value):
        raise BadValueError(f"is out of range: it must be {key.rule.wording}")
    return value


def is_number(text: str) -> bool:
    return _REAL.fullmatch(text.lower()) is not None


def is_null(text: str) -> bool:
    """A repeat count with nothing to repeat leaves values as they are."""
    return text.endswith("*") and text[:-1].isdigit()


def _diagnose(literal: str, key: Key) -> str:
    wanted = _WORDING[key.kind]
    if key.kind is not bool and re.fullmatch(r"[+-]?\d+,\d+(?:[ed][+-]?\d+)?\.?", literal):
        return f"has a comma inside it: it must be {wanted}, and Fortran has no decimal comma"
    if literal.startswith(","):
        return "has a separator before its value, which Fortran takes for an empty value"
    if re.fullmatch(r"[\w.+-]+[&$]end", literal):
        return "needs a blank before the end of the group, or gfortran drops the value"
    if re.match(r"\d+\*", literal):
        return f"has a repeat count: it must be {wanted}, given once"
    bare = literal.strip("'\"")
    if _LOGICAL.match(bare) or re.match(r"[+-]?\.?\d", bare):
        quotes = ", without quotes" if bare != literal else ""
        return f"is not of the right type: it must be {wanted}{quotes}"
    return f"looks like an unfilled placeholder: it must be {wanted}"
