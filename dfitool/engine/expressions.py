"""What is to be summed, written as the formulas write it: ``Filtered(...) - Stored(...)``."""

from collections.abc import Mapping, Sequence

from dfitool.arrays import Array
from dfitool.classes import plain_class
from dfitool.filters.weights import Weights
from dfitool.storage.series import State


class Expression:
    def __sub__(self, other: "Expression") -> "Expression":
        return Difference(self, other)

    def states(self) -> list[State]:
        """The stored states that it reads."""
        return []

    def window_size(self) -> int:
        """The length of its longest window."""
        return 0


@plain_class
class Stored(Expression):
    state: State

    def states(self) -> list[State]:
        return [self.state]


@plain_class
class InMemory(Expression):
    fields: Mapping[str, Array]


@plain_class
class Filtered(Expression):
    """Σ h_k X_k over a window."""

    window: Sequence[State]
    weights: Weights

    def states(self) -> list[State]:
        return list(self.window)

    def window_size(self) -> int:
        return len(self.window)


@plain_class
class Difference(Expression):
    left: Expression
    right: Expression

    def states(self) -> list[State]:
        return self.left.states() + self.right.states()

    def window_size(self) -> int:
        return max(self.left.window_size(), self.right.window_size())
