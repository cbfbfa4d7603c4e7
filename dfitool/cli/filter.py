"""This module declares the options of `dfitool filter`, and calls its operation."""

from typing import Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session


@click.command("filter", epilog=options.FILES_HELP)
@options.files_argument
@options.output_option("The filtered state, or under LBIAS the bias.", required=True)
@click.option(
    "--stage", metavar="NAME", help="The stage that the files belong to; the last by default."
)
@options.path_option(
    "--initial",
    help="The unfiltered state at the valid time. It gives what is not filtered, and scheme 3 and "
    "LBIAS need it. Under NEDFI=6 it may be the state that the run started from. "
    "Several files take a quoted glob.",
)
@click.option(
    "--result",
    "results",
    multiple=True,
    metavar="STAGE=FILE",
    callback=options.pairs,
    help="An earlier stage's output, for schemes 4 and 5.",
)
@options.path_option("--bias", help="What an LBIAS run wrote, for LINCR.")
@options.path_option(
    "--boundaries",
    metavar="FILES",
    multiple=True,
    help="WRF's boundaries, for --shifted-boundaries.",
)
@options.shifted_boundaries_option
@options.at_option
@click.option(
    "--running", is_flag=True, help="Write the plain filtered state wherever the window fits."
)
@options.engine_options
@options.series_options
@options.every_option
@with_session
def command(
    session: Session,
    files: tuple[str, ...],
    output: str,
    results: list[tuple[str, str]],
    **details: Any,
) -> None:
    """Filter one window of stored states, apply the scheme's formula, then LBIAS or LINCR.

    \b
    Examples:
      dfitool filter -n fort.4 forward.nc -o filtered.nc
      dfitool filter -n fort.4 --stage backward 'back/*.nc' -o turn.nc
    """
    from dfitool.operations.filter import filter_files

    file_of_stage = dict(results)
    if len(file_of_stage) < len(results):
        raise click.UsageError("--result names one stage twice.")
    details |= {"results": file_of_stage, "options": session.options}
    session.summarise(filter_files(files, output, session.configuration, **details))
