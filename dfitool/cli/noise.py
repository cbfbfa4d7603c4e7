"""`dfitool noise`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session
from dfitool.cli.tables import bold, duration, table
from dfitool.errors import number, printable

_MOST_ROWS = 20


def _points(
    ctx: click.Context, param: click.Parameter, given: tuple[str, ...]
) -> list[tuple[float, float]]:
    try:
        points = [(float(y), float(x)) for y, x in (item.split(",") for item in given)]
    except ValueError:
        raise click.BadParameter("give two numbers, as in 45.5,-4.") from None
    if not all(abs(value) < 1e9 for point in points for value in point):
        raise click.BadParameter("give two finite numbers, as in 45.5,-4.")
    return points


@click.command("noise", epilog=options.FILES_HELP)
@options.files_argument
@options.variables_options
@click.option(
    "--label", metavar="TEXT", help="The name of the run in FILES; by default its first file's."
)
@click.option(
    "--compare",
    multiple=True,
    metavar="LABEL=FILES",
    callback=options.pairs,
    help="Another run to lay beside it.",
)
@click.option(
    "--point",
    "points",
    multiple=True,
    metavar="Y,X",
    callback=_points,
    help="Latitude and longitude; on a grid without them, row and column.",
)
@click.option(
    "--balance", metavar="VAR", help="The mass divergence on levels, for the balance ratio Br."
)
@click.option(
    "--balance-from-wind", is_flag=True, help="Br from the winds of a limited area's FA files."
)
@options.plot_option
@options.report_option
@options.series_options
@with_session
def command(
    session: Session,
    files: tuple[str, ...],
    label: str | None,
    compare: list[tuple[str, str]],
    points: list[tuple[float, float]],
    balance: str | None,
    balance_from_wind: bool,
    output: str | None,
) -> None:
    """Show the tendencies of a run against time, the periods of its noise, and a filter for them.

    \b
    Example:
      dfitool noise raw.nc -v z --compare DFI=forecast.nc --point 45,10 --plot noise.png
    """
    from dfitool.operations.noise import noise

    if balance and balance_from_wind:
        raise click.UsageError("Give --balance or --balance-from-wind, not both.")
    others: dict[str, list[str]] = {}
    for name, more in compare:
        others.setdefault(name, []).append(more)
    first = label or Path(files[0]).stem.strip("*?@-") or "run"
    runs = {first + (" (first)" if first in others else ""): list(files), **others}
    session.check_targets(output)
    report = noise(session.inputs, runs, points, balance, balance_from_wind)
    session.report(report, lambda: "\n\n".join(_sections(report["runs"])), output)


def _by_step(title: str, columns: dict[str, tuple[float, list[Any]]], first: int) -> str:
    """Runs may differ in step and length, so rows go by the time since each one's start."""
    rows: dict[float, dict[str, Any]] = {}
    for heading, (step, values) in columns.items():
        for index, value in enumerate(values, start=first):
            rows.setdefault(round(index * step, 1), {})[heading] = value
    lines = [
        (f"{seconds / 3600:.2f}", *map(row.get, columns)) for seconds, row in sorted(rows.items())
    ]
    if (every := -(-len(lines) // _MOST_ROWS)) > 1:
        title, lines = f"{title} (one row in {every}; --json has all)", lines[::every]
    return f"{bold(title)}\n{table(('Hours', *map(printable, columns)), lines)}"


def _summary(runs: list[dict[str, Any]], name: str) -> Iterator[str]:
    fields = {run["label"]: run["variables"][name] for run in runs if name in run["variables"]}
    for key, what in (("mean_abs_tendency", "mean noise"), ("rms_tendency", "RMS noise")):
        known = {label: [v for v in field[key] if v is not None] for label, field in fields.items()}
        if means := {label: sum(values) / len(values) for label, values in known.items() if values}:
            quietest = min(means.values())
            for label, mean in means.items():
                ratio = (
                    f"{mean / quietest:.1f} times the quietest"
                    if mean > quietest > 0
                    else "the quietest" * (mean == quietest)
                )
                units = f"{fields[label]['units']} per hour".strip()
                parts = f"{label}: {what} of {name} {mean:.4g} {units}", ratio
                yield printable(", ".join(filter(None, parts)))
            return


def _sections(runs: list[dict[str, Any]]) -> Iterator[str]:
    def heading(run: dict[str, Any], text: str) -> str:
        return f"{run['label']} {text}" if len(runs) > 1 else text

    names = dict.fromkeys(name for run in runs for name in run["variables"])
    yield "\n".join(line for name in names for line in _summary(runs, name))
    for name in names:
        present = [(run, run["variables"][name]) for run in runs if name in run["variables"]]
        units = present[0][1]["units"] or "its units"
        columns = {
            heading(run, text): (run["step"], field[key])
            for text, key in (("mean abs", "mean_abs_tendency"), ("RMS", "rms_tendency"))
            for run, field in present
        }
        yield _by_step(f"Tendency of {name}, {units} per hour", columns, first=1)
        if points := {
            heading(run, p["label"]): (run["step"], [v and f"{v:.7g}" for v in p["values"]])
            for run, field in present
            for p in field["points"]
        }:
            yield _by_step(f"{name} at points, {units}", points, first=0)
    if ratios := {
        heading(run, "Br"): (run["step"], run["balance"]["ratio"])
        for run in runs
        if "balance" in run
    }:
        yield _by_step("Balance ratio, %", ratios, first=0)
    yield from map(_periods, runs)
    yield "`dfitool tune` advises for your own scheme, and among more filters."


def _periods(run: dict[str, Any]) -> str:
    lines = [bold(f"Dominant periods in {printable(run['label'])}")]
    for name, field in run["variables"].items():
        peaks = [
            f"{duration(peak['period'])} ({peak['share']:.0%})"
            for peak in field["dominant_periods"]
        ]
        lines.append(
            f"{name}: {', '.join(peaks) or 'none up to ' + duration(run['longest_period'])}"
        )
    if advice := run["advice"]:
        lines.append(
            f"TAUS={number(advice['TAUS'])} with NSTDFI={advice['NSTDFI']} would cut the noise to "
            f"{advice['ripple']:.0%} or less in one pass, for NTPDFI=4 and a step of "
            f"{number(advice['RTDFI'])} s."
        )
    else:
        lines.append(run["verdict"])
    return "\n".join(lines)
