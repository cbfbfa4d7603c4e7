"""What is to be summed, written as the formulas write it: ``Filtered(...) - Stored(...)``."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from dfitool.common.arrays import Array
from dfitool.common.plain_class import plain_class
from dfitool.filters.weights import Weights
from dfitool.states.series import State


class Expression:
    def __sub__(self, other: "Expression") -> "Expression":
        return Difference(self, other)

    def states(self) -> list[State]:
        """The stored states that it reads."""
        return []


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


@plain_class
class Difference(Expression):
    left: Expression
    right: Expression

    def states(self) -> list[State]:
        return self.left.states() + self.right.states()


@plain_class
class Truncated(Expression):
    """Zero where a field's mask, which broadcasts against it, is false. Other fields are whole."""

    inner: Expression
    masks: Mapping[str, Array]

    def states(self) -> list[State]:
        return self.inner.states()


@plain_class
class Padded(Expression):
    """A state of a lower truncation. Its fields have another shape, so it is not among `states`."""

    state: State
    #: For each field, its coefficients' axis, and where it has each of ours; −1 for a zero.
    places: Mapping[str, tuple[int, Array]]


class Sliding(NamedTuple):
    """The filter at every position along each span of consecutive states, as one series."""

    spans: Sequence[Sequence[State]]
    weights: Weights

    def windows(self) -> list[Expression]:
        size = len(self.weights.values)
        starts = ((span, k) for span in self.spans for k in range(len(span) - size + 1))
        return [Filtered(span[k : k + size], self.weights) for span, k in starts]


#: A field's expression in each record of an output, or a sliding filter.
Formula: TypeAlias = Sequence[Expression] | Sliding
