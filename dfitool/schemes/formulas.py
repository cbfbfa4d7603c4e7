"""These formulas combine filtered states, of any kind that can be subtracted.

Each formula takes a difference away from a state. Where the difference is zero, as for a constant
field or for an analysis that equals its guess, the state then comes back bit for bit, its negative
zeros included.
"""

from collections.abc import Callable
from typing import Protocol, Self, TypeVar

from dfitool.schemes.catalogue import Scheme, StateName


class Subtractable(Protocol):
    """A state is subtractable if taking one from another gives a state of the same kind."""

    def __sub__(self, other: Self, /) -> Self: ...


S = TypeVar("S", bound=Subtractable)


def scheme_result(scheme: Scheme, state: Callable[[StateName], S]) -> S:
    """Return F(X₀), the scheme's initialised state, with its correction if it has one.

    `state` must return the state that goes by a name in the scheme.
    """
    if scheme.correction is None:
        return state(scheme.base)
    added, subtracted = scheme.correction
    return state(scheme.base) - (state(subtracted) - state(added))


def bias(filtered: S, unfiltered: S) -> S:
    """Return F(X) − X, the change that filtering makes to a state, which LBIAS stores."""
    return filtered - unfiltered


def debiased(filtered: S, stored_bias: S) -> S:
    """Return F(X) − bias, the filtered state without a stored bias, which LINCR asks for."""
    return filtered - stored_bias


def incremental(guess: S, filtered_analysis: S, filtered_guess: S) -> S:
    """Return g + F(a) − F(g), the guess g plus the filtered increment of the analysis a.

    This is the incremental initialisation of Fischer and Auger (2011, section 2b).
    """
    return guess - (filtered_guess - filtered_analysis)
