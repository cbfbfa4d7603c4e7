"""Options that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from dfitool.config.filter_names import FILTER_ALIASES, FILTER_NAMES
from dfitool.config.keys import KEYS
from dfitool.formats.netcdf import VARIANTS, variant_name

F = TypeVar("F", bound=Callable[..., Any])


class _FileName(click.Path):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if value == "":
            self.fail("the name is empty. Is a shell variable unset?", param, ctx)
        return super().convert(value, param, ctx)


#: Whether a file can be read is for the reader to say, with exit status 1.
PATH = _FileName(readable=False)

_OWN_KEYS = [name for name, key in KEYS.items() if key.group != "NAMLAM"]

FILES_HELP = (
    "FILES is a NetCDF, FA or GRIB file, a directory, a quoted glob, @list.txt, "
    "or - for names on standard input."
)


def together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        for option in reversed(options):
            function = option(function)
        return function

    return decorate


def pairs(
    ctx: click.Context, param: click.Parameter, given: tuple[str, ...]
) -> list[tuple[str, str]]:
    """For options of the form NAME=VALUE."""
    split = [item.partition("=") for item in given]
    for item, (name, equals, _) in zip(given, split, strict=True):
        if not (name and equals):
            raise click.BadParameter(f"{item!r} is not of the form {param.metavar}.")
    return [(name, value) for name, _, value in split]


def _names(ctx: click.Context, param: click.Parameter, given: tuple[str, ...]) -> list[str]:
    names = [name.strip() for item in given for name in item.split(",") if name.strip()]
    if given and not names:  # most likely an unset shell variable; all fields would be a guess
        raise click.BadParameter("it names no variable.")
    return names


class FiniteRange(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not abs(converted := super().convert(value, param, ctx)) < float("inf"):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return converted


class _FileFormat(click.Choice[str]):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return super().convert(variant_name(value) or value, param, ctx)


class _FilterName(click.Choice[str]):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return super().convert(FILTER_ALIASES.get(value.lower(), value.lower()), param, ctx)


def names_option(*flags: str, help: str) -> Callable[[F], F]:
    return click.option(*flags, multiple=True, metavar="A,B", callback=_names, help=help)


def path_option(*flags: str, help: str, **details: Any) -> Callable[[F], F]:
    return click.option(
        *flags, type=PATH, metavar=details.pop("metavar", "FILE"), help=help, **details
    )


def output_option(help: str, required: bool = False) -> Callable[[F], F]:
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
        help="Run this for each leg, in place of the built-in model.",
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
        default="hold",
        help="Before the first boundary state, hold it (the default) or extrapolate; or keep that "
        "of the start in all legs.",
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
        help=f"Override a key: {', '.join(_OWN_KEYS)}, "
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
        type=_FileFormat(list(VARIANTS)),
        metavar="NAME",
        help=f"NetCDF of this kind, in place of the input's format: {', '.join(VARIANTS)}.",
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
