"""`dfitool tune`."""

from typing import Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session
from dfitool.cli.tables import bold, table
from dfitool.diagnostics.aim import FASTEST_WEATHER, Aim
from dfitool.errors import number, printable

_FRACTION = options.FiniteRange(0, 1, min_open=True, max_open=True)
_SHOWN = ("NTPDFI", "NSTDFI", "TAUS", "TAUC", "RDFIS")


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
    from dfitool.config.formatting import fortran
    from dfitool.files import atomic
    from dfitool.operations.tune import tune

    session.check_targets(output)
    aim = Aim(noise_left, weather_lost)
    report = tune(session.inputs, files, guess_run or None, fastest_weather, aim)
    session.check_targets(output)  # again, now that all inputs are known
    session.report(report, lambda: _text(report))
    if output is not None:
        lines = [f"  {key}={fortran(value)}," for key, value in (report["advice"] or {}).items()]
        text = "\n".join([f"! {report['verdict']}", "&NAMDFI", *lines, "/", ""])
        atomic.write_bytes(output, text.encode(), session.overwrite)


def _text(report: dict[str, Any]) -> str:
    parts = []
    if fields := [(printable(n), v["noise"], v["weather"]) for n, v in report["variables"].items()]:
        parts.append(table(("RMS tendency per hour", "Noise", "Weather"), fields, "<"))
    if rows := [
        (
            *(number(one["keys"][key]) for key in _SHOWN),
            one["cost"],
            f"{one['noise_left']:.1%}",
            f"{one['weather_lost']:.1%}",
            "<- recommended" * one["recommended"],
        )
        for one in report["candidates"]
    ]:
        title = f"NEDFI={report['scheme']}, which filters {('once', 'twice')[report['passes'] - 1]}"
        parts.append(
            f"{bold(title)}\n{table((*_SHOWN, 'Steps', 'Noise left', 'Weather lost', ''), rows)}"
        )
    keys = [f"--set {key}={number(value)}" for key, value in (report["advice"] or {}).items()]
    return "\n\n".join([*parts, "\n".join(filter(None, [" ".join(keys), report["verdict"]]))])
