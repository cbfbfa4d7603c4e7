"""This module declares the options of `dfitool inspect`, and lays out its report as text."""

from collections.abc import Iterator
from typing import Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, log, with_session
from dfitool.cli.tables import table
from dfitool.errors import listing, number, printable


@click.command("inspect", epilog=options.FILES_HELP)
@options.files_argument
@options.settings_options
@options.every_option
@options.variables_options
@options.selective_option
@options.reading_options
@click.option("-O", "--overwrite", is_flag=True, hidden=True)  # scripts give it to every command
@options.printing_options
@with_session
def command(session: Session, files: tuple[str, ...]) -> None:
    """Show the format, the times, and which variables `filter` would filter or copy, and why.

    It writes nothing. What `filter` would refuse comes as a warning.

    \b
    Example:
      dfitool inspect -n fort.4 forward.nc
    """
    from dfitool.operations.inspect import inspect

    report = inspect(session.inputs, files)
    session.report(
        report, lambda: "\n".join([*_summary_lines(report), "", _variables_table(report)])
    )
    for problem in report["problems"]:
        log.warning("%s", problem)


def _summary_lines(report: dict[str, Any]) -> Iterator[str]:
    """Yield a line each on the files, their format, their times and the filter's window."""
    files, times, window = report["files"], report["times"], report["window"]
    yield f"Files:  {listing((printable(file['path']) for file in files), 4)}"
    yield f"Format: {report['format']}"
    yield f"Kernel: {report['kernel']}"
    if not times:
        yield f"Times:  unknown, for {sum(file['states'] for file in files)} states"
    elif len(times) == 1:
        yield f"Times:  only {times[0]} ({report['calendar']} calendar)"
    else:
        yield f"Times:  {len(times)}, {times[0]} to {times[-1]} ({report['calendar']} calendar)"
        yield f"Step:   {number(report['step'])} s"
        gaps = (f"{gap['missing']} missing after {gap['after']}" for gap in report["gaps"])
        yield f"Gaps:   {listing(gaps, 6)}"
    if window:
        valid = f", valid at {listing(window['valid_times'], 4)}" if window["valid_times"] else ""
        yield f"Window: {window['states']} states, {number(window['step'])} s apart{valid}"


def _variables_table(report: dict[str, Any]) -> str:
    rows = [
        (
            printable(name),
            entry["type"],
            "×".join(map(str, entry["shape"])),
            entry["layout"],
            "filtered" if entry["filtered"] else "copied",
            printable(entry["reason"]),
        )
        for name, entry in report["variables"].items()
    ]
    return table(("Variable", "Type", "Shape", "Layout", "Action", "Because it"), rows, "<<<<<<")
