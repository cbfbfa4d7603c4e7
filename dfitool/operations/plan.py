"""`dfitool plan` lists the legs to run, and the command that follows each stage."""

import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from dfitool.config.filter_names import QUICK_START
from dfitool.config.settings import Settings
from dfitool.errors import DfiError
from dfitool.operations.steps.disk import disk_need
from dfitool.schemes.catalogue import INITIAL, PlannedLeg, Scheme, Snapshot, Stage, scheme_for

if TYPE_CHECKING:
    from dfitool.states.format import Format


def plan(
    settings: Settings, settings_arguments: Sequence[str], format: "Format", state_bytes: int | None
) -> dict[str, Any]:
    """Return the scheme's stages, legs and commands, as the report that ``--json`` prints.

    `settings_arguments` are the options that give `dfitool filter` these same `settings`. The
    files are named as suits states in the given `format`. With the size of one state, the report
    has the disk that the legs need.
    """
    scheme = scheme_for(settings)
    if settings.write_bias and settings.filter_name == QUICK_START:
        raise DfiError("LBIAS needs a centred filter: quick-start is valid between two steps.")
    stages = [
        {
            "name": stage.name,
            "legs": [_leg_report(leg, format) for leg in stage.legs],
            "window": [leg.name for leg in stage.window],
            "command": shlex.join(_command(scheme, stage, settings, settings_arguments, format)),
        }
        for stage in scheme.stages
    ]
    return {
        "settings": settings.as_keys(),
        "scheme": scheme.number,
        "title": scheme.title,
        "formula": scheme.formula if stages else None,
        "cost": scheme.cost,
        "every": settings.every,
        "disk": None if state_bytes is None else disk_need(scheme, state_bytes)._asdict(),
        "stages": stages,
    }


def leg_path(name: str, format: "Format") -> str:
    """Return the file in which the leg `name` is stored, or its folder if each step is a file."""
    return name if format.HAS_FILE_PER_STEP else _file_name(name, format)


def _file_name(stem: str, format: "Format") -> str:
    return stem + format.ENDINGS[0]


def _state_file(name: str, format: "Format") -> str:
    """Return the file of the initial state, or of the result of the stage `name`."""
    return _file_name(name if name == INITIAL else f"filtered-{name}", format)


def _leg_report(leg: PlannedLeg, format: "Format") -> dict[str, Any]:
    if isinstance(leg.start, Snapshot):
        start_file = leg_path(leg.start.leg, format)
        start_step = leg.start.step
    else:
        start_file = _state_file(leg.start, format)
        start_step = None
    return {
        "name": leg.name,
        "start": str(leg.start),
        "start_file": start_file,
        "start_step": start_step,
        "start_offset": leg.start_offset,
        "direction": "forward" if leg.dt > 0 else "backward",
        "dt": leg.dt,
        "steps": leg.steps,
        "every": leg.every,
        "physics": leg.physics,
        "diffusion": leg.diffusion,
        "output": leg_path(leg.name, format),
    }


def _command(
    scheme: Scheme,
    stage: Stage,
    settings: Settings,
    settings_arguments: Sequence[str],
    format: "Format",
) -> list[str]:
    """Return the words of the `dfitool filter` command that follows the legs of a stage."""
    words = ["dfitool", "filter", *settings_arguments, "--stage", stage.name]
    words += [leg_path(leg.name, format) for leg in stage.window]
    if stage is not scheme.stages[-1]:
        return [*words, "-o", _state_file(stage.name, format)]
    if not scheme.is_valid_later:
        words += ["--initial", _state_file(INITIAL, format)]
    for name in scheme.earlier_results:
        words += ["--result", f"{name}={_state_file(name, format)}"]
    if settings.subtract_bias:
        words += ["--bias", _file_name("bias", format)]
    return [*words, "-o", _file_name("bias" if settings.write_bias else "initialised", format)]
