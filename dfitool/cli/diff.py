"""This module declares the options of `dfitool diff`, and lays out its report as text."""

from typing import Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session
from dfitool.cli.tables import table
from dfitool.errors import printable

_HEADINGS = {
    "units": "Units",
    "rms": "RMS",
    "mean": "Mean",
    "max": "Largest",
    "relative": "Relative",
}


@click.command("diff")
@click.argument("a", type=options.PATH)
@click.argument("b", type=options.PATH)
@options.variables_options
@options.at_option
@options.plot_option
@options.report_option
@options.series_options
@with_session
def command(session: Session, a: str, b: str, at: str | None, output: str | None) -> None:
    """Show A - B for each field: its RMS, mean and largest value, and its RMS over A's spread.

    The two may be of any formats. If one holds several times, that of the other is taken.

    \b
    Example:
      dfitool diff analysis.nc guess.nc --plot difference.png
    """
    from dfitool.operations.diff import diff

    session.check_targets(output)
    report, pictures = diff(session.inputs, a, b, at, is_drawn=session.plot is not None)
    session.report(report, lambda: _text(report), output, pictures)


def _text(report: dict[str, Any]) -> str:
    rows = [
        (printable(name), *(field[key] for key in _HEADINGS))
        for name, field in report["variables"].items()
    ]
    return table(("Field", *_HEADINGS.values()), rows, "<<")
