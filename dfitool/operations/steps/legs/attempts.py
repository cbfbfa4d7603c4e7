"""An attempt at a leg is run here, and what the model wrote is read back and checked."""

from collections.abc import Sequence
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
        """Return each domain's steps of `leg`, from 0 on, in the order that the model made them."""
        return [self._states_of(domain, leg, attempt) for domain in self.domains]

    def _states_of(self, domain: Domain, leg: Leg, attempt: Attempt) -> list[State]:
        start = self.input(attempt, domain.number)
        series = self._series(domain_file(attempt.output, domain.number))
        check_calendars(start.header, series.first.header)
        may_lack = [name for name in domain.fields if self._may_lack(domain, name)]
        needed = [name for name in domain.fields if name not in may_lack]
        if isinstance(self.program, DrivenModel):
            states = _in_written_order(
                series, start, leg.dt / domain.ratio, leg.steps * domain.ratio
            )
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
    """Return steps 1 to the last of a leg, from files that may hold them in any order."""
    advice = f"{{dt}} is {number(leg.dt)} s."
    too_few = " The model wrote too few steps, or the wrong times."
    finder = WindowFinder(series, abs(leg.dt), leg.steps, lambda step: advice, too_few)
    earliest = start.instant + min(leg.dt, leg.steps * leg.dt)
    first = finder.starting_at(earliest, start.header.time.quantum)
    states = checked_states(series.moments[first : first + leg.steps], start, fields)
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


def run_attempt(
    leg: Leg, attempt: Attempt, reader: LegReader, *, is_kept: bool
) -> list[list[State]]:
    """Run the reader's program on the input in `attempt`, and return each domain's steps.

    If the leg fails, the error quotes the end of the model's log. It also gives the log's path if
    the work folder `is_kept`.
    """
    input_stamp = file_stamp(attempt.input)
    try:
        reader.program.run(leg, attempt.input, attempt.output, attempt.log)
        _check_files(attempt, input_stamp)
        states = reader.states(leg, attempt)
        for domain, steps in zip(reader.domains, states, strict=True):
            _check_finite([reader.input(attempt, domain.number), *steps[1:]], domain.fields)
    except DfiError as error:
        reason = (
            str(error)
            .replace(printable(attempt.output), "{output}")
            .replace(printable(attempt.input), "{input}")
        )
        raise DfiError(f"Leg {leg} failed. {reason}\n{_quoted_log(attempt, is_kept)}") from error
    return states


def _check_files(attempt: Attempt, input_stamp: tuple[int, ...]) -> None:
    """Refuse a model that changed its input, which is step 0, or that wrote no output."""
    if not attempt.input.exists() or file_stamp(attempt.input) != input_stamp:
        raise DfiError("The model changed {input}. Have it work on a copy.")
    if not attempt.output.exists():
        raise DfiError("The model exited with status 0, but wrote nothing at {output}.")


def _check_finite(states: Sequence[State], fields: Sequence[str]) -> None:
    """Refuse a leg in which a value that was finite at step 0 is no longer so."""
    start, *later = states
    readers = Readers(fields)
    with Handles() as handles:
        for step, state in enumerate(later, start=1):
            for name in fields:
                if _has_lost_values(readers(state, name), readers(start, name), handles):
                    raise DfiError(
                        f"The model blew up at step {step}: {name} is NaN, infinite or unwritten."
                    )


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
