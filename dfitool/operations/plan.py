"""`dfitool plan`: the legs to run, and the command that follows each stage."""

import shlex
from collections.abc import Sequence
from typing import Any

from dfitool.config.filter_names import QUICK_START
from dfitool.config.settings import Settings
from dfitool.errors import DfiError
from dfitool.schemes.catalogue import INITIAL, PlannedLeg, Scheme, Snapshot, Stage, scheme_for


def plan(settings: Settings, settings_arguments: Sequence[str]) -> dict[str, Any]:
    """`settings_arguments` are the options that give `dfitool filter` these same settings."""
    scheme = scheme_for(settings)
    if settings.write_bias and settings.filter_name == QUICK_START:
        raise DfiError("LBIAS needs a centred filter: quick-start is valid between two steps.")
    stages = [
        {
            "name": stage.name,
            "legs": [_leg(leg) for leg in stage.legs],
            "window": [leg.name for leg in stage.window],
            "command": shlex.join(_command(scheme, stage, settings, settings_arguments)),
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


def _leg(leg: PlannedLeg) -> dict[str, Any]:
    start = leg.start
    return {
        "name": leg.name,
        "start": str(start),
        "start_file": _leg_file(start.leg) if isinstance(start, Snapshot) else _state_file(start),
        "start_step": start.step if isinstance(start, Snapshot) else None,
        "start_offset": leg.start_offset,
        "direction": "forward" if leg.dt > 0 else "backward",
        "dt": leg.dt,
        "steps": leg.steps,
        "physics": leg.physics,
        "diffusion": leg.diffusion,
        "output": _leg_file(leg.name),
    }


def _leg_file(name: str) -> str:
    return f"{name}.nc"


def _state_file(name: str) -> str:
    return "initial.nc" if name == INITIAL else f"filtered-{name}.nc"


def _command(
    scheme: Scheme, stage: Stage, settings: Settings, settings_arguments: Sequence[str]
) -> list[str]:
    words = ["dfitool", "filter", *settings_arguments, "--stage", stage.name]
    words += [_leg_file(leg.name) for leg in stage.window]
    if stage is not scheme.stages[-1]:
        return [*words, "-o", _state_file(stage.name)]
    if scheme.number != 6:  # whose result is valid later than the initial state
        words += ["--initial", _state_file(INITIAL)]
    for name in scheme.earlier_results:
        words += ["--result", f"{name}={_state_file(name)}"]
    if settings.subtract_bias:
        words += ["--bias", "bias.nc"]
    return [*words, "-o", "bias.nc" if settings.write_bias else "initialised.nc"]
