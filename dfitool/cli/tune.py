"""This module declares the options of `dfitool tune`, and lays out its report as text."""

from typing import Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session
from dfitool.cli.tables import bold, table
from dfitool.diagnostics.aim import FASTEST_WEATHER, Aim
from dfitool.errors import byte_size, number, printable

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
    It also says how seldom the filter needs states, as --every N, and the disk that they take.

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
    comments = [f"! {report['verdict']}"]
    if report["every"] > 1:
        comments.append(f"! It may be used with --every {report['every']}, which is no key.")
    return "\n".join([*comments, "&NAMDFI", *lines, "/", ""])


def _text(report: dict[str, Any]) -> str:
    """Lay out each field's noise and weather, the candidates, the advice, and the storage."""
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
    sections.append(conclusion)
    if report["storage"]:
        sections += _storage_sections(report["storage"])
    return "\n\n".join(sections)


def _storage_sections(storage: dict[str, Any]) -> list[str]:
    """Lay out each N that was tried, the advice on N, and any longer window that stores less."""
    sections = [storage["verdict"]]
    if storage["tried"]:
        sections.insert(0, _thinnings_table(storage))
    if longer := storage["longer_window"]:
        sections.append(
            f"Or store less with a longer window, of {longer['cost']} steps in all:\n"
            f"{longer['options']}\n"
            f"That leaves {longer['noise_left']:.1%} of the noise, takes "
            f"{longer['weather_lost']:.1%} of the weather, and needs "
            f"{_size(longer['gigabytes_all_legs'])} of disk, or "
            f"{_size(longer['gigabytes_at_once'])} at once."
        )
    return sections


def _thinnings_table(storage: dict[str, Any]) -> str:
    rows = [
        (
            thinning["every"],
            f"{thinning['noise_left']:.1%}",
            f"{thinning['weather_lost']:.1%}",
            _size(thinning["gigabytes_all_legs"]),
            _size(thinning["gigabytes_at_once"]),
            "<- enough" if thinning == storage["advised"] else "",
        )
        for thinning in (storage["every_step"], *storage["tried"])
    ]
    return table(("--every", "Noise left", "Weather lost", "All legs", "At once", ""), rows)


def _size(gigabytes: float) -> str:
    return byte_size(1e9 * gigabytes)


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
