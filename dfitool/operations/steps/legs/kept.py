"""Under ``--workdir``, the legs of a walk are kept, and used again while they are up to date."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from dfitool.common.arrays import Array
from dfitool.compat.old_leg_fields import fields_in_key
from dfitool.models.protocol import Leg
from dfitool.models.workdir.folder import Attempt, Workdir
from dfitool.models.workdir.recipe import Recipe
from dfitool.models.workdir.resuming import Resumer, Verdict
from dfitool.models.workdir.stamps import content_digest
from dfitool.operations.steps.legs.attempts import LegReader
from dfitool.operations.steps.provenance import settings_text
from dfitool.states.series import State


class KeptLegs:
    """This follows one walk through a kept work folder, and knows what each leg is made from."""

    def __init__(
        self,
        workdir: Workdir,
        reader: LegReader,
        masks: Mapping[str, Array],
        selective_on_grids: bool,
        depends: Sequence[Path],
    ) -> None:
        self._program = reader.program
        self._workdir = workdir
        self._reader = reader
        self._selective_on_grids = selective_on_grids
        self._depends = depends
        domains = reader.domains
        self._fields = [name for domain in domains for name in domain.fields]
        self._initial_text = " ".join(_fingerprint(domain.initial, masks) for domain in domains)
        self._settings_text = settings_text(domains[0].settings)
        self._identity = self._program.identity()
        self._resumer = Resumer(workdir)
        # A leg that is run again gets a new attempt, and so outdates all later ones.
        self._attempts: list[str] = []
        self._has_run_a_leg = False

    def recipe_for(self, leg: Leg) -> Recipe:
        """Return all that `leg` is made from, as the next leg of this walk."""
        named = self._program.dependencies(leg)
        return Recipe(
            leg=leg,
            settings=self._settings_text,
            fields=self._fields,
            selective_on_grids=self._selective_on_grids,
            initial_state=self._initial_text,
            identity=self._identity,
            invocation=self._program.invocation(),
            dependencies=replace(named, read=named.read.union(self._depends)),
            earlier_attempts=tuple(self._attempts),
            follows_new_leg=self._has_run_a_leg,
        )

    def judge(self, recipe: Recipe, sources: Sequence[State]) -> Verdict:
        """Return whether the work folder has the leg of `recipe` up to date, or else why not.

        `sources` are the stored states from which the leg's input is summed.
        """
        fields = fields_in_key(self._workdir, recipe, sources, self._reader.input)
        return self._resumer.judge(recipe._replace(fields=fields))

    def note_reused(self, attempt: Attempt) -> None:
        """Note that the walk goes on from `attempt`, which was in the work folder already."""
        self._attempts.append(attempt.folder.name)

    @contextmanager
    def keeping(self, recipe: Recipe, attempt: Attempt) -> Iterator[None]:
        """Keep the leg that this block runs in `attempt`, provided that the block succeeds."""
        with self._resumer.watching(recipe, attempt):
            yield
        self._attempts.append(attempt.folder.name)
        self._has_run_a_leg = True


def _fingerprint(initial: State, masks: Mapping[str, Array]) -> str:
    """Return a text that changes with the initial state's files, its time or its truncation."""
    digests = " ".join(map(content_digest, initial.header.stamps))
    waves_kept = [str(np.count_nonzero(mask)) for mask in masks.values()]
    return " ".join([digests, str(initial.instant), *waves_kept])
