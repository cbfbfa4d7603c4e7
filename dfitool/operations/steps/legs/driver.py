"""The driver runs a scheme from a stored state, with the store that suits the chosen model."""

import logging
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, InMemory, Stored
from dfitool.files import paths
from dfitool.files.paths import Files, PathLike
from dfitool.formats.table import format_named
from dfitool.models.command import Command
from dfitool.models.protocol import Fields, Model, Program
from dfitool.models.workdir.folder import Workdir, opened_workdir
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.legs.in_files import FileStore
from dfitool.operations.steps.legs.in_memory import walk_in_memory
from dfitool.operations.steps.legs.model_choice import ModelChoice
from dfitool.schemes.catalogue import scheme_for
from dfitool.schemes.walk import walk
from dfitool.spectral.cosines import CosineField
from dfitool.states.layouts import Scaled
from dfitool.states.roles import Use
from dfitool.states.series import State, format_time, load_fields

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    """A scheme that ran from one stored state leaves these formulas, ready to be written."""

    filtered: Expression  # F(X)
    unfiltered: Expression  # X, at the time at which F(X) is valid
    #: If the legs are in files, the state that has the variables which are not filtered.
    donor: State | None
    #: If the legs were in memory, the unfiltered variables that are not the initial state's.
    given: Mapping[str, Expression]
    #: If the legs are in files, the model's state at the centre of the window.
    centre: State | None


@dataclass(frozen=True)
class Driver:
    """A driver sets up the model of `choice`, and runs the scheme of `settings` with it."""

    inputs: Inputs
    settings: Settings
    #: The fields that are filtered.
    fields: Sequence[str]
    #: The layouts of the fields to which RDFIS applies.
    selective: Mapping[str, Scaled]
    choice: ModelChoice
    #: For blending, the waves of each field that a starting state keeps.
    masks: Mapping[str, Array] = field(default_factory=dict)

    @contextmanager
    def outcomes(
        self, analysis: State, guess: State | None, output: PathLike, label: str = "analysis"
    ) -> Iterator[tuple[Outcome, Outcome | None]]:
        """Run the scheme on the analysis and on any guess, and yield an outcome for each.

        The outcomes can be written only within this block, because the legs' files may be
        temporary. `output` is where they will go, and is checked before any model runs. With a
        guess, the names of the analysis's legs begin with `label`.
        """
        model = self._model(analysis, self.choice.boundaries)
        guess_model = model if guess is None else self._model_for_guess(analysis, model)
        self.inputs.check_targets(output)
        with self._workdir(model, analysis, output) as workdir:
            if guess is None:
                yield self._outcome(model, workdir, analysis, ""), None
            else:
                of_analysis = self._outcome(model, workdir, analysis, f"{label}-")
                yield of_analysis, self._outcome(guess_model, workdir, guess, "guess-")

    def _model(self, initial: State, boundaries: Files) -> Model | Program:
        """Return the chosen model, set up for the grid of `initial` and for these boundaries."""
        choice = self.choice
        if isinstance(choice.model, str):
            names = list(map(os.fspath, paths.as_list(boundaries))) if boundaries else []
            self.inputs.paths += paths.expand(names, lambda _, files: files) if names else []
            return Command(choice.model, choice.timeout, names)
        if choice.model is not None:
            return choice.model
        from dfitool.operations.steps.legs.builtin import builtin_for_scheme

        scheme = scheme_for(self.settings)
        return builtin_for_scheme(self.inputs, initial, scheme, boundaries, choice)

    def _model_for_guess(self, analysis: State, model: Model | Program) -> Model | Program:
        """Return a model with the guess's boundaries, or else `model`, which is the analysis's."""
        if self.choice.guess_boundaries:
            return self._model(analysis, self.choice.guess_boundaries)
        if self.choice.boundaries:
            log.warning(
                "Both runs have the same boundaries, so a wave that those excite is not "
                "filtered. Give the guess's own with --guess-boundaries."
            )
        return model

    def _workdir(
        self, model: Model | Program, initial: State, output: PathLike
    ) -> AbstractContextManager[Workdir | None]:
        """Open a work folder if the model works through files, and otherwise none."""
        if not isinstance(model, Program):
            return nullcontext()
        ending = format_named(initial.header.format).ENDINGS[0]
        precious = [*self.inputs.paths, Path(output)]
        return opened_workdir(self.choice.workdir, output, precious, ending)

    def _outcome(
        self, model: Model | Program, workdir: Workdir | None, initial: State, leg_prefix: str
    ) -> Outcome:
        if not isinstance(model, Program):
            return self._in_memory(model, initial, leg_prefix)
        assert workdir is not None
        return self._in_files(model, workdir, initial, leg_prefix)

    def _in_files(
        self, program: Program, workdir: Workdir, initial: State, leg_prefix: str
    ) -> Outcome:
        store = FileStore(
            program,
            workdir,
            self.settings,
            self.inputs.options,
            initial,
            self.fields,
            self.selective,
            leg_prefix,
            self.masks,
        )
        walked = walk(self.settings, store, store.initial_state())
        return Outcome(
            filtered=walked.filtered(lambda state: state.fields),
            unfiltered=Stored(walked.unfiltered.rest),
            donor=walked.unfiltered.rest,
            given={},
            centre=walked.centre.rest,
        )

    def _in_memory(self, model: Model, initial: State, leg_prefix: str) -> Outcome:
        header = initial.header
        start = self._loaded(initial)
        wavenumbers = {
            name: layout if isinstance(layout, CosineField) else layout.wavenumbers()
            for name, layout in self.selective.items()
        }
        arrays = walk_in_memory(
            model,
            self.settings,
            start,
            self.fields,
            wavenumbers,
            leg_prefix=leg_prefix,
            date_at=lambda offset: format_time(header, initial.instant + offset),
            timeout=self.choice.timeout,
        )
        unfiltered = InMemory(arrays.unfiltered)
        given: dict[str, Expression] = {}
        if scheme_for(self.settings).is_valid_later:
            given |= dict.fromkeys(header.names_for(Use.FIELD, Use.HELD, Use.AT_START), unfiltered)
        given |= dict.fromkeys(header.names_for(Use.AT_CENTRE), InMemory(arrays.centre))
        return Outcome(InMemory(arrays.filtered), unfiltered, donor=None, given=given, centre=None)

    def _loaded(self, state: State) -> Fields:
        """Return the numeric variables of `state` but for its times, truncated by the masks."""
        header = state.header
        names = [
            name
            for name, variable in header.variables.items()
            if variable.is_numeric and name not in header.time.names
        ]
        arrays = load_fields(state, names)
        return arrays | {name: np.where(mask, arrays[name], 0) for name, mask in self.masks.items()}
