"""This module declares the options of `dfitool forecast`, and calls its operation."""

from typing import Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session


@click.command("forecast", epilog=options.FILES_HELP)
@click.argument("initial", type=options.PATH)
@options.output_option("The states, from step 0 to the last.", required=True)
@click.option(
    "--steps",
    type=click.IntRange(1, 200_000),
    required=True,
    metavar="N",
    help="How many steps to take.",
)
@click.option(
    "--dt",
    type=float,
    metavar="SECONDS",
    help="The step, negative to run backward; TSTEP by default.",
)
@click.option(
    "--physics", type=bool, default=None, metavar="0|1", help="By default on in a forward run."
)
@click.option("--diffusion", type=bool, default=True, metavar="0|1", help="By default on.")
@options.boundaries_option
@options.start_option
@options.settings_options
@options.format_options
@options.time_variable_option
@options.common_options
@with_session
def command(session: Session, initial: str, output: str, **details: Any) -> None:
    """Run the built-in shallow-water model from INITIAL. It is for experiments, not forecasts.

    Its options are in the namelist group NAMLAM.

    \b
    Example:
      dfitool forecast -n fort.4 analysis.nc --steps 36 -o forecast.nc
    """
    from dfitool.operations.forecast import forecast

    session.summarise(
        forecast(initial, output, session.configuration, options=session.options, **details)
    )
