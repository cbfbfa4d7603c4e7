"""One way to evaluate a scheme from a stored state, whatever kind of model there is."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, InMemory, Stored
from dfitool.files.paths import Files, PathLike
from dfitool.formats.table import format_named
from dfitool.models.command import Command
from dfitool.models.protocol import Model, Program
from dfitool.models.workdir.folder import Workdir, opened_workdir
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.legs_in_files import LegsInFiles
from dfitool.operations.steps.legs_in_memory import LegsInMemory
from dfitool.schemes.catalogue import scheme_for
from dfitool.spectral.cosines import CosineField
from dfitool.states.layouts import Scaled
from dfitool.states.readers import load_fields
from dfitool.states.roles import Use
from dfitool.states.series import State, format_time


class Outcome(NamedTuple):
    filtered: Expression  # F(X)
    unfiltered: Expression  # X at the valid time
    #: The fields that are not filtered come from one of these, or else from the initial state.
    donor: State | None
    given: Mapping[str, Expression]
    centre: State | None = None


#: Takes the initial state, and a prefix for the names of its legs.
Evaluator: TypeAlias = Callable[[State, str], Outcome]


@dataclass(frozen=True)
class Driver:
    inputs: Inputs
    settings: Settings
    fields: Sequence[str]
    selective: Mapping[str, Scaled]
    timeout: float | None

    def chosen_model(
        self, model: str | Model | None, initial: State, boundaries: Files, keeps_legs: bool
    ) -> Model | Program:
        if model is not None:
            return Command(model, self.timeout) if isinstance(model, str) else model
        from dfitool.operations.steps.builtin import builtin_for_scheme

        scheme = scheme_for(self.settings)
        return builtin_for_scheme(
            self.inputs, initial, scheme, boundaries, self.timeout, keeps_legs
        )

    @contextmanager
    def evaluating(
        self, model: Model | Program, workdir: PathLike | None, output: PathLike, initial: State
    ) -> Iterator[Evaluator]:
        """Outcomes may point into the legs' files, so they hold only within this block."""
        if not isinstance(model, Program):
            yield partial(self._in_memory, model)
            return
        with opened_workdir(workdir, output, [*self.inputs.paths, Path(output)]) as folder:
            folder = folder._replace(ending=format_named(initial.header.format).ENDINGS[0])
            yield partial(self._through_files, model, folder)

    def _through_files(
        self, program: Program, folder: Workdir, state: State, prefix: str
    ) -> Outcome:
        options = self.inputs.options
        legs = LegsInFiles(
            program, folder, self.settings, options, state, self.fields, self.selective, prefix
        )
        filtered, unfiltered, centre = legs.evaluate()
        return Outcome(filtered, Stored(unfiltered), unfiltered, {}, centre)

    def _in_memory(self, model: Model, state: State, prefix: str) -> Outcome:
        header = state.header
        numeric = (name for name, variable in header.variables.items() if variable.is_numeric)
        start = load_fields(state, [name for name in numeric if name not in header.time.names])
        wavenumbers = {
            name: layout if isinstance(layout, CosineField) else layout.wavenumbers()
            for name, layout in self.selective.items()
        }

        def date(offset: float) -> str:
            return format_time(header, state.instant + offset)

        legs = LegsInMemory(
            model, self.settings, self.fields, wavenumbers, date, self.timeout, prefix
        )
        filtered, unfiltered, centre = map(InMemory, legs.evaluate(start))
        moved_on = (
            header.names_for(Use.FIELD, Use.HELD, Use.AT_START) if self.settings.scheme == 6 else []
        )
        given = dict.fromkeys(moved_on, unfiltered)
        return Outcome(
            filtered,
            unfiltered,
            None,
            given | dict.fromkeys(header.names_for(Use.AT_CENTRE), centre),
        )
