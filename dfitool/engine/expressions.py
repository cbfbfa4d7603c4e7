"""Expressions say what is to be summed, as formulas do: ``Filtered(...) - Stored(...)``."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

from dfitool.common.arrays import Array
from dfitool.common.plain_class import plain_class
from dfitool.filters.weights import Weights
from dfitool.states.series import State


class Expression:
    """An expression describes a state that can be computed. Making one reads no data."""

    def __sub__(self, other: "Expression") -> "Expression":
        return Difference(self, other)

    def states(self) -> list[State]:
        """Return the stored states that the expression reads and that have the output's shape."""
        return []


@plain_class
class Stored(Expression):
    """This expression is a stored state, as it stands."""

    state: State

    def states(self) -> list[State]:
        """Return a list of the one stored state."""
        return [self.state]


@plain_class
class InMemory(Expression):
    """This expression is a state whose fields are arrays in memory, given by name."""

    fields: Mapping[str, Array]


@plain_class
class Filtered(Expression):
    """This expression is Σ h_k X_k, the weighted sum of the states of a window."""

    window: Sequence[State]
    weights: Weights

    def states(self) -> list[State]:
        """Return the states of the window."""
        return list(self.window)


@plain_class
class Difference(Expression):
    """This expression is `left` minus `right`."""

    left: Expression
    right: Expression

    def states(self) -> list[State]:
        """Return the stored states of both sides."""
        return self.left.states() + self.right.states()


@plain_class
class Truncated(Expression):
    """This expression is `inner`, with zeros wherever a field's mask is false.

    Each mask broadcasts against the field of its name. A field without a mask is left whole.
    """

    inner: Expression
    masks: Mapping[str, Array]

    def states(self) -> list[State]:
        """Return the stored states of the inner expression."""
        return self.inner.states()


@plain_class
class Padded(Expression):
    """This expression is a stored state of a lower truncation, filled up with zeros.

    Its stored fields do not have the output's shape, so `states` leaves it out.
    """

    state: State
    #: For each field, this gives the axis of its coefficients, and the index in `state` of each of
    #: the output's coefficients, or −1 for a zero. Other fields are read as they stand.
    places: Mapping[str, tuple[int, Array]]


class Sliding(NamedTuple):
    """A sliding filter gives one record for each position of the window along each span.

    A span is a run of consecutive states. The results of all spans form one series.
    """

    spans: Sequence[Sequence[State]]
    weights: Weights

    def windows(self) -> list[Expression]:
        """Return the same results as separate expressions, one for each position of the window."""
        size = len(self.weights.values)
        return [
            Filtered(span[start : start + size], self.weights)
            for span in self.spans
            for start in range(len(span) - size + 1)
        ]


#: A formula gives one field of an output, as an expression for each record or a sliding filter.
Formula: TypeAlias = Sequence[Expression] | Sliding
