"""This module declares the options of `dfitool noise`, and lays out its report as text."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session
from dfitool.cli.tables import bold, duration, table
from dfitool.errors import number, printable

_MOST_ROWS = 20


class _Column(NamedTuple):
    """A column holds one run's values in a table against time."""

    step: float  # the seconds between values
    values: list[Any]


def _parse_points(
    ctx: click.Context, param: click.Parameter, given: tuple[str, ...]
) -> list[tuple[float, float]]:
    """Turn each Y,X into two finite numbers."""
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
    callback=_parse_points,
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
    runs = _labelled_runs(files, label, compare)
    session.check_targets(output)
    report = noise(session.inputs, runs, points, balance, balance_from_wind)
    session.report(report, lambda: "\n\n".join(_sections(report["runs"])), output)


def _labelled_runs(
    files: tuple[str, ...], label: str | None, compare: list[tuple[str, str]]
) -> dict[str, list[str]]:
    """Return the files of each run under a label that no other run has, with FILES first."""
    compared: dict[str, list[str]] = {}
    for compared_label, path in compare:
        compared.setdefault(compared_label, []).append(path)
    first_label = label or Path(files[0]).stem.strip("*?@-") or "run"
    if first_label in compared:
        first_label += " (first)"
    return {first_label: list(files), **compared}


def _sections(runs: list[dict[str, Any]]) -> Iterator[str]:
    """Yield the paragraphs and tables of the text, from the report of each run."""
    names = dict.fromkeys(name for run in runs for name in run["variables"])
    yield "\n".join(line for name in names for line in _summary_lines(runs, name))
    for name in names:
        yield from _field_tables(runs, name)
    ratios = {
        _heading(runs, run, "Br"): _Column(run["step"], run["balance"]["ratio"])
        for run in runs
        if "balance" in run
    }
    if ratios:
        yield _table_against_time("Balance ratio, %", ratios, first_step=0)
    yield from map(_periods_and_advice, runs)
    yield "`dfitool tune` advises for your own scheme, and among more filters."


def _summary_lines(runs: list[dict[str, Any]], name: str) -> Iterator[str]:
    """Yield a line for each run with a field's mean noise, or its RMS if no run has the mean."""
    fields = {run["label"]: run["variables"][name] for run in runs if name in run["variables"]}
    measure = "mean noise"
    means = _means_in_time(fields, "mean_abs_tendency")
    if not means:
        measure = "RMS noise"
        means = _means_in_time(fields, "rms_tendency")
    quietest = min(means.values(), default=0.0)
    for label, mean in means.items():
        units = f"{fields[label]['units']} per hour".strip()
        line = f"{label}: {measure} of {name} {mean:.4g} {units}"
        if mean == quietest:
            line += ", the quietest"
        elif quietest > 0:
            line += f", {mean / quietest:.1f} times the quietest"
        yield printable(line)


def _means_in_time(fields: dict[str, dict[str, Any]], key: str) -> dict[str, float]:
    """Average the known values under `key` for each run's label, leaving out runs with none."""
    means = {}
    for label, field in fields.items():
        if known := [value for value in field[key] if value is not None]:
            means[label] = sum(known) / len(known)
    return means


def _field_tables(runs: list[dict[str, Any]], name: str) -> Iterator[str]:
    """Yield the table of a field's tendencies, and that of its values at any points."""
    runs_with_field = [run for run in runs if name in run["variables"]]
    units = runs_with_field[0]["variables"][name]["units"] or "its units"
    tendencies = {
        _heading(runs, run, measure): _Column(run["step"], run["variables"][name][key])
        for measure, key in (("mean abs", "mean_abs_tendency"), ("RMS", "rms_tendency"))
        for run in runs_with_field
    }
    yield _table_against_time(f"Tendency of {name}, {units} per hour", tendencies, first_step=1)
    at_points = {}
    for run in runs_with_field:
        for point in run["variables"][name]["points"]:
            cells = [None if value is None else f"{value:.7g}" for value in point["values"]]
            at_points[_heading(runs, run, point["label"])] = _Column(run["step"], cells)
    if at_points:
        yield _table_against_time(f"{name} at points, {units}", at_points, first_step=0)


def _heading(runs: list[dict[str, Any]], run: dict[str, Any], text: str) -> str:
    """Return a column's heading, which names its run if there are several."""
    return f"{run['label']} {text}" if len(runs) > 1 else text


def _table_against_time(title: str, columns: dict[str, _Column], first_step: int) -> str:
    """Lay out columns whose values begin `first_step` steps after the start of their run.

    Runs may differ in step and length, so rows go by the time since each one's start.
    """
    cells_at: dict[float, dict[str, Any]] = {}
    for heading, column in columns.items():
        for steps, value in enumerate(column.values, start=first_step):
            cells_at.setdefault(round(steps * column.step, 1), {})[heading] = value
    rows = [
        (f"{seconds / 3600:.2f}", *map(cells.get, columns))
        for seconds, cells in sorted(cells_at.items())
    ]
    stride = math.ceil(len(rows) / _MOST_ROWS)
    if stride > 1:
        title += f" (one row in {stride}; --json has all)"
        rows = rows[::stride]
    return f"{bold(title)}\n{table(('Hours', *map(printable, columns)), rows)}"


def _periods_and_advice(run: dict[str, Any]) -> str:
    lines = [bold(f"Dominant periods in {printable(run['label'])}")]
    for name, field in run["variables"].items():
        peaks = [
            f"{duration(peak['period'])} ({peak['share']:.0%})"
            for peak in field["dominant_periods"]
        ]
        found = ", ".join(peaks) if peaks else f"none up to {duration(run['longest_period'])}"
        lines.append(f"{name}: {found}")
    if advice := run["advice"]:
        lines.append(
            f"TAUS={number(advice['TAUS'])} with NSTDFI={advice['NSTDFI']} would cut the noise to "
            f"{advice['ripple']:.0%} or less in one pass, for NTPDFI=4 and a step of "
            f"{number(advice['RTDFI'])} s."
        )
    else:
        lines.append(run["verdict"])
    return "\n".join(lines)
