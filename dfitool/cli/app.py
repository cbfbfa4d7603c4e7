"""This module defines the `dfitool` command, which loads a subcommand only when it is called."""

from importlib import import_module

import click

from dfitool.version import __version__

_GROUPS = {
    "Filter stored states": {
        "weights": "Show the filter that a namelist asks for.",
        "inspect": "Show what filter would see in some files.",
        "filter": "Filter one window of stored states.",
        "idfi": "Write the incremental state, g + F(a) - F(g).",
    },
    "Drive a model": {
        "plan": "List a scheme's model runs and the commands between them.",
        "run": "Run a whole scheme, with your model or the built-in one.",
        "blend": "Put a host model's large scales into the guess.",
    },
    "Choose and judge a filter": {
        "tune": "Say which filter to use, from an uninitialised forecast.",
        "noise": "Measure spin-up noise, and compare runs.",
        "diff": "Compare two states, field by field.",
        "spectrum": "Show power by period and wavelength, with the cut-off.",
        "jc": "Compute the Jc penalty of 4D-Var and its gradient.",
        "mcuf": "Monitor the coupling-update frequency.",
    },
    "Try it on the built-in model": {
        "example": "Write an example case.",
        "forecast": "Run the built-in model.",
    },
}
_SUMMARIES = {name: text for group in _GROUPS.values() for name, text in group.items()}


class _LazyGroup(click.Group):
    """This group knows its commands by name, so that its help imports none of them."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        """List the commands in the order of the help."""
        return list(_SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        """Import the command of that name, or return None if there is none."""
        if cmd_name not in _SUMMARIES:
            return None
        command: click.Command = import_module(f"dfitool.cli.{cmd_name}").command
        command.short_help = _SUMMARIES[cmd_name]
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the commands' summaries into the help, under the titles of their groups."""
        for title, group in _GROUPS.items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(8), text) for name, text in group.items()])

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        """Parse the arguments, and keep them in the context for the history of any output."""
        ctx.obj = ["dfitool", *args]
        return super().parse_args(ctx, args)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        """Find the command that the first argument names, and suggest one if it is misspelt."""
        if args[0] not in _SUMMARIES and not ctx.resilient_parsing:
            from dfitool.errors import did_you_mean

            ctx.fail(f"No such command {args[0]!r}.{did_you_mean(args[0], _SUMMARIES)}")
        return super().resolve_command(ctx, args)


@click.group(
    cls=_LazyGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, "--version", prog_name="dfitool", message="%(prog)s %(version)s")
def app() -> None:
    """Digital filter initialisation of weather models, from their own namelists.

    \b
    Examples:
      dfitool weights --set TSTEP=600 --set NSTDFI=9
      dfitool filter -n fort.4 forward.nc -o filtered.nc
    """
