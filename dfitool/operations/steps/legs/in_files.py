"""This store runs a model that reads and writes files, with each leg in the work folder."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from dfitool.common.arrays import Array
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Filtered, Stored, Truncated
from dfitool.filters.weights import Weights
from dfitool.models.protocol import Leg, Program, model_leg
from dfitool.models.workdir.folder import Attempt, Workdir
from dfitool.operations.steps.legs.attempts import LegReader, run_attempt
from dfitool.operations.steps.legs.kept import KeptLegs
from dfitool.operations.steps.options import Options
from dfitool.operations.steps.output_plan import Donors, request_for
from dfitool.operations.steps.writing import write_sums
from dfitool.schemes.catalogue import PlannedLeg
from dfitool.states.layouts import Scaled
from dfitool.states.output import OutputTime, Storage
from dfitool.states.series import State, format_time

log = logging.getLogger(__name__)


class FileState(NamedTuple):
    """A state of a scheme is a formula over files, which is summed only when it is written."""

    fields: Expression  # the formula for the filtered fields
    rest: State  # the stored state that has all the other variables


@dataclass
class _FileSum:
    """This `WindowSum` only notes where the states lie, and gives the formula for their sum."""

    weights: Weights
    states: dict[int, State] = field(default_factory=dict)  # by position in the window

    def add(self, position: int, state: FileState) -> None:
        """Note the stored state that stands at `position`."""
        self.states[position] = state.rest

    def finish(self, centre: FileState) -> FileState:
        """Return the filter over the noted states, with the other variables from `centre`."""
        window = [self.states[position] for position in sorted(self.states)]
        return FileState(Filtered(window, self.weights), centre.rest)


@dataclass
class FileStore:
    """This `Store` runs `program` for each leg that the work folder does not hold already.

    It serves one walk from `initial`, in which `fields` are filtered.
    """

    program: Program
    workdir: Workdir
    settings: Settings
    options: Options
    initial: State
    fields: Sequence[str]
    #: The layouts of the fields to which RDFIS applies.
    selective: Mapping[str, Scaled]
    #: What goes before the name of each leg.
    leg_prefix: str
    #: For blending, the waves of each field that the initial state keeps.
    masks: Mapping[str, Array]

    def __post_init__(self) -> None:
        self._reader = LegReader(self.initial.header, self.fields, self.options.time_variable)
        self._kept: KeptLegs | None = None
        if self.workdir.is_kept:
            self._kept = KeptLegs(
                self.program,
                self.workdir,
                self._reader,
                self.settings,
                self.initial,
                self.masks,
                self.options.selective_on_grids,
            )

    def initial_state(self) -> FileState:
        """Return the state from which the walk starts, without the waves that `masks` remove."""
        return FileState(Truncated(Stored(self.initial), self.masks), self.initial)

    def run_leg(self, planned: PlannedLeg, start: FileState) -> list[FileState]:
        """Return steps 0 to the last: from the work folder if it has them, else from the model."""
        date = format_time(self.initial.header, self.initial.instant + planned.start_offset)
        leg = model_leg(planned, self.leg_prefix, date)
        if self._kept is None:
            log.info("Running leg %s.", leg)
            attempt = self._begin_attempt(leg, start)
            states = run_attempt(self.program, leg, attempt, self._reader, is_kept=False)
        else:
            states = self._reuse_or_run(self._kept, leg, start)
        return [FileState(Stored(state), state) for state in states]

    def keep(self, state: FileState) -> FileState:
        """Return the state itself, because its files stay for as long as the work folder does."""
        return state

    def begin_sum(self, weights: Weights) -> _FileSum:
        """Return an empty sum for a window with these weights."""
        return _FileSum(weights)

    def _reuse_or_run(self, kept: KeptLegs, leg: Leg, start: FileState) -> list[State]:
        """Read the leg if the work folder has it up to date, and otherwise run it and keep it."""
        recipe = kept.recipe_for(leg)
        verdict = kept.judge(recipe, start.fields.states())
        if verdict.reusable is not None:
            log.info("Leg %s is complete in the work folder, and is not run again.", leg)
            kept.note_reused(verdict.reusable)
            return self._reader.states(leg, verdict.reusable, self._reader.input(verdict.reusable))
        if verdict.objection is None:
            log.info("Running leg %s.", leg)
        else:
            log.info("Running leg %s again: %s.", leg, verdict.objection)
        attempt = self._begin_attempt(leg, start)
        with kept.keeping(recipe, attempt):
            return run_attempt(self.program, leg, attempt, self._reader, is_kept=True)

    def _begin_attempt(self, leg: Leg, start: FileState) -> Attempt:
        """Make a new folder for the leg, with `start` in it as the model's input."""
        attempt = self.workdir.begin(leg.name)
        instant = self.initial.instant + leg.start_offset if leg.start_offset else None
        self._write_input(attempt, start, instant)
        return attempt

    def _write_input(self, attempt: Attempt, start: FileState, instant: float | None) -> None:
        """Write `start` in the initial state's form, so that it has what the model never writes.

        `instant` is its time, or None for that of the initial state.
        """
        options = replace(self.options, non_negative=(), format=None, deflate=None, overwrite=False)
        times = [OutputTime(self.initial, instant)]
        request = replace(
            request_for(attempt.input, times, self.fields, options),
            donors=Donors(start.rest, centre=start.rest, adds_variables=False),
            storage=Storage(format=self.initial.header.format),
        )
        write_sums(
            {request: [start.fields]},
            self.settings,
            options,
            selective=self.selective,
            is_final=False,
        )
