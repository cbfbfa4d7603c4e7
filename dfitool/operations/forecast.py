"""`dfitool forecast` and `dfitool example`: the only operations that import the built-in model."""

import itertools
from dataclasses import dataclass
from pathlib import Path

from dfitool import progress
from dfitool.arrays import whole
from dfitool.config.configuration import Configuration
from dfitool.config.settings import model_step
from dfitool.errors import DfiError, number, printable
from dfitool.models.lam.cases import CASES
from dfitool.models.lam.files import PROGNOSTIC, model_for, write_states
from dfitool.models.lam.model import LimitedAreaModel
from dfitool.models.lam.options import model_options
from dfitool.models.protocol import Leg, Model, Names, Program, timed_states
from dfitool.operations.inputs import Inputs
from dfitool.operations.options import Options, Result
from dfitool.schemes.catalogue import Scheme
from dfitool.storage import atomic
from dfitool.storage.blueprint import Blueprint, Record
from dfitool.storage.header import KIND_ATTRIBUTE
from dfitool.storage.output import OutputFile
from dfitool.storage.paths import Files, PathLike
from dfitool.storage.readers import load_fields
from dfitool.storage.series import State, dated_series, format_time, read_headers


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
    model = _builtin(inputs, state, boundaries, [0.0, steps * dt])
    atomic.check_target(output, options.overwrite, inputs.paths)
    leg = Leg("forecast", dt, steps, dt > 0 if physics is None else physics, diffusion)
    _write_leg(model, state, leg, output, options)
    times = tuple(format_time(state.header, state.instant + step * dt) for step in range(steps + 1))
    return Result(output=Path(output), kind="state", times=times, filtered=())


def _builtin(
    inputs: Inputs, state: State, boundaries: Files, offsets: list[float]
) -> LimitedAreaModel:
    series = dated_series(inputs.headers(boundaries)) if boundaries else None
    return model_for(
        state, model_options(inputs.configuration), series, (min(offsets), max(offsets))
    )


def builtin_for_scheme(
    inputs: Inputs,
    state: State,
    scheme: Scheme,
    boundaries: Files,
    timeout: float | None,
    keeps_legs: bool,
) -> Model | Program:
    known = len(inputs.paths)
    offsets = [leg.start_offset + step * leg.dt for leg in scheme.legs for step in (0, leg.steps)]
    model = _builtin(inputs, state, boundaries, offsets)
    return _InFiles(model, tuple(inputs.paths[known:]), timeout) if keeps_legs else model


@dataclass(frozen=True)
class _InFiles(Program):
    """The built-in model as a program, for ``--workdir``."""

    model: LimitedAreaModel
    boundary_files: tuple[Path, ...]
    timeout: float | None

    def run(self, leg: Leg, start: Path, output: Path, log: Path) -> None:
        state = dated_series(read_headers(start)).first
        _write_leg(
            self.model, state, leg, output, Options(history=f"dfitool run, leg {leg}"), self.timeout
        )

    def identity(self) -> str:
        # The release in which the model's results last changed, so that legs outlive the others.
        return f"built-in 0.1.0 {self.model.options} {self._boundaries()}"

    def invocation(self) -> str:
        return self.identity()

    def names(self, leg: Leg) -> Names:
        return Names(frozenset(self._boundaries()))

    def _boundaries(self) -> list[Path]:
        return [path.absolute() for path in self.boundary_files]


def _write_leg(
    model: Model,
    state: State,
    leg: Leg,
    output: PathLike,
    options: Options,
    timeout: float | None = None,
) -> None:
    records = [Record(state, state.instant + step * leg.dt) for step in range(leg.steps + 1)]
    blueprint = Blueprint(
        records,
        dict.fromkeys(PROGNOSTIC, state),
        attributes={KIND_ATTRIBUTE: "state"},
        history=options.history,
        format=options.format,
        deflate=options.deflate,
    )
    start = load_fields(state, PROGNOSTIC)
    shapes = {name: values.shape for name, values in start.items()}
    states = itertools.chain([start], timed_states(model, start, leg, timeout))
    with (
        atomic.replacing(output, overwrite=options.overwrite) as (partial,),
        OutputFile(partial, output, blueprint, shapes) as file,
        progress.track("Running the model", len(records)) as advance,
    ):
        encoders = {name: file.encoder(name) for name in shapes}
        for step, fields in enumerate(states):
            for name, shape in shapes.items():
                file.write(encoders[name].encode(fields[name], step, whole(shape)))
            advance(1)


def write_example(name: str, folder: Path, command: str, overwrite: bool) -> list[Path]:
    case = CASES[name]()
    states = {"guess.nc": {0.0: case.guess}, "analysis.nc": {0.0: case.analysis}}
    states |= {"boundaries.nc": case.boundaries} if case.boundaries else {}
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise DfiError(f"Cannot make the folder {printable(folder)}: {error.strerror}.") from error
    paths = [folder / file_name for file_name in ("fort.4", *states)]
    atomic.check_targets(paths, overwrite, ())
    atomic.write_bytes(paths[0], case.namelist.encode(), overwrite)
    for file_name, series in states.items():
        write_states(folder / file_name, case.domain, series, command, overwrite)
    return paths
