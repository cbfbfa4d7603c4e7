"""This store runs a model that reads and writes files, with each leg in the work folder."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

from dfitool.common.arrays import Array
from dfitool.config.settings import Sampling
from dfitool.engine.expressions import Expression, Filtered, Stored, Truncated
from dfitool.errors import DfiError
from dfitool.filters.weights import Weights, weights_for
from dfitool.models.driven import DrivenModel, domain_file
from dfitool.models.protocol import Leg, Program, model_leg
from dfitool.models.workdir.folder import Attempt, Workdir
from dfitool.operations.steps.legs.attempts import (
    FinishedLeg,
    LegReader,
    check_finite,
    missing_counts,
    run_attempt,
)
from dfitool.operations.steps.legs.domain import Domain
from dfitool.operations.steps.legs.kept import KeptLegs
from dfitool.operations.steps.legs.scratch import Scratch
from dfitool.operations.steps.options import Options
from dfitool.operations.steps.output_plan import Donors, request_for
from dfitool.operations.steps.writing import write_sums
from dfitool.schemes.catalogue import PlannedLeg
from dfitool.states.output import OutputTime
from dfitool.states.series import State, format_time

log = logging.getLogger(__name__)


class FileState(NamedTuple):
    """One domain's state is a formula over files for its fields, and a file with all the rest."""

    fields: Expression
    rest: State
    #: At a step of a leg, these are the stored states since the step before, ending with this one.
    #: A nest has several, because it makes shorter steps.
    latest: Sequence[State] = ()
    #: These are the stored states from which `fields` was made.
    sources: Sequence[State] = ()


#: A state of the scheme has one part for each domain, from the outermost in.
DomainStates: TypeAlias = tuple[FileState, ...]


@dataclass
class _FileSum:
    """This `WindowSum` only notes where the states lie, and has them summed at the end."""

    weights: Sequence[Weights]  # for each domain
    evaluate: Callable[[int, Filtered], State]  # It takes the index of a domain, and its sum.
    steps: list[DomainStates] = field(default_factory=list)

    def add(self, position: int, state: DomainStates) -> None:
        """Note a step's stored states. Their times will put them in order."""
        self.steps.append(state)

    def finish(self, centre: DomainStates) -> DomainStates:
        """Return the filter over the noted states, with the other variables from `centre`."""
        filtered = []
        for index, weights in enumerate(self.weights):
            stored = [state for step in self.steps for state in step[index].latest]
            window = sorted(stored, key=lambda state: state.instant)
            total = self.evaluate(index, Filtered(window, weights))
            filtered.append(FileState(Stored(total), centre[index].rest, sources=window))
        return tuple(filtered)


@dataclass
class FileStore:
    """This `Store` runs `program` for each leg that the work folder does not hold already.

    It serves one walk, from the initial states of `domains`.
    """

    program: Program
    workdir: Workdir
    scratch: Scratch
    options: Options
    domains: Sequence[Domain]
    #: What goes before the name of each leg.
    leg_prefix: str
    #: For blending, the waves of each field that the initial state keeps.
    masks: Mapping[str, Array]
    #: The user says that each leg depends on these too.
    depends: Sequence[Path]

    def __post_init__(self) -> None:
        self._reader = LegReader(self.program, self.domains, self.options.time_variable)
        self._unreleased: dict[str, FinishedLeg] = {}
        self._kept: KeptLegs | None = None
        if self.workdir.is_kept:
            self._kept = KeptLegs(
                self.workdir,
                self._reader,
                self.masks,
                self.options.selective_on_grids,
                self.depends,
            )

    def initial_state(self) -> DomainStates:
        """Return the state from which the walk starts, without the waves that `masks` remove."""
        return tuple(
            FileState(
                Truncated(Stored(domain.initial), self.masks),
                domain.initial,
                sources=[domain.initial],
            )
            for domain in self.domains
        )

    def run_leg(self, planned: PlannedLeg, start: DomainStates) -> list[DomainStates]:
        """Return the needed steps: from the work folder if it has them, else from the model."""
        initial = self.domains[0].initial
        date = format_time(initial.header, initial.instant + planned.start_offset)
        leg = model_leg(planned, self.leg_prefix, date)
        if self._kept is None:
            log.info("Running leg %s.", leg)
            attempt = self._begin_attempt(leg, start)
            finished = run_attempt(leg, attempt, self._reader, is_kept=False)
        else:
            finished = self._reuse_or_run(self._kept, leg, start)
        self._unreleased[planned.name] = finished
        by_domain = map(self._at_outermost_steps, self.domains, finished.states)
        return list(zip(*by_domain, strict=True))

    def keep(self, state: DomainStates) -> DomainStates:
        """Return a copy of the state that outlasts its leg, unless the legs stay anyway."""
        if self.workdir.is_kept:
            return state
        kept = []
        for domain, part in zip(self.domains, state, strict=True):
            copy = self.scratch.copied(domain, part.latest[-1])
            kept.append(
                FileState(Stored(copy), copy if part.rest is part.latest[-1] else part.rest)
            )
        return tuple(kept)

    def keep_rest(self, state: DomainStates) -> DomainStates:
        """Keep a state's unfiltered variables. A driven model's are those of the initial state."""
        if isinstance(self.program, DrivenModel):
            return tuple(FileState(Stored(part.rest), part.rest) for part in state)
        return self.keep(state)

    def release(self, planned: PlannedLeg) -> None:
        """Remove the files of a leg, unless the user keeps them."""
        self.workdir.discard(self._unreleased.pop(planned.name).attempt)

    def begin_sum(self, weights: Weights) -> _FileSum:
        """Return an empty sum for a window with these weights. A nest gets those of its steps."""
        every = self.domains[0].settings.every
        sampling = Sampling(weights.dt, len(weights.values) // 2).refined(every)
        nests = self.domains[1:]
        finer = [weights_for(nest.settings, sampling.refined(nest.ratio)) for nest in nests]
        return _FileSum([weights, *finer], self._evaluate)

    def _evaluate(self, index: int, window: Filtered) -> State:
        """Sum one domain's window. If that has lost values, find the leg that is at fault."""
        domain = self.domains[index]
        total, missing = self.scratch.summed(domain, window)
        if missing != missing_counts(domain.initial, missing):
            for finished in self._unreleased.values():
                try:
                    check_finite(finished, self._reader, is_kept=self.workdir.is_kept)
                except DfiError:
                    self.workdir.abandon(finished.leg.name)
                    raise
        return total

    def _at_outermost_steps(self, domain: Domain, stored: Sequence[State]) -> list[FileState]:
        """Group the states that a domain stored in a leg by the steps of the outermost domain."""
        is_driven = isinstance(self.program, DrivenModel)
        return [
            FileState(
                fields=Stored(stored[index]),
                rest=domain.initial if is_driven else stored[index],
                latest=stored[max(0, index - domain.ratio + 1) : index + 1],
                sources=[stored[index]],
            )
            for index in range(0, len(stored), domain.ratio)
        ]

    def _reuse_or_run(self, kept: KeptLegs, leg: Leg, start: DomainStates) -> FinishedLeg:
        """Read the leg if the work folder has it up to date, and otherwise run it and keep it."""
        recipe = kept.recipe_for(leg)
        verdict = kept.judge(recipe, start[0].sources)
        if verdict.reusable is not None:
            log.info(
                "Leg %s is complete in the work folder, and is not run again. Files checked: %s. "
                "--depends names others that it must be run again for.",
                leg,
                verdict.checked,
            )
            kept.note_reused(verdict.reusable)
            return FinishedLeg(leg, verdict.reusable, self._reader.states(leg, verdict.reusable))
        if verdict.objection is None:
            log.info("Running leg %s.", leg)
        else:
            log.info("Running leg %s again: %s.", leg, verdict.objection)
        attempt = self._begin_attempt(leg, start)
        with kept.keeping(recipe, attempt):
            return run_attempt(leg, attempt, self._reader, is_kept=True)

    def _begin_attempt(self, leg: Leg, start: DomainStates) -> Attempt:
        """Make a new folder for the leg, with `start` in it as the model's input."""
        attempt = self.workdir.begin(leg.name)
        for domain, state in zip(self.domains, start, strict=True):
            self._write_input(domain_file(attempt.input, domain.number), domain, state, leg)
        return attempt

    def _write_input(self, target: Path, domain: Domain, start: FileState, leg: Leg) -> None:
        """Write `start` in the initial state's form, so that it has what the model never writes."""
        initial = domain.initial
        instant = initial.instant + leg.start_offset if leg.start_offset else None
        options = replace(self.options, non_negative=(), format=None, deflate=None, overwrite=False)
        request = request_for(target, [OutputTime(initial, instant)], domain.fields, options)
        request = replace(
            request,
            donors=Donors(start.rest, centre=start.rest, adds_variables=False),
            storage=request.storage._replace(format=initial.header.format),
        )
        write_sums(
            {request: [start.fields]},
            domain.settings,
            options,
            selective=domain.selective,
            is_final=False,
        )
