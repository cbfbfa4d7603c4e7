"""The built-in model, set up for a stored state. It is imported only when it runs."""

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
from dfitool.operations.steps.options import Options
from dfitool.operations.steps.writing import output_for, writers_for
from dfitool.runtime import progress
from dfitool.schemes.catalogue import Scheme
from dfitool.states.output import OutputTime
from dfitool.states.series import State, dated_series, load_fields


def builtin_model(
    inputs: Inputs, state: State, boundaries: Files, offsets: list[float], mode: str = "hold"
) -> LimitedAreaModel:
    series = inputs.series(boundaries) if boundaries else None
    return model_for(
        state, model_options(inputs.configuration), series, (min(offsets), max(offsets)), mode
    )


def builtin_for_scheme(
    inputs: Inputs,
    state: State,
    scheme: Scheme,
    boundaries: Files,
    mode: str,
    timeout: float | None,
    keeps_legs: bool,
) -> Model | Program:
    known = len(inputs.paths)
    offsets = [leg.start_offset + step * leg.dt for leg in scheme.legs for step in (0, leg.steps)]
    model = builtin_model(inputs, state, boundaries, offsets, mode)
    return _InFiles(model, tuple(inputs.paths[known:]), timeout) if keeps_legs else model


@dataclass(frozen=True)
class _InFiles(Program):
    """The built-in model as a program, for ``--workdir``."""

    model: LimitedAreaModel
    boundary_files: tuple[Path, ...]
    timeout: float | None

    def run(self, leg: Leg, start: Path, output: Path, log: Path) -> None:
        state = dated_series(headers_of(start)).first
        write_leg(
            self.model, state, leg, output, Options(history=f"dfitool run, leg {leg}"), self.timeout
        )

    def identity(self) -> str:
        # The release in which the model's results last changed, so that legs outlive the others.
        identity = f"built-in 0.1.0 {self.model.options} {self._boundaries()}"
        mode = self.model.boundaries.mode if self.model.boundaries else "hold"
        return identity if mode == "hold" else f"{identity} {mode}"

    def invocation(self) -> str:
        return self.identity()

    def names(self, leg: Leg) -> Dependencies:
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
    records = [OutputTime(state, state.instant + step * leg.dt) for step in range(leg.steps + 1)]
    start = load_fields(state, PROGNOSTIC)
    shapes = {name: values.shape for name, values in start.items()}
    states = itertools.chain([start], timed_states(model, start, leg, timeout))
    described = output_for(output, records, list(PROGNOSTIC), options, is_series=True)
    with (
        writers_for([described], shapes, options.overwrite) as (file,),
        progress.track("Running the model", len(records)) as advance,
    ):
        encoders = {name: file.encoder(name) for name in shapes}
        for step, fields in enumerate(states):
            for name, shape in shapes.items():
                file.write(encoders[name].encode(fields[name], step, whole(shape)))
            advance(1)
