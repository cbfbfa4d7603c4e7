"""Where a setting's value came from. Code asks the `Basis`, and only people read the words."""

from enum import Enum, auto
from typing import NamedTuple


class Basis(Enum):
    """The ways in which a setting can get its value."""

    GIVEN = auto()  # by a namelist or an option, directly or through a model's own keys
    MODEL_DEFAULT = auto()  # what the model takes when its namelist is silent
    DERIVED = auto()  # worked out from other settings, or chosen by dfitool
    DATA = auto()  # measured in the stored states


class Origin(NamedTuple):
    """The basis of a value, with the place or the reason that a message shows."""

    basis: Basis
    detail: str = ""

    @property
    def is_default(self) -> bool:
        """Return whether the user left the setting to dfitool."""
        return self.basis is not Basis.GIVEN

    def __str__(self) -> str:
        if not self.is_default:
            return self.detail
        return f"default: {self.detail}" if self.detail else "default"
