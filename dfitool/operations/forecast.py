"""`dfitool forecast` runs the built-in model, and stores every step."""

from pathlib import Path

from dfitool.config.configuration import Configuration
from dfitool.config.settings import model_step
from dfitool.errors import DfiError, number
from dfitool.files.paths import Files, PathLike
from dfitool.models.protocol import Leg
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.legs.builtin import builtin_model, write_leg
from dfitool.operations.steps.options import Options, Result
from dfitool.states.series import format_time

_SHORTEST_STEP = 1e-3  # seconds
_LONGEST_STEP = 1e7


def forecast(
    initial: PathLike,
    output: PathLike,
    configuration: Configuration,
    *,
    steps: int,
    dt: float | None,
    physics: bool | None,
    diffusion: bool,
    boundaries: Files,
    at: str | None,
    options: Options,
) -> Result:
    """Run the built-in model from `initial`, and write steps 0 to `steps` as a series at `output`.

    `dt` is in seconds, and is the namelist's step if None. If `physics` is None, it is on in a
    forward run and off in a backward one. The other keywords are the flags of the same names.
    """
    inputs = Inputs(configuration, options)
    state = inputs.starting_state(initial, at)
    dt = model_step(configuration) if dt is None else dt
    if not _SHORTEST_STEP <= abs(dt) <= _LONGEST_STEP:
        raise DfiError(
            f"--dt {number(dt)} is no usable step. Give seconds, negative to run backward."
        )
    model = builtin_model(inputs, state, boundaries, [0.0, steps * dt])
    inputs.check_targets(output)
    if physics is None:
        physics = dt > 0
    leg = Leg("forecast", dt, steps, physics, diffusion)
    write_leg(model, state, leg, output, options)
    times = tuple(format_time(state.header, state.instant + step * dt) for step in range(steps + 1))
    return Result(output=Path(output), kind="state", times=times, filtered=())
