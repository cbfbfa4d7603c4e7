"""This module lays out aligned text.

It does not use rich, which would add a quarter to the time of `weights`, and wraps lines in pipes.
"""

import os
from collections.abc import Iterable, Sequence

import click


def bold(text: str) -> str:
    """Make text bold unless NO_COLOR is set. click drops the style if there is no terminal."""
    return text if os.environ.get("NO_COLOR") else click.style(text, bold=True)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], align: str = "") -> str:
    """Lay out rows in columns under bold headings.

    `align` has < or > for each of the first columns, and the rest are aligned to the right.
    """
    lines = [[_cell(value) for value in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = align.ljust(len(headings), ">")
    first, *rest = (
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(line, sides, widths, strict=True)
        ).rstrip()
        for line in lines
    )
    return "\n".join([bold(first), *rest])


def _cell(value: object) -> str:
    """Write a value for a table, with about four digits for a float and a dash for None."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    return "-" if value is None else str(value)


def duration(seconds: float) -> str:
    """Write a time span with three digits, in days, hours, minutes or seconds as suits it."""
    if abs(seconds) >= 100 * 3600:
        return f"{seconds / 86400:.3g} d"
    if abs(seconds) >= 3600:
        return f"{seconds / 3600:.3g} h"
    return f"{seconds / 60:.3g} min" if abs(seconds) >= 60 else f"{seconds:.3g} s"
