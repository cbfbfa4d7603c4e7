"""A recipe is all that a leg is made from. A kept leg serves only the recipe that made it.

The texts that are built here go into the digests in leg.json. To change one by a single character
is to outdate every work folder that exists.
"""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

from dfitool.models.protocol import Dependencies, Leg
from dfitool.models.workdir.stamps import text_digest


class Part(Enum):
    """A manifest has a digest of each of these parts of a recipe, to tell which one has changed.

    The values are the keys under "parts" in leg.json. They read like messages, but are never shown
    and must never change.
    """

    SETTINGS = "the settings have changed"
    FIELDS = "other fields are filtered"
    INITIAL_STATE = "the initial state has changed"
    INVOCATION = "the model's command, options or current folder changed"
    EARLIER_LEGS = "an earlier leg was run again"


class Recipe(NamedTuple):
    """A recipe lists all that one leg is made from."""

    leg: Leg
    settings: str  # as an output states them
    fields: Sequence[str]  # those that are filtered
    selective_on_grids: bool
    initial_state: str  # a text that changes whenever the run's initial state does
    identity: str  # from `Program.identity`
    invocation: str  # from `Program.invocation`
    dependencies: Dependencies
    earlier_attempts: Sequence[str]  # the folders of the walk's legs so far, by name
    follows_new_leg: bool  # whether one of those legs was run by this call, and not reused

    def key(self) -> str:
        """Return the digest that a kept leg must have. Its dependencies are compared apart."""
        texts = [self.settings, self._fields_text(), self.identity, self.initial_state]
        return text_digest(ascii([*texts, *self.earlier_attempts, repr(self.leg)]))

    def part_digests(self) -> dict[Part, str]:
        """Return a digest of each part, from which a change of the key can be explained."""
        texts = {
            Part.SETTINGS: self.settings,
            Part.FIELDS: self._fields_text(),
            Part.INITIAL_STATE: self.initial_state,
            Part.INVOCATION: self.invocation,
            Part.EARLIER_LEGS: repr(list(self.earlier_attempts)),
        }
        return {part: text_digest(text) for part, text in texts.items()}

    def _fields_text(self) -> str:
        return f"{self.fields!r} on grids" if self.selective_on_grids else repr(self.fields)
