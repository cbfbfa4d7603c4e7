"""Aligned text. Loading rich would add a quarter to `weights`, and it wraps lines in pipes."""

import os
from collections.abc import Iterable, Sequence

import click


def bold(text: str) -> str:
    """click drops the style when the output is not a terminal."""
    return text if os.environ.get("NO_COLOR") else click.style(text, bold=True)


def table(headings: Sequence[str], rows: Iterable[Sequence[object]], align: str = "") -> str:
    """`align` has < or > for each column; those that it leaves out go to the right."""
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
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:.4g}"
    return "-" if value is None else str(value)


def duration(seconds: float) -> str:
    if abs(seconds) >= 100 * 3600:
        return f"{seconds / 86400:.3g} d"
    if abs(seconds) >= 3600:
        return f"{seconds / 3600:.3g} h"
    return f"{seconds / 60:.3g} min" if abs(seconds) >= 60 else f"{seconds:.3g} s"
