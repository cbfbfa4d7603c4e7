"""This module declares the options of `dfitool blend`, and calls its operation."""

from pathlib import Path
from typing import Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, log, with_session


@click.command("blend", epilog=options.FILES_HELP)
@click.argument("host", type=options.PATH, required=False)
@options.output_option("The blended state.", required=True)
@options.path_option("--guess", help="The limited area's own forecast.", required=True)
@click.option(
    "--wavelength",
    type=options.FiniteRange(0, min_open=True),
    metavar="KM",
    help="Waves this long or longer come from the host.",
)
@options.path_option("--filtered-host", help="F(T A), at the guess's truncation or a lower one.")
@options.path_option("--filtered-guess", help="F(T G), likewise.")
@options.settings_options
@options.every_option
@options.model_options
@options.engine_options
@options.time_variable_option
@options.common_options
@with_session
def command(
    session: Session,
    host: str | None,
    output: str,
    guess: str,
    wavelength: float | None,
    filtered_host: str | None,
    filtered_guess: str | None,
    at: str | None,
    **model: Any,
) -> None:
    """Put the large scales of the host's analysis A into the guess G: G + T(F(T A) - F(T G)).

    T removes the shorter waves, and F is the namelist's scheme, run as in `dfitool run`. Both
    states are spectral and on one grid. Grid-point fields and the orography stay the guess's.

    \b
    Examples:
      dfitool blend -n fort.4 analysis.nc --guess guess.nc --wavelength 400 -o start.nc
      dfitool blend --filtered-host fa.nc --filtered-guess fg.nc --guess guess.nc \\
        --wavelength 400 -o start.nc
    """
    from dfitool.operations.blend import blend, blend_filtered
    from dfitool.operations.steps.legs.model_choice import ModelChoice

    choice = ModelChoice(**model)
    metres = None if wavelength is None else 1000 * wavelength
    if filtered_host and filtered_guess:
        if choice != ModelChoice():
            raise click.UsageError("With filtered states no model runs, so leave out its options.")
        if host:
            log.warning("HOST is not read, since --filtered-host stands for it.")
            session.inputs.paths.append(Path(host))
        result = blend_filtered(
            session.inputs, filtered_host, filtered_guess, guess, output, metres, at
        )
    elif host and metres and not (filtered_host or filtered_guess):
        result = blend(session.inputs, host, guess, output, metres, choice, at)
    else:
        raise click.UsageError(
            "Give HOST and --wavelength, or --filtered-host and --filtered-guess."
        )
    session.summarise(result)
