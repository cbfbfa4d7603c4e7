"""This module declares the options of `dfitool mcuf`, and lays out its report as text."""

from typing import Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session
from dfitool.cli.tables import table

_ALERT_STATUS = 3


@click.command("mcuf", epilog=options.FILES_HELP)
@options.files_argument
@options.names_option("-v", "--variables", help="The one field to monitor: ln(ps), or a pressure.")
@click.option(
    "--frame",
    type=click.IntRange(1),
    metavar="POINTS",
    help="Monitor only this many points along the boundary.",
)
@click.option(
    "--threshold", type=float, default=0.003, show_default=True, help="Above this is an alert."
)
@click.option("--exit-code", is_flag=True, help=f"Exit with status {_ALERT_STATUS} on an alert.")
@options.output_option("Write the MCUF field of each interval as NetCDF.")
@options.plot_option
@options.series_options
@with_session
def command(
    session: Session,
    files: tuple[str, ...],
    frame: int | None,
    threshold: float,
    exit_code: bool,
    output: str | None,
) -> None:
    """Find changes of surface pressure that are too fast for the coupling interval.

    The interval is RMCUFI, and the high-pass filter's order NCUFOR, both in NAMMCUF.

    \b
    Example:
      dfitool mcuf -n fort.4 forecast.nc -v lnsp --exit-code
    """
    from dfitool.operations.mcuf import mcuf

    session.check_targets(output)
    report = mcuf(session.inputs, files, frame, threshold, output)
    session.report(report, lambda: _text(report))
    if exit_code and report["restarts"]:
        click.get_current_context().exit(_ALERT_STATUS)


def _text(report: dict[str, Any]) -> str:
    """Lay out a row for each coupling interval, and then the restarts that are due."""
    rows = [
        (
            entry["end"],
            f"{entry['max']:.5f}",
            "ALERT" if entry["alert"] else "",
            "" if entry["complete"] else "the run ends earlier",
        )
        for entry in report["intervals"]
    ]
    restarts = [
        f"Restart at {time}, initialised scale-selectively (RDFIS)." for time in report["restarts"]
    ]
    verdict = restarts or [f"No alert: nothing exceeds {report['threshold']:g}."]
    return "\n".join([table(("Interval ends", "MCUF", "", ""), rows, "<><<"), "", *verdict])
