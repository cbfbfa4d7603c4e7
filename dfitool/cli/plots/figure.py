"""This module holds what all pictures share: their style, and how they reach a file."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from dfitool.errors import DfiError, import_extra, printable
from dfitool.files import atomic

#: From the palette of Okabe and Ito. Lines differ in their dashes too, for grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", "-.", ":")
GREY = "#666666"

_STYLE: Any = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "grid.alpha": 0.3,
    "svg.fonttype": "none",
}


def line_style(index: int) -> dict[str, str]:
    """Return the colour and the dashes of a panel's line of that index, as keywords."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _DASHES[index % len(_DASHES)]}


def literal(text: str) -> str:
    """Escape text from a file or the user, so that matplotlib neither typesets nor hides it."""
    escaped = printable(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def check(target: str) -> None:
    """Refuse an unknown file ending or a missing matplotlib, before any work is done."""
    if Path(target).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise DfiError(f"--plot {printable(target)}: the name must end in .png, .svg or .pdf.")
    import_extra("matplotlib", "plot", "--plot")


@contextmanager
def panels(
    target: str, overwrite: bool, rows: int, columns: int, size: tuple[float, float] = (5.4, 3.6)
) -> Iterator[Any]:
    """Give a grid of axes to draw on, each `size` inches, and then write the picture."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context(_STYLE):
        figure = Figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
        yield figure.subplots(rows, columns, squeeze=False)
        picture = io.BytesIO()
        figure.savefig(picture, format=Path(target).suffix[1:].lower(), dpi=110)
    atomic.write_bytes(target, picture.getvalue(), overwrite)


def plain_log_ticks(axis: Any) -> None:
    """Label a logarithmic axis with plain numbers, such as 1, 2, 5 and 10."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_formatter(ticker.NullFormatter())
