"""The one exception that bad input raises, and helpers for wording it."""

import math
import os
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Any


class DfiError(Exception):
    """Bad settings, bad data or a failed model. The message says what to fix."""


def raise_if_any(problems: Sequence[str]) -> None:
    """Report all problems at once, so that one edit can fix them."""
    distinct = list(dict.fromkeys(problems))
    if len(distinct) > 12:
        distinct[12:] = [f"... and {len(distinct) - 12} more."]
    if distinct:
        raise DfiError("\n".join(distinct))


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence to append to a message, or nothing if no choice is close."""
    from difflib import get_close_matches

    by_lower_case = {choice.lower(): choice for choice in choices}
    close = get_close_matches(word.lower(), by_lower_case, n=1)
    return f" Did you mean {by_lower_case[close[0]]}?" if close else ""


def printable(text: str | os.PathLike[str]) -> str:
    """Escape what could move a terminal's cursor or break a line of ``history``."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in os.fspath(text))


def listing(items: Iterable[str], most: int = 12) -> str:
    """Join items with commas, leaving out the middle of a long list."""
    names = list(items)
    if len(names) > most:
        names[most - 2 : -1] = [f"... {len(names) - most + 1} more ..."]
    return ", ".join(names) or "none"


def number(value: float) -> str:
    """A number as a person would type it: 600, not 600.0."""
    return f"{value:.12g}"


def byte_size(count: float) -> str:
    power = min(int(math.log(max(count, 1), 1000) + 1e-4), 6)
    return f"{count / 1000**power:.3g} {' kMGTPE'[power].strip()}B"


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except (ImportError, RuntimeError) as error:  # ecCodes raises the second without its library
        raise DfiError(
            f"{purpose} needs {module}. Where dfitool is installed, run: "
            f"pip install 'dfitool[{extra}]'"
        ) from error
