"""`dfitool plan` prints what to run for a scheme, for those who run each leg themselves."""

from dataclasses import replace
from os.path import isfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dfitool.cli import options
from dfitool.cli.session import Session, with_session
from dfitool.cli.tables import bold, table
from dfitool.config.filter_names import FILTER_OF_NTPDFI
from dfitool.config.origin import Basis
from dfitool.errors import number, printable
from dfitool.formats.table import DEFAULT_FORMAT, FORMAT_BY_LABEL, format_by_content

if TYPE_CHECKING:
    from dfitool.config.settings import Settings
    from dfitool.states.format import Format

_LEG_COLUMNS = ("Leg", "Starts from", "Direction", "Steps", "dt (s)", "Physics", "Diffusion")


@click.command("plan", context_settings={"allow_extra_args": True})
@click.argument("state", required=False, type=options.PATH)
@options.settings_options
@options.every_option
@click.option(
    "--format",
    "format_label",
    type=click.Choice(list(FORMAT_BY_LABEL), case_sensitive=False),
    default=DEFAULT_FORMAT.TITLE.lower(),
    help="Of the states, for the names of their files.",
)
@options.report_option
@options.common_options
@with_session
def command(session: Session, state: str | None, format_label: str, output: str | None) -> None:
    """List the scheme's stages and legs, its cost, and the command that follows each stage.

    This is for running each leg as a batch job of its own. Given a STATE of the model, it also
    says how much disk the legs need.

    \b
    Example:
      dfitool plan --set TSTEP=600 --set NEDFI=5
    """
    from dfitool.config.settings import resolve
    from dfitool.operations.plan import plan

    state_bytes = None if state is None else _size_of_state(session, state)
    settings = resolve(session.configuration)
    session.check_targets(output)
    format = FORMAT_BY_LABEL[format_label]
    report = plan(settings, _settings_arguments(session, settings), format, state_bytes)
    session.report(report, lambda: _text(report, format), output)


def _size_of_state(session: Session, name: str) -> int:
    """Return the bytes of one state in STATE. A text file there is most likely a namelist."""
    from dfitool.operations.steps.disk import state_size

    if isfile(name) and format_by_content(Path(name)) is None:
        shown = printable(name)
        raise click.UsageError(f"{shown} is no state. For a namelist, write -n {shown}")
    session.inputs.options = replace(session.inputs.options, in_order=True)  # It needs no time.
    return state_size(session.inputs.series([name]))


def _settings_arguments(session: Session, settings: "Settings") -> list[str]:
    """Return the options that give a later command the same settings as this one has."""
    given = session.given
    words = []
    if all(_can_be_read_again(name) for name in given["namelist"]):
        for name in given["namelist"]:
            words += ["-n", name]
        if given["domain"]:
            words += ["--domain", str(given["domain"])]
        overrides = [f"{key}={value}" for key, value in given["overrides"]]
    else:
        overrides = _spelt_out(settings)
    for override in overrides:
        words += ["--set", override]
    if settings.every > 1:
        words += ["--every", str(settings.every)]
    if given["filter_name"] or settings.filter_name not in FILTER_OF_NTPDFI.values():
        words += ["--filter", settings.filter_name]
    return words


def _can_be_read_again(namelist: str) -> bool:
    """Return whether a namelist is a plain file, and not a pipe or standard input."""
    return isfile(namelist) and not namelist.startswith(("-", "/dev/"))


def _spelt_out(settings: "Settings") -> list[str]:
    """Return ``KEY=value`` for each key that `dfitool filter` needs in place of a namelist."""
    from dfitool.config.formatting import assignments

    return [
        assignment
        for key, assignment in assignments(settings).items()
        if settings.origins[key].basis is not Basis.MODEL_DEFAULT and not key.startswith("QNORM")
    ]


def _text(report: dict[str, Any], format: "Format") -> str:
    """Return the plan as text for a terminal."""
    from dfitool.operations.plan import leg_path

    title = bold(f"NEDFI={report['scheme']}: {report['title']}")
    if not report["stages"]:
        return f"{title}\nThere is nothing to run. `dfitool weights` shows the weights."
    if not report["settings"]["LDFI"]:
        title += "\nLDFI is off, so the commands below filter nothing."
    parts = [f"{title}\nResult: {report['formula']}\nCost: {report['cost']} model steps"]
    for stage in report["stages"]:
        legs = table(_LEG_COLUMNS, [_leg_row(leg) for leg in stage["legs"]], "<<<")
        parts.append(f"{bold('Stage ' + stage['name'])}\n{legs}\nThen:\n  {stage['command']}")
    initial = report["stages"][0]["legs"][0]["start_file"]
    place = leg_path("LEG", format)
    if format.HAS_FILE_PER_STEP:
        place = f"the folder {place}"
    parts.append(f"The initial state is {initial}. Store each leg as {place}, with its step 0.")
    if report["every"] > 1:
        parts[-1] += f" Steps that are no multiple of {report['every']} may be left out."
    if report["disk"]:
        from dfitool.operations.steps.disk import DiskNeed

        parts.append(DiskNeed(**report["disk"]).sentence())
    return "\n\n".join(parts)


def _leg_row(leg: dict[str, Any]) -> tuple[Any, ...]:
    start = leg["start_file"]
    if leg["start_step"] is not None:
        start += f", step {leg['start_step']}"
    return (
        leg["name"],
        start,
        leg["direction"],
        leg["steps"],
        number(leg["dt"]),
        leg["physics"],
        leg["diffusion"],
    )
