"""This module has the one exception that bad input raises, and helpers for wording it."""

import math
import os
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Any

_MOST_PROBLEMS = 12
_BYTE_UNITS = ("B", "kB", "MB", "GB", "TB", "PB", "EB")


class DfiError(Exception):
    """This error is raised for bad settings, bad data or a failed model.

    Its message says what to fix, and has one line for each problem if there are several.

    Examples
    --------
    >>> import dfitool
    >>> try:
    ...     dfitool.configure("absent.nml")
    ... except dfitool.DfiError as error:
    ...     print(error)
    Cannot read the namelist absent.nml: No such file or directory.
    """


def raise_if_any(problems: Sequence[str]) -> None:
    """Raise one `DfiError` that lists the problems, if any, so that one edit can fix them all."""
    distinct = list(dict.fromkeys(problems))
    left_out = len(distinct) - _MOST_PROBLEMS
    if left_out > 0:
        distinct = [*distinct[:_MOST_PROBLEMS], f"... and {left_out} more."]
    if distinct:
        raise DfiError("\n".join(distinct))


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that suggests the choice closest to `word`, or "" if none is close.

    The sentence begins with a space, so that it can be appended to a message.
    """
    from difflib import get_close_matches

    by_lower_case = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[close[0]]}?" if close else ""


def printable(text: str | os.PathLike[str]) -> str:
    """Return the text with escapes for whatever could move a cursor or break a line."""
    return "".join(
        character if character.isprintable() else ascii(character).strip("'")
        for character in os.fspath(text)
    )


def listing(items: Iterable[str], most: int = 12) -> str:
    """Join items with commas, leaving out the middle if there are more than `most`.

    An empty list gives "none".
    """
    names = list(items)
    if len(names) > most:
        first_names = names[: most - 2]
        left_out = len(names) - most + 1
        names = [*first_names, f"... {left_out} more ...", names[-1]]
    return ", ".join(names) or "none"


def number(value: float) -> str:
    """Return a number as a person would type it, such as 600 for 600.0."""
    return f"{value:.12g}"


def byte_size(count: float) -> str:
    """Return a number of bytes to three digits in decimal units, such as "1.5 GB"."""
    # The small addition moves a count that would round to 1000 up to the next unit.
    power = min(int(math.log(max(count, 1), 1000) + 1e-4), len(_BYTE_UNITS) - 1)
    return f"{count / 1000**power:.3g} {_BYTE_UNITS[power]}"


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import and return an optional module, or raise an error that says how to install it.

    `extra` is the extra of dfitool that brings the module, and `purpose` says what needs it.
    """
    try:
        return import_module(module)
    except (ImportError, RuntimeError) as error:  # ecCodes raises the second without its library
        raise DfiError(
            f"{purpose} needs {module}. Where dfitool is installed, run: "
            f"pip install 'dfitool[{extra}]'"
        ) from error
