"""These functions go between the names that the user gives to a flag and a file's variables."""

import shlex
from collections.abc import Callable, Iterable, Mapping
from fnmatch import fnmatchcase

from dfitool.errors import did_you_mean, listing, printable, raise_if_any
from dfitool.states.variables import ALIAS, KIND_OF_FIELD, LEVEL_OF, Variable, short


def resolve_names(
    asked: Iterable[str],
    known: Mapping[str, Variable],
    flag: str,
    source: str,
    fits: Callable[[str], bool] = lambda name: True,
) -> list[str]:
    """Return the full names of the `known` variables that the user `asked` for with `flag`.

    A shell pattern stands only for those of its matches that `fits` accepts, if there are any. A
    name that stands for nothing is refused, in a message that calls the file `source`.
    """
    names, problems = [], []
    for name in (name.lstrip("/") for name in asked):
        found = _called(name, known)
        if not found:
            matches = _matching(name, known)
            found = list(filter(fits, matches)) or matches[:1]
        names += found
        if not found:
            problems.append(
                f"{flag}: {source} has no variable {printable(name)}."
                + (did_you_mean(name, known) or f" It has: {listing(known)}.")
            )
    raise_if_any(problems)
    return list(dict.fromkeys(names))


def _called(name: str, known: Mapping[str, Variable]) -> list[str]:
    """Return the full names of the variables that `name` stands for, other than as a pattern.

    A bare name that the root lacks stands for that variable in every group. S???TEMPERATURE
    stands for that field's levels, though as a pattern it would take in SURFTEMPERATURE.
    """
    if name in known:
        found = [name]
    else:
        found = [
            full_name
            for full_name, variable in known.items()
            if name in (short(full_name), variable.text(LEVEL_OF))
        ]
    return found + [
        full_name
        for full_name, variable in known.items()
        if variable.text(ALIAS) == name and variable.text(KIND_OF_FIELD)
    ]


def _matching(pattern: str, known: Iterable[str]) -> list[str]:
    """Return the names that match a shell pattern, with or without their group."""
    return [
        name for name in known if fnmatchcase(name, pattern) or fnmatchcase(short(name), pattern)
    ]


def named_by(asked: Iterable[str], known: Mapping[str, Variable]) -> set[str]:
    """Return the full names of the `known` variables that any of the `asked` names stands for."""
    names = [name.lstrip("/") for name in asked]
    return {found for name in names for found in _called(name, known) or _matching(name, known)}


def whole_fields(names: Iterable[str], known: Mapping[str, Variable]) -> list[str]:
    """Return `names`, with one name in place of the levels of a field if all of them are there."""
    given = dict.fromkeys(names)
    in_part = {variable.text(LEVEL_OF) for name, variable in known.items() if name not in given}
    fields = {name: known[name].text(LEVEL_OF) if name in known else "" for name in given}
    shortened = (
        field if field and field not in in_part else name for name, field in fields.items()
    )
    return list(dict.fromkeys(shortened))


def flag_value(names: Iterable[str], known: Mapping[str, Variable]) -> str:
    """Return what to type in a shell after ``-v`` or ``-x`` to name all of `names`."""
    return shlex.quote(printable(",".join(whole_fields(names, known))))
