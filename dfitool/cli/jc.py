"""This module declares the options of `dfitool jc`, and lays out its report as text."""

from typing import Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session
from dfitool.cli.tables import table


def _parse_norms(
    ctx: click.Context, param: click.Parameter, given: tuple[str, ...]
) -> dict[str, float]:
    """Turn each VAR=Q into a name and a factor, which may have Fortran's exponent, as in 1D10."""
    try:
        return {
            name: float(factor.lower().replace("d", "e"))
            for name, factor in options.pairs(ctx, param, given)
        }
    except ValueError:
        raise click.BadParameter("Q must be a number, as in sd=2.5.") from None


@click.command("jc", epilog=options.FILES_HELP)
@options.files_argument
@click.option(
    "--norm",
    "norms",
    multiple=True,
    metavar="VAR=Q",
    callback=_parse_norms,
    help="A variable's factor, in place of QNORM_ADJUST_*.",
)
@click.option(
    "--subwindows",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="Cut the run into N parts, and add their terms.",
)
@options.path_option(
    "--gradient", help="Write the gradient as NetCDF, with a record for each state."
)
@options.report_option
@options.variables_options
@options.series_options
@with_session
def command(
    session: Session,
    files: tuple[str, ...],
    norms: dict[str, float],
    subwindows: int,
    gradient: str | None,
    output: str | None,
) -> None:
    """Compute Jc, the weak constraint of 4D-Var, on a trajectory of increments.

    \b
    Example:
      dfitool jc -n fort.4 increments.nc --norm sd=1e10 --gradient gradient.nc
    """
    from dfitool.operations.jc import jc

    session.check_targets(gradient, output)
    report = jc(session.inputs, files, norms, subwindows, gradient)
    session.report(report, lambda: _text(report), output)


def _text(report: dict[str, Any]) -> str:
    """Lay out each variable's term and their total, and then the times of each window."""
    total = report["jc"]
    rows = [
        (name, report["factors"][name], f"{value:.6g}", f"{value / total:.1%}" if total else None)
        for name, value in report["variables"].items()
    ]
    rows.append(("total", "", f"{total:.6g}", ""))
    terms = table(("Variable", "ALPHAG q", "Jc", "Share"), rows, "<")
    windows = [f"Window: {start} to {end}" for start, end in report["windows"]]
    return "\n".join([terms, "", *windows])
