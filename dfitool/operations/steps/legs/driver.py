"""The driver runs a scheme from a stored state, with the store that suits the chosen model."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array
from dfitool.engine.expressions import Expression, InMemory
from dfitool.errors import DfiError
from dfitool.files import paths
from dfitool.files.paths import Files, PathLike, paths_of
from dfitool.formats.table import format_named
from dfitool.models.command import Command
from dfitool.models.driven import DrivenModel, RunRequest
from dfitool.models.protocol import Fields, Model, Program
from dfitool.models.workdir.folder import Workdir, opened_workdir
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.later_boundaries import date_of
from dfitool.operations.steps.legs.domain import Domain
from dfitool.operations.steps.legs.in_files import DomainStates, FileStore
from dfitool.operations.steps.legs.in_memory import walk_in_memory
from dfitool.operations.steps.legs.model_choice import ModelChoice, RunFolder
from dfitool.operations.steps.legs.scratch import Scratch
from dfitool.schemes.catalogue import scheme_for
from dfitool.schemes.walk import Walked, walk
from dfitool.spectral.cosines import CosineField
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


class Outcomes(NamedTuple):
    """A scheme ran from the analysis, and perhaps from a guess. Each has an outcome per domain."""

    of_analysis: Sequence[Outcome]
    of_guess: Sequence[Outcome] | None


class _WorkPlace(NamedTuple):
    workdir: Workdir
    scratch: Scratch


class Driver:
    """A driver sets up the model of `choice` for `domains`, and runs their scheme with it.

    `guesses` has a state for each domain, or is None. For blending, `masks` has the waves of each
    field that a starting state keeps.
    """

    def __init__(
        self,
        inputs: Inputs,
        choice: ModelChoice,
        domains: Sequence[Domain],
        guesses: Sequence[State] | None,
        masks: Mapping[str, Array] | None = None,
    ) -> None:
        self._inputs = inputs
        self._choice = choice
        self._domains = domains
        self._guesses = guesses
        self._masks = masks or {}
        self._settings = domains[0].settings
        self._model = self._model_with(choice.boundaries)
        self._guess_model = self._model if guesses is None else self._model_for_guess()

    @property
    def boundary_files(self) -> Sequence[Path]:
        """Return the files from which the analysis's run takes its boundaries."""
        if isinstance(self._model, DrivenModel):
            return self._model.boundary_files
        return paths_of(self._choice.boundaries)

    @contextmanager
    def outcomes(self, outputs: Sequence[PathLike], label: str = "analysis") -> Iterator[Outcomes]:
        """Run the scheme on the analysis and on any guess, and yield the outcomes.

        The outcomes can be written only within this block, because the legs' files may be
        temporary. `outputs` are checked before any model runs. With a guess, the names of the
        analysis's legs begin with `label`.
        """
        self._inputs.check_targets(*outputs)
        with self._work_place(outputs) as place:
            if self._guesses is None:
                yield Outcomes(self._walk(self._model, place, self._domains, ""), None)
                return
            guessed = [
                domain._replace(initial=guess)
                for domain, guess in zip(self._domains, self._guesses, strict=True)
            ]
            yield Outcomes(
                self._walk(self._model, place, self._domains, f"{label}-"),
                self._walk(self._guess_model, place, guessed, "guess-"),
            )

    def _model_with(self, boundaries: Files) -> Model | Program:
        """Return the chosen model, set up for the domains and for these boundaries."""
        choice = self._choice
        if choice.run_folder is not None:
            return self._driven_model(choice.run_folder, boundaries)
        if isinstance(choice.model, str):
            self._inputs.paths += paths_of(boundaries)
            return Command(choice.model, choice.timeout, paths.as_list(boundaries or ()))
        if choice.model is not None:
            return choice.model
        from dfitool.operations.steps.legs.builtin import builtin_for_scheme

        scheme = scheme_for(self._settings)
        initial = self._domains[0].initial
        return builtin_for_scheme(self._inputs, initial, scheme, boundaries, choice)

    def _driven_model(self, folder: RunFolder, boundaries: Files) -> DrivenModel:
        from dfitool.formats.netcdf import editing

        initial = self._domains[0].initial
        for nest in self._domains[1:]:
            if nest.initial.instant != initial.instant:
                raise DfiError(
                    f"All domains must start together, but {nest.initial} and {initial}."
                )
        request = RunRequest(
            folder=folder.path,
            settings=self._settings,
            start=date_of(initial, initial.instant),
            initial_files=[domain.initial.header.path for domain in self._domains],
            fields={name for domain in self._domains for name in domain.fields},
            boundaries=paths_of(boundaries),
            boundary_mode=self._choice.dfi_boundaries,
            launcher=self._choice.launcher,
            timeout=self._choice.timeout,
            editor=editing,
        )
        model = folder.runner.model(request)
        self._inputs.paths += model.inputs()
        return model

    def _model_for_guess(self) -> Model | Program:
        """Return a model with the guess's boundaries, or else the analysis's model."""
        if self._choice.guess_boundaries:
            return self._model_with(self._choice.guess_boundaries)
        if self.boundary_files:
            log.warning(
                "Both runs have the same boundaries, so a wave that those excite is not "
                "filtered. Give the guess's own with --guess-boundaries."
            )
        return self._model

    @contextmanager
    def _work_place(self, outputs: Sequence[PathLike]) -> Iterator[_WorkPlace | None]:
        """Open a work folder if the model works through files, and otherwise none."""
        if not isinstance(self._model, Program):
            yield None
            return
        ending = format_named(self._domains[0].initial.header.format).ENDINGS[0]
        precious = [*self._inputs.paths, *map(Path, outputs)]
        with (
            opened_workdir(self._choice.workdir, outputs, precious, ending) as workdir,
            workdir.scratch() as folder,
        ):
            yield _WorkPlace(workdir, Scratch(folder, self._inputs.options))

    def _walk(
        self,
        model: Model | Program,
        place: _WorkPlace | None,
        domains: Sequence[Domain],
        leg_prefix: str,
    ) -> list[Outcome]:
        if not isinstance(model, Program):
            return [self._in_memory(model, domains[0], leg_prefix)]
        assert place is not None
        depends = self._choice.extra_dependencies
        options = self._inputs.options
        store = FileStore(model, *place, options, domains, leg_prefix, self._masks, depends)
        walked = walk(self._settings, store, store.initial_state(), store.keep_rest)
        return [_outcome_in_files(walked, index) for index in range(len(domains))]

    def _in_memory(self, model: Model, domain: Domain, leg_prefix: str) -> Outcome:
        initial = domain.initial
        header = initial.header
        start = self._loaded(initial)
        wavenumbers = {
            name: layout if isinstance(layout, CosineField) else layout.wavenumbers()
            for name, layout in domain.selective.items()
        }
        arrays = walk_in_memory(
            model,
            self._settings,
            start,
            domain.fields,
            wavenumbers,
            leg_prefix=leg_prefix,
            date_at=lambda offset: format_time(header, initial.instant + offset),
            timeout=self._choice.timeout,
        )
        unfiltered = InMemory(arrays.unfiltered)
        given: dict[str, Expression] = {}
        if scheme_for(self._settings).is_valid_later:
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
        return arrays | {
            name: np.where(mask, arrays[name], 0) for name, mask in self._masks.items()
        }


def _outcome_in_files(walked: Walked[DomainStates], index: int) -> Outcome:
    """Return the outcome of a walk through files for the domain at `index`."""
    unfiltered = walked.unfiltered[index]
    return Outcome(
        filtered=walked.filtered(lambda states: states[index].fields),
        unfiltered=unfiltered.fields,
        donor=unfiltered.rest,
        given={},
        centre=walked.centre[index].rest,
    )
