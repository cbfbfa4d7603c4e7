"""One way to evaluate a scheme from a stored state, whatever kind of model there is."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from dfitool.common.arrays import Array
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, InMemory, Stored
from dfitool.files import paths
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
from dfitool.states.roles import Use
from dfitool.states.series import State, format_time, load_fields

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    filtered: Expression  # F(X)
    unfiltered: Expression  # X at the valid time
    #: The fields that are not filtered come from one of these, or else from the initial state.
    donor: State | None
    given: Mapping[str, Expression]
    centre: State | None = None


@dataclass(frozen=True)
class ModelChoice:
    """Each is the flag of the same name."""

    model: str | Model | None = None
    boundaries: Files = ()
    guess_boundaries: Files = ()
    dfi_boundaries: str = "hold"
    workdir: PathLike | None = None
    timeout: float | None = None

    def problems(self, has_guess: bool) -> list[str]:
        is_object = not isinstance(self.model, str | None)
        problems = []
        if is_object and self.boundaries:
            problems.append("--boundaries is for the built-in model, or for a command.")
        if is_object and self.workdir is not None:
            problems.append(
                "A model object's states are never stored, so it has no use for workdir."
            )
        if self.timeout is not None and not self.timeout > 0:
            problems.append(f"--timeout must be a positive number of seconds, not {self.timeout}.")
        if self.guess_boundaries and not (has_guess and self.boundaries):
            problems.append("--guess-boundaries needs --guess and --boundaries.")
        if self.dfi_boundaries not in ("hold", "fixed", "extrapolate"):
            problems.append("--dfi-boundaries must be hold, fixed or extrapolate.")
        elif self.dfi_boundaries != "hold" and (self.model is not None or not self.boundaries):
            problems.append("--dfi-boundaries is for the built-in model with --boundaries.")
        return problems


@dataclass(frozen=True)
class Driver:
    inputs: Inputs
    settings: Settings
    fields: Sequence[str]
    selective: Mapping[str, Scaled]
    choice: ModelChoice
    masks: Mapping[str, Array] = field(default_factory=dict)  # of the waves that a start keeps

    @contextmanager
    def outcomes(
        self, main: State, guess: State | None, output: PathLike, label: str = "analysis"
    ) -> Iterator[list[Outcome]]:
        """Of the main state, and of any guess. They hold only within this block."""
        choice, model = self.choice, self._model(main, self.choice.boundaries)
        runs = [(model, main, f"{label}-" if guess else "")]
        if guess:
            own = choice.guess_boundaries
            runs.append((self._model(main, own) if own else model, guess, "guess-"))
            if choice.boundaries and not own:
                log.warning(
                    "Both runs have the same boundaries, so a wave that those excite is not "
                    "filtered. Give the guess's own with --guess-boundaries."
                )
        self.inputs.check_targets(output)
        if not isinstance(model, Program):
            yield [self._in_memory(cast(Model, m), s, p) for m, s, p in runs]
            return
        with opened_workdir(choice.workdir, output, [*self.inputs.paths, Path(output)]) as folder:
            folder = folder._replace(ending=format_named(main.header.format).ENDINGS[0])
            yield [self._through_files(cast(Program, m), folder, s, p) for m, s, p in runs]

    def _model(self, initial: State, boundaries: Files) -> Model | Program:
        choice = self.choice
        if isinstance(choice.model, str):
            names = list(map(os.fspath, paths.as_list(boundaries))) if boundaries else []
            self.inputs.paths += paths.expand(names, lambda _, files: files) if names else []
            return Command(choice.model, choice.timeout, names)
        if choice.model is not None:
            return choice.model
        from dfitool.operations.steps.builtin import builtin_for_scheme

        scheme, keeps_legs = scheme_for(self.settings), choice.workdir is not None
        return builtin_for_scheme(
            self.inputs,
            initial,
            scheme,
            boundaries,
            choice.dfi_boundaries,
            choice.timeout,
            keeps_legs,
        )

    def _through_files(
        self, program: Program, folder: Workdir, state: State, prefix: str
    ) -> Outcome:
        options = self.inputs.options
        legs = LegsInFiles(
            program,
            folder,
            self.settings,
            options,
            state,
            self.fields,
            self.selective,
            prefix,
            self.masks,
        )
        filtered, unfiltered, centre = legs.evaluate()
        return Outcome(filtered, Stored(unfiltered), unfiltered, {}, centre)

    def _in_memory(self, model: Model, state: State, prefix: str) -> Outcome:
        header = state.header
        numeric = (name for name, variable in header.variables.items() if variable.is_numeric)
        start = load_fields(state, [name for name in numeric if name not in header.time.names])
        start |= {name: np.where(mask, start[name], 0) for name, mask in self.masks.items()}
        wavenumbers = {
            name: layout if isinstance(layout, CosineField) else layout.wavenumbers()
            for name, layout in self.selective.items()
        }

        def date(offset: float) -> str:
            return format_time(header, state.instant + offset)

        legs = LegsInMemory(
            model, self.settings, self.fields, wavenumbers, date, self.choice.timeout, prefix
        )
        filtered, unfiltered, centre = map(InMemory, legs.evaluate(start))
        moved_on = (
            header.names_for(Use.FIELD, Use.HELD, Use.AT_START)
            if scheme_for(self.settings).is_valid_later
            else []
        )
        given = dict.fromkeys(moved_on, unfiltered)
        return Outcome(
            filtered,
            unfiltered,
            None,
            given | dict.fromkeys(header.names_for(Use.AT_CENTRE), centre),
        )
