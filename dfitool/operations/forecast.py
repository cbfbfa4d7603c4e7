"""`dfitool forecast`: a run of the built-in model."""

from pathlib import Path

from dfitool.config.configuration import Configuration
from dfitool.config.settings import model_step
from dfitool.errors import DfiError, number
from dfitool.files.paths import Files, PathLike
from dfitool.models.protocol import Leg
from dfitool.operations.steps.builtin import builtin_model, write_leg
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.options import Options, Result
from dfitool.states.series import format_time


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
    """Write steps 0 to `steps`. Physics is on by default in a forward run."""
    inputs = Inputs(configuration, options)
    state = inputs.starting_state(initial, at)
    dt = model_step(configuration) if dt is None else dt
    if not 1e-3 <= abs(dt) <= 1e7:
        raise DfiError(
            f"--dt {number(dt)} is no usable step. Give seconds, negative to run backward."
        )
    model = builtin_model(inputs, state, boundaries, [0.0, steps * dt])
    inputs.check_targets(output)
    leg = Leg("forecast", dt, steps, dt > 0 if physics is None else physics, diffusion)
    write_leg(model, state, leg, output, options)
    times = tuple(format_time(state.header, state.instant + step * dt) for step in range(steps + 1))
    return Result(output=Path(output), kind="state", times=times, filtered=())
