"""This module declares the options of `dfitool idfi`, and calls its operation."""

from typing import Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session
from dfitool.errors import DfiError


@click.command("idfi", epilog=options.FILES_HELP)
@options.output_option("The incremental state.", required=True)
@options.path_option(
    "--analysis-run",
    metavar="FILES",
    multiple=True,
    help="The last stage's window, from the analysis.",
)
@options.path_option("--guess-run", metavar="FILES", multiple=True, help="The same from the guess.")
@options.path_option("--filtered-analysis", help="F(a), in place of its run.")
@options.path_option("--filtered-guess", help="F(g), in place of its run.")
@options.path_option("--guess", help="g. The runs of schemes 1 and 6 hold it already.")
@options.path_option("--analysis", help="a. Scheme 3 needs it, and it gives the unfiltered fields.")
@options.path_option("--increment", help="Also write F(a) - F(g).")
@options.at_option
@options.engine_options
@options.series_options
@options.every_option
@with_session
def command(
    session: Session,
    output: str,
    analysis_run: tuple[str, ...],
    guess_run: tuple[str, ...],
    filtered_analysis: str | None,
    filtered_guess: str | None,
    guess: str | None,
    **details: Any,
) -> None:
    """Write g + F(a) - F(g) for a guess g and an analysis a, whatever LBIAS and LINCR say.

    \b
    Examples:
      dfitool idfi -n fort.4 --analysis-run a/ --guess-run g/ --guess guess.nc -o start.nc
      dfitool idfi --filtered-analysis fa.nc --filtered-guess fg.nc --guess guess.nc -o start.nc
    """
    from dfitool.operations.idfi import idfi_from_filtered, idfi_from_runs

    details["options"] = session.options
    has_runs = bool(analysis_run or guess_run)
    has_filtered = filtered_analysis is not None or filtered_guess is not None
    if analysis_run and guess_run and not has_filtered:
        result = idfi_from_runs(
            analysis_run, guess_run, output, session.configuration, guess=guess, **details
        )
    elif filtered_analysis is not None and filtered_guess is not None and not has_runs:
        if guess is None:
            raise DfiError(
                "The guess itself is needed beside its filtered state: give --guess FILE."
            )
        session.check_targets(output, details["increment"])
        result = idfi_from_filtered(
            filtered_analysis, filtered_guess, guess, output, session.configuration, **details
        )
    else:
        raise click.UsageError(
            "Give either --analysis-run and --guess-run, "
            "or --filtered-analysis and --filtered-guess."
        )
    session.summarise(result)
