"""An attempt at a leg is run here, and what the model wrote is read back and checked."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfitool.errors import DfiError, number, printable
from dfitool.files.handles import Handles
from dfitool.files.paths import file_stamp
from dfitool.models.driven import DrivenModel, domain_file
from dfitool.models.protocol import Leg, Program
from dfitool.models.workdir.folder import Attempt
from dfitool.operations.steps.inputs import headers_of
from dfitool.operations.steps.legs.domain import Domain
from dfitool.operations.steps.window import checked_states
from dfitool.states.joined import with_stand_ins
from dfitool.states.likeness import check_alike
from dfitool.states.series import Readers, Series, State, check_calendars, dated_series
from dfitool.states.source import FieldReader
from dfitool.states.window_finder import WindowFinder


class LegReader(NamedTuple):
    """A leg reader finds the states that `program` left in the files of an attempt."""

    program: Program
    domains: Sequence[Domain]
    time_variable: str | None  # as --time-variable gives it

    def input(self, attempt: Attempt, domain: int = 1) -> State:
        """Return the state that one domain was given to start from."""
        return self._series(domain_file(attempt.input, domain)).first

    def states(self, leg: Leg, attempt: Attempt) -> list[list[State]]:
        """Return the steps of `leg` that each domain needs, from 0 on, in the model's order."""
        return [self._states_of(domain, leg, attempt) for domain in self.domains]

    def _states_of(self, domain: Domain, leg: Leg, attempt: Attempt) -> list[State]:
        start = self.input(attempt, domain.number)
        series = self._series(domain_file(attempt.output, domain.number))
        check_calendars(start.header, series.first.header)
        may_lack = [name for name in domain.fields if self._may_lack(domain, name)]
        needed = [name for name in domain.fields if name not in may_lack]
        if isinstance(self.program, DrivenModel):
            stride = self.program.steps_between_outputs(leg, domain.number)
            dt = stride * leg.dt / domain.ratio
            written = _in_written_order(series, start, dt, leg.steps * domain.ratio // stride)
            states = written[:: leg.every // stride]
            check_alike(start, states, needed)
        else:
            # Step 0 is the input, so a command may write it or not.
            states = [start, *_found_by_time(series, start, leg, needed)]
        states = [_completed(state, start, may_lack) for state in states]
        check_alike(start, states, may_lack, coordinates=())
        return states

    def _may_lack(self, domain: Domain, name: str) -> bool:
        if isinstance(self.program, DrivenModel) and self.program.may_omit(name):
            return True
        return domain.initial.header.roles[name].is_recomputed

    def _series(self, path: Path) -> Series:
        # Names that a format makes up must follow those of the run's initial state.
        earlier = [self.domains[0].initial.header]
        return dated_series(headers_of(path, self.time_variable, earlier))


def _found_by_time(series: Series, start: State, leg: Leg, fields: Sequence[str]) -> list[State]:
    """Return the needed steps of a leg after step 0, from files that may hold them in any order."""
    advice = f"{{dt}} is {number(leg.dt)} s."
    too_few = " The model wrote too few steps, or the wrong times."
    finder = WindowFinder(
        series,
        abs(leg.dt) * leg.every,
        leg.steps // leg.every,
        lambda step: advice,
        too_few,
        leg.every,
    )
    earliest = start.instant + min(leg.every * leg.dt, leg.steps * leg.dt)
    first = finder.starting_at(earliest, start.header.time.quantum)
    states = checked_states(finder.moments(first), start, fields)
    return states if leg.dt > 0 else states[::-1]


def _in_written_order(series: Series, start: State, dt: float, steps: int) -> list[State]:
    """Return steps 0 to the last from one file that holds them in order, at their exact times."""
    header = series.first.header
    expected = start.instant + dt * np.arange(steps + 1)
    written = np.asarray(header.time.instants)[: steps + 1]
    if len(written) <= steps:
        raise DfiError(f"The model wrote {len(written)} of {steps + 1} states into {header.name}.")
    is_on_time = np.abs(written - expected) < 1  # A model may cut its times to whole seconds.
    if not is_on_time.all():
        step = int(np.argmin(is_on_time))
        raise DfiError(
            f"Step {step} should be at {series.format(expected[step])}, but record {step + 1} of "
            f"{header.name} is not."
        )
    return [State(header, step, float(instant)) for step, instant in enumerate(expected)]


def _completed(state: State, start: State, names: Sequence[str]) -> State:
    """Return a leg's state, with those of `names` that it lacks as they were at the leg's start."""
    lacking = [name for name in names if name not in state.header.variables]
    if not lacking:
        return state
    header = with_stand_ins((state.header, state.record), (start.header, start.record), lacking)
    return state._replace(header=header)


class FinishedLeg(NamedTuple):
    """A leg has been run or found complete, and these are the needed steps of each domain."""

    leg: Leg
    attempt: Attempt
    states: list[list[State]]


def run_attempt(leg: Leg, attempt: Attempt, reader: LegReader, *, is_kept: bool) -> FinishedLeg:
    """Run the reader's program on the input in `attempt`, and return the leg.

    Only its last state is checked for NaN here, since the sum will show any in the others.
    """
    input_stamp = file_stamp(attempt.input)
    with _explaining_failure(leg, attempt, is_kept):
        reader.program.run(leg, attempt.input, attempt.output, attempt.log)
        _check_files(attempt, input_stamp)
        finished = FinishedLeg(leg, attempt, reader.states(leg, attempt))
    for domain, steps in zip(reader.domains, finished.states, strict=True):
        if _first_loss(domain.initial, steps[-1:], domain.fields):
            check_finite(finished, reader, is_kept=is_kept)
    return finished


def check_finite(finished: FinishedLeg, reader: LegReader, *, is_kept: bool) -> None:
    """Read a whole leg, and refuse it if it has lost a value that the initial state has."""
    leg, attempt, states = finished
    with _explaining_failure(leg, attempt, is_kept):
        for domain, steps in zip(reader.domains, states, strict=True):
            if loss := _first_loss(domain.initial, steps[1:], domain.fields):
                index, name = loss
                raise DfiError(
                    f"The model blew up at step {(index + 1) * leg.every}: {name} is NaN, "
                    "infinite or unwritten."
                )


@contextmanager
def _explaining_failure(leg: Leg, attempt: Attempt, is_kept: bool) -> Iterator[None]:
    """Add the leg's name and the end of its log to an error, and the log's path if it is kept."""
    try:
        yield
    except DfiError as error:
        reason = (
            str(error)
            .replace(printable(attempt.output), "{output}")
            .replace(printable(attempt.input), "{input}")
        )
        raise DfiError(f"Leg {leg} failed. {reason}\n{_quoted_log(attempt, is_kept)}") from error


def _check_files(attempt: Attempt, input_stamp: tuple[int, ...]) -> None:
    """Refuse a model that changed its input, which is step 0, or that wrote no output."""
    if not attempt.input.exists() or file_stamp(attempt.input) != input_stamp:
        raise DfiError("The model changed {input}. Have it work on a copy.")
    if not attempt.output.exists():
        raise DfiError("The model exited with status 0, but wrote nothing at {output}.")


def _first_loss(
    start: State, later: Sequence[State], fields: Sequence[str]
) -> tuple[int, str] | None:
    """Return the first of the `later` states, by its index, and the field that has lost a value."""
    readers = Readers(fields)
    with Handles() as handles:
        for index, state in enumerate(later):
            for name in fields:
                if _has_lost_values(readers(state, name), readers(start, name), handles):
                    return index, name
    return None


def missing_counts(state: State, fields: Iterable[str]) -> dict[str, int]:
    """Return how many values of each field a state lacks."""
    with Handles() as handles:
        readers = {name: state.reader(name) for name in fields}
        return {
            name: sum(int(np.sum(~np.isfinite(field.read(handles, box)))) for box in field.boxes())
            for name, field in readers.items()
        }


def _has_lost_values(field: FieldReader, at_start: FieldReader, handles: Handles) -> bool:
    # What is missing at the start, such as the sea over land, may stay missing.
    for box in field.boxes():
        missing = ~np.isfinite(field.read(handles, box))
        if missing.any() and np.any(missing & np.isfinite(at_start.read(handles, box))):
            return True
    return False


def _quoted_log(attempt: Attempt, is_kept: bool) -> str:
    lines = [f"  | {line}" for line in attempt.log_tail()]
    if not lines:
        return "Its log is empty."
    where = f", {printable(attempt.log)}" if is_kept else ""
    return "\n".join([f"The end of its log{where}:", *lines])
