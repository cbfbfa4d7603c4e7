"""`dfitool plan`."""

from typing import TYPE_CHECKING, Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session
from dfitool.cli.tables import bold, table
from dfitool.config.filter_names import FILTER_OF_NTPDFI
from dfitool.config.origin import Basis
from dfitool.errors import number

if TYPE_CHECKING:
    from dfitool.config.settings import Settings


@click.command("plan", context_settings={"allow_extra_args": True})
@options.settings_options
@click.option(
    "--format",
    "file_format",
    type=click.Choice(["netcdf", "fa", "grib"], case_sensitive=False),
    default="netcdf",
    help="Of the states, for the names of their files.",
)
@options.report_option
@options.common_options
@with_session
def command(session: Session, file_format: str, output: str | None) -> None:
    """List the scheme's stages and legs, its cost, and the command that follows each stage.

    This is for running each leg as a batch job of its own.

    \b
    Example:
      dfitool plan --set TSTEP=600 --set NEDFI=5
    """
    from dfitool.config.settings import resolve
    from dfitool.operations.plan import plan

    settings = resolve(session.configuration)
    session.check_targets(output)
    report = plan(settings, _settings_arguments(session, settings), file_format)
    session.report(report, lambda: _text(report), output)


def _settings_arguments(session: Session, settings: "Settings") -> list[str]:
    """The user's own; but a pipe cannot be read again, so what came through one is spelled out."""
    from os.path import isfile

    from dfitool.config.formatting import assignments

    given = session.given
    if all(isfile(name) and not name.startswith(("-", "/dev/")) for name in given["namelist"]):
        words = [word for name in given["namelist"] for word in ("-n", name)]
        overrides = [f"{key}={value}" for key, value in given["overrides"]]
        words += ["--domain", str(given["domain"])] if given["domain"] else []
    else:
        words = []
        overrides = [
            text
            for key, text in assignments(settings).items()
            if settings.origins[key].basis is not Basis.MODEL_DEFAULT
            and not key.startswith("QNORM")
        ]
    words += [word for override in overrides for word in ("--set", override)]
    is_named = given["filter_name"] or settings.filter_name not in FILTER_OF_NTPDFI.values()
    return words + (["--filter", settings.filter_name] if is_named else [])


def _text(report: dict[str, Any]) -> str:
    title = bold(f"NEDFI={report['scheme']}: {report['title']}")
    if not report["stages"]:
        return f"{title}\nThere is nothing to run. `dfitool weights` shows the weights."
    if not report["settings"]["LDFI"]:
        title += "\nLDFI is off, so the commands below filter nothing."
    parts = [f"{title}\nResult: {report['formula']}\nCost: {report['cost']} model steps"]
    for stage in report["stages"]:
        rows = [
            (
                leg["name"],
                _start(leg),
                leg["direction"],
                leg["steps"],
                number(leg["dt"]),
                leg["physics"],
                leg["diffusion"],
            )
            for leg in stage["legs"]
        ]
        legs = table(
            ("Leg", "Starts from", "Direction", "Steps", "dt (s)", "Physics", "Diffusion"),
            rows,
            "<<<",
        )
        parts.append(f"{bold('Stage ' + stage['name'])}\n{legs}\nThen:\n  {stage['command']}")
    first = report["stages"][0]["legs"][0]
    leg = first["output"].replace(first["name"], "LEG")
    place = leg if "." in leg else f"the folder {leg}"
    parts.append(
        f"The initial state is {first['start_file']}. Store each leg as {place}, with its step 0."
    )
    return "\n\n".join(parts)


def _start(leg: dict[str, Any]) -> str:
    return str(leg["start_file"]) + (
        "" if leg["start_step"] is None else f", step {leg['start_step']}"
    )
