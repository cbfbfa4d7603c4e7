"""This module declares the options of `dfitool run`, and calls its operation."""

from typing import Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session


@click.command("run", epilog=options.FILES_HELP)
@click.argument("initial", type=options.PATH)
@options.output_option("The initialised state, or under LBIAS the bias.", required=True)
@options.settings_options
@options.every_option
@options.path_option("--guess", help="Do incremental DFI, with INITIAL as the analysis.")
@options.path_option("--bias", help="What an LBIAS run wrote, for LINCR.")
@options.model_options
@click.option(
    "--launcher", metavar="'WORDS'", help="What goes before wrf.exe, such as 'mpirun -n 64'."
)
@options.shifted_boundaries_option
@options.engine_options
@options.time_variable_option
@options.common_options
@with_session
def command(session: Session, initial: str, output: str, **details: Any) -> None:
    """Run the whole scheme from the state in INITIAL, model legs included.

    COMMAND is split into words, and no shell sees it. It reads one state from {input}, and writes
    steps 1 to {steps} as a file or a directory at {output}. {dt} is the step in seconds, negative
    for a backward leg; {physics} and {diffusion} are 0 or 1; {start} is the time of the input,
    {leg} the leg's name, and {boundaries} the FILES of --boundaries or --guess-boundaries. Only
    the steps that are multiples of {every} are used, so COMMAND need write no others.

    With --model wrf:FOLDER, dfitool runs the wrf.exe in FOLDER, and changes no file there. For
    nests, {domain} in INITIAL, --guess, --bias and -o stands for d01, d02 and so on.

    \b
    Examples:
      dfitool run -n fort.4 analysis.nc -o initialised.nc
      dfitool run -n fort.4 analysis.nc --guess guess.nc -o start.nc \\
        --model './model.sh {input} {output} {dt} {steps} {physics} {diffusion}'
    """
    from dfitool.operations.run import run
    from dfitool.operations.steps.legs.model_choice import ModelChoice

    folder = ModelChoice(details["model"]).run_folder
    configuration = session.configuration_awaiting(folder.family if folder else None)
    session.summarise(run(initial, output, configuration, options=session.options, **details))
