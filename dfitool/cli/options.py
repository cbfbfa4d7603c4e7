"""These are the options that several commands share, and the helpers that declare options."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import click

from dfitool.config.filter_names import FILTER_ALIASES, FILTER_NAMES
from dfitool.config.keys import KEYS
from dfitool.formats.table import OUTPUT_FORMATS, OUTPUT_NAMES, format_titles, output_name

Decorated = TypeVar("Decorated", bound=Callable[..., Any])


class _FileName(click.Path):
    """This type takes any path but the empty one."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Return the path that was typed, or fail if it is empty."""
        if value == "":
            self.fail("the name is empty. Is a shell variable unset?", param, ctx)
        return super().convert(value, param, ctx)


#: Whether a file can be read is for the reader to say, with exit status 1.
PATH = _FileName(readable=False)

_DFI_KEYS = [name for name, key in KEYS.items() if key.group != "NAMLAM"]

FILES_HELP = (
    f"FILES is a {format_titles()} file, a directory, a quoted glob, @list.txt, "
    "or - for names on standard input."
)


def together(*options: Callable[[Any], Any]) -> Callable[[Decorated], Decorated]:
    """Return one decorator that adds all the `options` to a command, in the order given."""

    def decorate(function: Decorated) -> Decorated:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def pairs(
    ctx: click.Context, param: click.Parameter, given: tuple[str, ...]
) -> list[tuple[str, str]]:
    """Split each NAME=VALUE that was `given` for an option into its name and its value.

    This is a callback for `click.option`.
    """
    result = []
    for item in given:
        name, equals, value = item.partition("=")
        if not (name and equals):
            raise click.BadParameter(f"{item!r} is not of the form {param.metavar}.")
        result.append((name, value))
    return result


def _names(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> list[str]:
    """Return the names in all the comma-separated lists that were `given` for an option."""
    names = [name.strip() for item in given for name in item.split(",") if name.strip()]
    if given and not names:
        # A shell variable is most likely unset, and to take all fields would be a guess.
        raise click.BadParameter("it names no variable.")
    return names


class FiniteRange(click.FloatRange):
    """This type takes a number in a range, but neither infinity nor NaN."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Return the number that was typed, or fail if it is out of range or not finite."""
        converted = super().convert(value, param, ctx)
        if not math.isfinite(converted):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return converted


class _FileFormat(click.Choice[str]):
    """This type takes the name of an output format, in any of its spellings."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        """Return the usual name of the format that was typed, or fail if there is none."""
        return super().convert(output_name(value) or value, param, ctx)


class _FilterName(click.Choice[str]):
    """This type takes the name of a filter, in any of its spellings."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        """Return the usual name of the filter that was typed, or fail if there is none."""
        return super().convert(FILTER_ALIASES.get(value.lower(), value.lower()), param, ctx)


def names_option(*flags: str, help: str) -> Callable[[Decorated], Decorated]:
    """Declare an option that takes names with commas between them, and may be repeated."""
    return click.option(*flags, multiple=True, metavar="A,B", callback=_names, help=help)


def path_option(
    *flags: str, help: str, metavar: str = "FILE", **details: Any
) -> Callable[[Decorated], Decorated]:
    """Declare an option that takes a path. The `details` are further keywords of `click.option`."""
    return click.option(*flags, type=PATH, metavar=metavar, help=help, **details)


def output_option(help: str, required: bool = False) -> Callable[[Decorated], Decorated]:
    """Declare ``-o``, with the `help` that says what the command writes there."""
    return path_option("-o", "--output", help=help, required=required)


files_argument = click.argument("files", nargs=-1, required=True, type=PATH)
report_option = output_option("Also write the JSON report here.")
plot_option = path_option("--plot", help="Draw a picture: .png, .svg or .pdf.")
at_option = click.option("--at", metavar="TIME", help="The valid time, as 2017-05-21T06:00.")
start_option = click.option(
    "--at", metavar="TIME", help="The time to start from, if the file holds several."
)
boundaries_option = path_option(
    "--boundaries",
    metavar="FILES",
    multiple=True,
    help="Boundary states. Without them the built-in model's domain is periodic.",
)
model_options = together(
    click.option(
        "--model",
        metavar="'COMMAND'",
        help="Run this for each leg, in place of the built-in model; or wrf:FOLDER.",
    ),
    boundaries_option,
    path_option(
        "--guess-boundaries",
        metavar="FILES",
        multiple=True,
        help="Those that the guess was made with, for its run.",
    ),
    click.option(
        "--dfi-boundaries",
        type=click.Choice(["hold", "fixed", "extrapolate"]),
        help="Before the first boundary state, hold it (the built-in model's default) or "
        "extrapolate (WRF's); or keep that of the start in all legs.",
    ),
    start_option,
    path_option(
        "--workdir",
        metavar="DIR",
        help="Keep the legs here, and resume after the last complete one.",
    ),
    click.option(
        "--timeout",
        type=click.FloatRange(0, 1e9, min_open=True),
        metavar="SECONDS",
        help="The longest that a leg may take.",
    ),
    path_option(
        "--depends",
        metavar="PATH",
        multiple=True,
        help="Run a kept leg again if this file or folder has changed.",
    ),
)
shifted_boundaries_option = path_option(
    "--shifted-boundaries",
    help="Under NEDFI=6, also write WRF's boundaries from the result's time on.",
)

settings_options = together(
    path_option(
        "-n",
        "--namelist",
        multiple=True,
        help="Later files override earlier ones; - is standard input.",
    ),
    click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="KEY=VALUE",
        callback=pairs,
        help=f"Override a key: {', '.join(_DFI_KEYS)}, "
        "or one of WRF's or the built-in model's. Times are seconds, or as 90min and 3h.",
    ),
    click.option(
        "--filter",
        "filter_name",
        type=_FilterName(FILTER_NAMES),
        metavar="NAME",
        help=f"Overrides NTPDFI: {', '.join(FILTER_NAMES)}.",
    ),
    click.option(
        "--domain", type=click.IntRange(1), metavar="N", help="The nest, in WRF's namelist."
    ),
)
every_option = click.option(
    "--every",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="Filter only every Nth state of the model. N must divide NSTDFI.",
)
selective_option = click.option(
    "--selective-on-grids",
    is_flag=True,
    help="Apply RDFIS to fields on a regular regional grid too.",
)
variables_options = together(
    names_option("-v", "--variables", help="Only these fields; shell patterns serve too."),
    names_option("-x", "--exclude", help="All fields but these."),
)
time_variable_option = click.option(
    "--time-variable",
    metavar="NAME",
    help="The variable that tells the valid time: a CF time, or dates as text.",
)
reading_options = together(
    click.option(
        "--in-order", is_flag=True, help="Take files without a readable time in the order given."
    ),
    time_variable_option,
)
format_options = together(
    click.option(
        "--format",
        type=_FileFormat(OUTPUT_NAMES),
        metavar="NAME",
        help=f"{format_titles(OUTPUT_FORMATS)} of this kind, in place of the input's format: "
        f"{', '.join(OUTPUT_NAMES)}.",
    ),
    click.option(
        "--deflate",
        type=click.IntRange(0, 9),
        metavar="LEVEL",
        help="Compression of the output; 0 for none.",
    ),
)
engine_options = together(
    variables_options,
    names_option("--non-negative", help="Clip these grid-point fields at zero."),
    click.option("--refuse-missing", is_flag=True, help="Fail if the result has a missing value."),
    selective_option,
    format_options,
    click.option(
        "--threads",
        type=click.IntRange(1),
        metavar="N",
        help="By default, the cores that this process may use.",
    ),
    click.option(
        "--scheduler", metavar="ADDRESS", help="Sum on a Dask cluster that shares this file system."
    ),
)
printing_options = together(
    click.option("--json", "as_json", is_flag=True, help="Print one JSON object."),
    click.option("-q", "--quiet", is_flag=True, help="Only warnings and errors on standard error."),
)
common_options = together(
    click.option("-O", "--overwrite", is_flag=True, help="Replace existing outputs."),
    printing_options,
)
series_options = together(settings_options, reading_options, common_options)
