"""This module declares the options of `dfitool tune`, and lays out its report as text."""

from typing import Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session
from dfitool.cli.tables import bold, table
from dfitool.diagnostics.aim import FASTEST_WEATHER, Aim
from dfitool.errors import number, printable

_FRACTION = options.FiniteRange(0, 1, min_open=True, max_open=True)
_KEYS_SHOWN = ("NTPDFI", "NSTDFI", "TAUS", "TAUC", "RDFIS")


@click.command("tune", epilog=options.FILES_HELP)
@options.files_argument
@options.variables_options
@options.path_option(
    "--guess-run",
    metavar="FILES",
    multiple=True,
    help="The guess's forecast. Noise is then what that lacks.",
)
@click.option(
    "--fastest-weather",
    type=options.FiniteRange(0, min_open=True),
    default=FASTEST_WEATHER,
    show_default=True,
    metavar="M/S",
    help="Without a guess, noise is what moves faster.",
)
@click.option(
    "--noise-left",
    type=_FRACTION,
    default=Aim().noise_left,
    show_default=True,
    metavar="FRACTION",
    help="How much of the noise may stay.",
)
@click.option(
    "--weather-lost",
    type=_FRACTION,
    default=Aim().weather_lost,
    show_default=True,
    metavar="FRACTION",
    help="How much of the weather may go.",
)
@options.selective_option
@options.plot_option
@options.output_option("Write the advice as a namelist, to give after your own with a second -n.")
@options.series_options
@with_session
def command(
    session: Session,
    files: tuple[str, ...],
    guess_run: tuple[str, ...],
    fastest_weather: float,
    noise_left: float,
    weather_lost: float,
    output: str | None,
) -> None:
    """Say which filter to use, from a forecast that was not initialised.

    The scheme and the steps are those of your namelist. Store every step, for six hours or so.

    \b
    Example:
      dfitool tune -n fort.4 raw.nc -v z -o advice.nml --plot tradeoff.png
    """
    from dfitool.files import atomic
    from dfitool.operations.tune import tune

    session.check_targets(output)
    aim = Aim(noise_left, weather_lost)
    report = tune(session.inputs, files, guess_run or None, fastest_weather, aim)
    session.check_targets(output)  # again, now that all inputs are known
    session.report(report, lambda: _text(report))
    if output is not None:
        atomic.write_bytes(output, _namelist(report).encode(), session.overwrite)


def _namelist(report: dict[str, Any]) -> str:
    """Write the advice as the group NAMDFI, which is empty if there is none."""
    from dfitool.config.formatting import fortran

    lines = [f"  {key}={fortran(value)}," for key, value in (report["advice"] or {}).items()]
    return "\n".join([f"! {report['verdict']}", "&NAMDFI", *lines, "/", ""])


def _text(report: dict[str, Any]) -> str:
    """Lay out each field's noise and weather, the candidates, and the advice."""
    sections = []
    if report["variables"]:
        rows = [
            (printable(name), field["noise"], field["weather"])
            for name, field in report["variables"].items()
        ]
        sections.append(table(("RMS tendency per hour", "Noise", "Weather"), rows, "<"))
    if report["candidates"]:
        sections.append(_candidates_table(report))
    conclusion = report["verdict"]
    if report["advice"]:
        flags = " ".join(f"--set {key}={number(value)}" for key, value in report["advice"].items())
        conclusion = f"{flags}\n{conclusion}"
    return "\n\n".join([*sections, conclusion])


def _candidates_table(report: dict[str, Any]) -> str:
    rows = [
        (
            *(number(candidate["keys"][key]) for key in _KEYS_SHOWN),
            candidate["cost"],
            f"{candidate['noise_left']:.1%}",
            f"{candidate['weather_lost']:.1%}",
            "<- recommended" if candidate["recommended"] else "",
        )
        for candidate in report["candidates"]
    ]
    how_often = "twice" if report["passes"] == 2 else "once"
    title = bold(f"NEDFI={report['scheme']}, which filters {how_often}")
    headings = (*_KEYS_SHOWN, "Steps", "Noise left", "Weather lost", "")
    return f"{title}\n{table(headings, rows)}"
