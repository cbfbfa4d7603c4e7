"""Whole schemes with a model that reads and writes files."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Filtered, Stored, Truncated
from dfitool.errors import DfiError, number, printable
from dfitool.files.handles import Handles
from dfitool.files.paths import file_stamp
from dfitool.filters.weights import nearest_position, weights_for
from dfitool.models.protocol import Dependencies, Leg, Program
from dfitool.models.workdir.folder import Attempt, Workdir
from dfitool.models.workdir.resuming import EARLIER_LEG, Origin, Resumer
from dfitool.models.workdir.stamps import content_digest, text_digest
from dfitool.operations.steps.inputs import headers_of
from dfitool.operations.steps.legs_in_memory import model_leg
from dfitool.operations.steps.options import Options
from dfitool.operations.steps.provenance import FIELDS_ATTRIBUTE, settings_text
from dfitool.operations.steps.window import checked_states
from dfitool.operations.steps.writing import output_for, write_sums
from dfitool.schemes.catalogue import INITIAL, PlannedLeg, Snapshot, StateName, scheme_for
from dfitool.schemes.formulas import scheme_result
from dfitool.states.layouts import Scaled
from dfitool.states.output import OutputTime
from dfitool.states.repeats import are_equal
from dfitool.states.series import Readers, Series, State, check_calendars, dated_series, format_time
from dfitool.states.window_finder import WindowFinder

log = logging.getLogger(__name__)


class _Known(NamedTuple):
    """A state of the scheme: its filtered fields, and the stored state that has all the others."""

    fields: Expression
    rest: State


@dataclass
class LegsInFiles:
    program: Program
    workdir: Workdir
    settings: Settings
    options: Options
    initial: State
    fields: Sequence[str]
    selective: Mapping[str, Scaled]
    prefix: str = ""  # of the legs' names
    masks: Mapping[str, Array] = field(default_factory=dict)  # of the waves that the start keeps
    _sources: list[str] = field(default_factory=list)  # of every leg
    _attempts: list[str] = field(default_factory=list)  # of the legs so far
    _has_run_a_leg: bool = False

    def evaluate(self) -> tuple[Expression, State, State]:
        """F(X), the unfiltered state at or nearest to its valid time, and the window's centre."""
        scheme = scheme_for(self.settings)
        if self.workdir.is_kept:
            digests = " ".join(map(content_digest, self.initial.header.stamps))
            start = f"{digests} {self.initial.instant}"
            start += "".join(f" {np.count_nonzero(mask)}" for mask in self.masks.values())
            self._sources = [settings_text(self.settings), self.program.identity(), start]
        known: dict[StateName, _Known] = {
            INITIAL: _Known(Truncated(Stored(self.initial), self.masks), self.initial)
        }
        for stage in scheme.stages:
            for leg in stage.legs:
                for step, state in enumerate(self._states(leg, known[leg.start])):
                    known[Snapshot(leg.name, step)] = _Known(Stored(state), state)
            weights = weights_for(self.settings, stage.sampling)
            window = [
                known[stage.snapshot(position)].rest for position in range(stage.sampling.size)
            ]
            known[stage.name] = _Known(Filtered(window, weights), window[nearest_position(weights)])
        centre = known[scheme.base].rest
        unfiltered = centre if scheme.is_valid_later else self.initial
        return scheme_result(scheme, lambda name: known[name].fields), unfiltered, centre

    def _states(self, planned: PlannedLeg, start: _Known) -> list[State]:
        """Steps 0 to the last, from the work folder if they are there, and else from the model."""
        instant = self.initial.instant + planned.start_offset
        leg = model_leg(planned, self.prefix, format_time(self.initial.header, instant))
        resumer = Resumer(self.workdir) if self.workdir.is_kept else None
        found: Attempt | str = ""
        if resumer:
            names = self.program.names(leg)
            found = resumer.finished(self._origin(leg, names, self._fields_then(leg, start)))
        if isinstance(found, Attempt):
            log.info("Leg %s is complete in the work folder, and is not run again.", leg)
            attempt = found
            states = self._read(leg, attempt, self._read_input(attempt))
        else:
            log.info("Running leg %s%s.", leg, found and f" again: {found}")
            attempt = self.workdir.begin(leg.name)
            self._write_input(attempt, start, instant if planned.start_offset else None)
            with (
                resumer.recording(self._origin(leg, names, self.fields), attempt)
                if resumer
                else nullcontext()
            ):
                states = self._run(leg, attempt)
            self._has_run_a_leg = True
        # A leg that is run again gets a new folder, and so outdates all later ones.
        self._attempts.append(attempt.folder.name)
        return states

    def _fields_then(self, leg: Leg, start: _Known) -> Sequence[str]:
        """0.1.0 chose other fields. Its leg still serves if that left its input the same."""
        with suppress(OSError, ValueError, LookupError, TypeError, DfiError):
            if (record := self.workdir.record(leg.name)) and "parts" not in record:
                made = self._read_input(self.workdir.attempt(leg.name, record["attempt"]))
                then = str(made.header.attributes[FIELDS_ATTRIBUTE]).split(",")
                if are_equal(start.fields.states(), {*then} ^ {*self.fields}):
                    return then
        return self.fields

    def _origin(self, leg: Leg, names: Dependencies, filtered: Sequence[str]) -> Origin:
        settings, identity, start = self._sources
        fields = repr(filtered) + " on grids" * self.options.selective_on_grids
        parts = {
            "the settings have changed": settings,
            "other fields are filtered": fields,
            "the initial state has changed": start,
            "the model's command, options or current folder changed": self.program.invocation(),
            EARLIER_LEG: repr(self._attempts),
        }
        key = text_digest(ascii([settings, fields, identity, start, *self._attempts, repr(leg)]))
        return Origin(leg.name, key, parts, names, self._has_run_a_leg)

    def _write_input(self, attempt: Attempt, start: _Known, instant: float | None) -> None:
        """In the form of the initial state, so that it keeps what the model does not write."""
        options = replace(self.options, non_negative=(), format=None, deflate=None, overwrite=False)
        output = output_for(
            attempt.input, [OutputTime(self.initial, instant)], self.fields, options
        )
        output = replace(
            output,
            donor=start.rest,
            centre=start.rest,
            format=self.initial.header.format,
            adopt_from_donor=False,
        )
        write_sums(
            {output: [start.fields]},
            self.settings,
            options,
            selective=self.selective,
            is_final=False,
        )

    def _series(self, path: Path) -> Series:
        return dated_series(headers_of(path, self.options.time_variable, [self.initial.header]))

    def _read_input(self, attempt: Attempt) -> State:
        return self._series(attempt.input).first

    def _run(self, leg: Leg, attempt: Attempt) -> list[State]:
        start = self._read_input(attempt)
        try:
            self.program.run(leg, attempt.input, attempt.output, attempt.log)
            if (
                not attempt.input.exists()
                or file_stamp(attempt.input) != start.header.stamps[attempt.input]
            ):
                raise DfiError("The model changed {input}. Have it work on a copy.")
            if not attempt.output.exists():
                raise DfiError("The model exited with status 0, but wrote nothing at {output}.")
            states = self._read(leg, attempt, start)
            _check_finite(states, self.fields)
        except DfiError as error:
            lines = [f"  | {line}" for line in attempt.log_tail()]
            where = f", {printable(attempt.log)}" if self.workdir.is_kept else ""
            tail = (
                "\n".join([f"The end of its log{where}:", *lines]) if lines else "Its log is empty."
            )
            reason = (
                str(error)
                .replace(printable(attempt.output), "{output}")
                .replace(printable(attempt.input), "{input}")
            )
            raise DfiError(f"Leg {leg} failed. {reason}\n{tail}") from error
        return states

    def _read(self, leg: Leg, attempt: Attempt, start: State) -> list[State]:
        """Step 0 is always the input, so it makes no difference whether the model writes it."""
        series = self._series(attempt.output)
        check_calendars(start.header, series.first.header)
        advice = f"{{dt}} is {number(leg.dt)} s."
        too_few = " The model wrote too few steps, or the wrong times."
        finder = WindowFinder(series, abs(leg.dt), leg.steps, lambda step: advice, too_few)
        earliest = start.instant + min(leg.dt, leg.steps * leg.dt)
        first = finder.starting_at(earliest, start.header.time.quantum)
        states = checked_states(series.moments[first : first + leg.steps], start, self.fields)
        return [start, *(states if leg.dt > 0 else reversed(states))]


def _check_finite(states: Sequence[State], fields: Sequence[str]) -> None:
    """What is missing at the start, such as the sea over land, may stay missing."""
    readers = Readers(fields)
    with Handles() as handles:
        for step, state in enumerate(states[1:], start=1):
            for name in fields:
                reader = readers(state, name)
                for box in reader.boxes():
                    lost = ~np.isfinite(reader.read(handles, box))
                    if lost.any() and np.any(
                        lost & np.isfinite(readers(states[0], name).read(handles, box))
                    ):
                        raise DfiError(
                            f"The model blew up at step {step}: {name} is NaN, "
                            "infinite or unwritten."
                        )
