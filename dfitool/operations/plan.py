"""`dfitool plan`: the legs to run, and the command that follows each stage."""

import shlex
from collections.abc import Sequence
from typing import Any

from dfitool.config.filter_names import QUICK_START
from dfitool.config.settings import Settings
from dfitool.errors import DfiError
from dfitool.schemes.catalogue import INITIAL, PlannedLeg, Scheme, Snapshot, Stage, scheme_for

ENDINGS = {"netcdf": ".nc", "fa": ".fa", "grib": ".grib"}


def plan(settings: Settings, settings_arguments: Sequence[str], format: str) -> dict[str, Any]:
    """`settings_arguments` are the options that give `dfitool filter` these same settings."""
    scheme, ending = scheme_for(settings), ENDINGS[format]
    if settings.write_bias and settings.filter_name == QUICK_START:
        raise DfiError("LBIAS needs a centred filter: quick-start is valid between two steps.")
    stages = [
        {
            "name": stage.name,
            "legs": [_leg(leg, ending) for leg in stage.legs],
            "window": [leg.name for leg in stage.window],
            "command": shlex.join(_command(scheme, stage, settings, settings_arguments, ending)),
        }
        for stage in scheme.stages
    ]
    return {
        "settings": settings.as_keys(),
        "scheme": scheme.number,
        "title": scheme.title,
        "formula": scheme.formula if stages else None,
        "cost": scheme.cost,
        "stages": stages,
    }


def _leg(leg: PlannedLeg, ending: str) -> dict[str, Any]:
    start = leg.start
    return {
        "name": leg.name,
        "start": str(start),
        "start_file": _leg_file(start.leg, ending)
        if isinstance(start, Snapshot)
        else _state_file(start, ending),
        "start_step": start.step if isinstance(start, Snapshot) else None,
        "start_offset": leg.start_offset,
        "direction": "forward" if leg.dt > 0 else "backward",
        "dt": leg.dt,
        "steps": leg.steps,
        "physics": leg.physics,
        "diffusion": leg.diffusion,
        "output": _leg_file(leg.name, ending),
    }


def _leg_file(name: str, ending: str) -> str:
    """FA has a file for each step, so a leg is a folder."""
    return name + ("" if ending == ENDINGS["fa"] else ending)


def _state_file(name: str, ending: str) -> str:
    return (name if name == INITIAL else f"filtered-{name}") + ending


def _command(
    scheme: Scheme, stage: Stage, settings: Settings, settings_arguments: Sequence[str], ending: str
) -> list[str]:
    words = ["dfitool", "filter", *settings_arguments, "--stage", stage.name]
    words += [_leg_file(leg.name, ending) for leg in stage.window]
    if stage is not scheme.stages[-1]:
        return [*words, "-o", _state_file(stage.name, ending)]
    if not scheme.is_valid_later:
        words += ["--initial", _state_file(INITIAL, ending)]
    for name in scheme.earlier_results:
        words += ["--result", f"{name}={_state_file(name, ending)}"]
    if settings.subtract_bias:
        words += ["--bias", f"bias{ending}"]
    return [*words, "-o", f"bias{ending}" if settings.write_bias else f"initialised{ending}"]
