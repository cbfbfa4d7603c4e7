"""The built-in model is set up here for a stored state. Import this only if it is to run."""

import itertools
from dataclasses import dataclass
from pathlib import Path

from dfitool.common.arrays import whole
from dfitool.files.paths import Files, PathLike
from dfitool.models.lam.files import PROGNOSTIC, model_for
from dfitool.models.lam.model import LimitedAreaModel
from dfitool.models.lam.options import model_options
from dfitool.models.protocol import Dependencies, Leg, Model, Program, timed_states
from dfitool.operations.steps.inputs import Inputs, headers_of
from dfitool.operations.steps.legs.model_choice import ModelChoice
from dfitool.operations.steps.options import Options
from dfitool.operations.steps.output_plan import plan_output, request_for
from dfitool.operations.steps.writing import writers_for
from dfitool.runtime import progress
from dfitool.schemes.catalogue import Scheme
from dfitool.states.output import OutputTime
from dfitool.states.series import State, dated_series, load_fields


def builtin_model(
    inputs: Inputs, state: State, boundaries: Files, offsets: list[float], mode: str = "hold"
) -> LimitedAreaModel:
    """Return the built-in model on the grid of `state`, coupled to the files `boundaries`, if any.

    `offsets` are the times that the model must reach, in seconds after `state`. `mode` is the
    value of ``--dfi-boundaries``.
    """
    series = inputs.series(boundaries) if boundaries else None
    span = (min(offsets), max(offsets))
    return model_for(state, model_options(inputs.configuration), series, span, mode)


def builtin_for_scheme(
    inputs: Inputs, state: State, scheme: Scheme, boundaries: Files, choice: ModelChoice
) -> Model | Program:
    """Return the built-in model, ready for every leg of `scheme` from `state`.

    It works through files if `choice` has a work folder, and otherwise in memory.
    """
    offsets = [leg.start_offset + step * leg.dt for leg in scheme.legs for step in (0, leg.steps)]
    paths_before = len(inputs.paths)
    model = builtin_model(inputs, state, boundaries, offsets, choice.dfi_boundaries or "hold")
    if choice.workdir is None:
        return model
    boundary_files = tuple(inputs.paths[paths_before:])  # opening them has added their paths
    return _BuiltinProgram(model, boundary_files, choice.timeout)


@dataclass(frozen=True)
class _BuiltinProgram(Program):
    """This makes a program of the built-in model, so that ``--workdir`` can keep its legs."""

    model: LimitedAreaModel
    boundary_files: tuple[Path, ...]
    timeout: float | None

    def run(self, leg: Leg, start: Path, output: Path, log: Path) -> None:
        """Run `leg` from the file `start`, and write its states to `output`. There is no log."""
        state = dated_series(headers_of(start)).first
        write_leg(
            self.model, state, leg, output, Options(history=f"dfitool run, leg {leg}"), self.timeout
        )

    def identity(self) -> str:
        """Return a text with the model's version, its options and its boundaries."""
        # This is the release in which its results last changed, so legs outlive other releases.
        identity = f"built-in 0.1.0 {self.model.options} {self._boundaries()}"
        mode = self.model.boundaries.mode if self.model.boundaries else "hold"
        return identity if mode == "hold" else f"{identity} {mode}"

    def invocation(self) -> str:
        """Return the whole identity, because none of it comes from the contents of files."""
        return self.identity()

    def dependencies(self, leg: Leg) -> Dependencies:
        """Return the boundary files, which are all that the model reads besides its input."""
        return Dependencies(frozenset(self._boundaries()))

    def _boundaries(self) -> list[Path]:
        return [path.absolute() for path in self.boundary_files]


def write_leg(
    model: Model,
    state: State,
    leg: Leg,
    output: PathLike,
    options: Options,
    timeout: float | None = None,
) -> None:
    """Run `leg` from the stored `state`, and write steps 0 to the last as one series at `output`.

    `timeout` limits the run, in seconds.
    """
    steps = range(0, leg.steps + 1, leg.every)
    times = [OutputTime(state, state.instant + step * leg.dt) for step in steps]
    start = load_fields(state, PROGNOSTIC)
    shapes = {name: values.shape for name, values in start.items()}
    states = itertools.chain([start], timed_states(model, start, leg, timeout))
    request = request_for(output, times, list(PROGNOSTIC), options, is_series=True)
    with (
        writers_for({plan_output(request).output: shapes}, options.overwrite) as (file,),
        progress.track("Running the model", len(times)) as advance,
    ):
        encoders = {name: file.encoder(name) for name in shapes}
        for step, fields in enumerate(itertools.islice(states, 0, None, leg.every)):
            for name, shape in shapes.items():
                file.write(encoders[name].encode(fields[name], step, whole(shape)))
            advance(1)
