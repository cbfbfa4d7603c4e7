"""This module declares the options of `dfitool example`, and calls its operation."""

import json
from pathlib import Path

import click

from dfitool.cli import options
from dfitool.cli.session import Session, emit, log, with_session
from dfitool.errors import listing, printable


@click.command("example")
@click.argument(
    "case", type=click.Choice(["increment", "storm", "boundary", "mountain"]), metavar="CASE"
)
@click.argument("folder", type=options.PATH, metavar="DIR")
@options.common_options
@with_session
def command(session: Session, case: str, folder: str) -> None:
    """Write fort.4, guess.nc and analysis.nc for the built-in model into DIR.

    \b
    CASE is one of:
      increment  a balanced guess plus an unbalanced analysis increment
      storm      a small deep low that moves fast
      boundary   boundaries.nc as well, which disagrees with the interior
      mountain   a uniform wind over a steep plateau

    \b
    Example:
      dfitool example increment case
    """
    from dfitool.operations.example import write_example

    paths = write_example(case, Path(folder), session.command_line, session.overwrite)
    log.info("Wrote %s.", listing(map(printable, paths)))
    if session.as_json:
        emit(json.dumps({"case": case, "files": list(map(str, paths))}))
