"""An attempt at a leg is run here, and what the model wrote is read back and checked."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfitool.errors import DfiError, number, printable
from dfitool.files.handles import Handles
from dfitool.files.paths import file_stamp
from dfitool.models.protocol import Leg, Program
from dfitool.models.workdir.folder import Attempt
from dfitool.operations.steps.inputs import headers_of
from dfitool.operations.steps.window import checked_states
from dfitool.states.header import Header
from dfitool.states.series import Readers, Series, State, check_calendars, dated_series
from dfitool.states.source import FieldReader
from dfitool.states.window_finder import WindowFinder


class LegReader(NamedTuple):
    """A leg reader finds the states in the files of an attempt."""

    initial: Header  # of the run's initial state, whose names the legs' variables follow
    fields: Sequence[str]  # those that are filtered
    time_variable: str | None  # as --time-variable gives it

    def input(self, attempt: Attempt) -> State:
        """Return the state that the model was given to start from."""
        return self._series(attempt.input).first

    def states(self, leg: Leg, attempt: Attempt, start: State) -> list[State]:
        """Return steps 0 to the last of `leg`, in the order in which the model reached them.

        Step 0 is always `start`, the attempt's input, so the model may write it or not.
        """
        series = self._series(attempt.output)
        check_calendars(start.header, series.first.header)
        advice = f"{{dt}} is {number(leg.dt)} s."
        too_few = " The model wrote too few steps, or the wrong times."
        finder = WindowFinder(series, abs(leg.dt), leg.steps, lambda step: advice, too_few)
        earliest = start.instant + min(leg.dt, leg.steps * leg.dt)
        first = finder.starting_at(earliest, start.header.time.quantum)
        states = checked_states(series.moments[first : first + leg.steps], start, self.fields)
        return [start, *(states if leg.dt > 0 else reversed(states))]

    def _series(self, path: Path) -> Series:
        return dated_series(headers_of(path, self.time_variable, [self.initial]))


def run_attempt(
    program: Program, leg: Leg, attempt: Attempt, reader: LegReader, *, is_kept: bool
) -> list[State]:
    """Run `program` on the input that lies in `attempt`, and return steps 0 to the last.

    If the leg fails, the error quotes the end of the model's log. It also gives the log's path if
    the work folder `is_kept`.
    """
    start = reader.input(attempt)
    try:
        program.run(leg, attempt.input, attempt.output, attempt.log)
        _check_files(attempt, start)
        states = reader.states(leg, attempt, start)
        _check_finite(states, reader.fields)
    except DfiError as error:
        reason = (
            str(error)
            .replace(printable(attempt.output), "{output}")
            .replace(printable(attempt.input), "{input}")
        )
        raise DfiError(f"Leg {leg} failed. {reason}\n{_quoted_log(attempt, is_kept)}") from error
    return states


def _check_files(attempt: Attempt, start: State) -> None:
    """Refuse a model that changed its input, which is step 0, or that wrote no output."""
    if (
        not attempt.input.exists()
        or file_stamp(attempt.input) != start.header.stamps[attempt.input]
    ):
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
