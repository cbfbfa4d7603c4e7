"""What is done with filtered states, for any kind of state that can be subtracted.

Each formula takes a difference away from a state. Where the difference is zero, as for a constant
field or for a = g, the state then comes back bit for bit, its negative zeros included.
"""

from collections.abc import Callable
from typing import Protocol, Self, TypeVar

from dfitool.schemes.catalogue import Scheme, StateName


class Subtractable(Protocol):
    def __sub__(self, other: Self, /) -> Self: ...


S = TypeVar("S", bound=Subtractable)


def scheme_result(scheme: Scheme, state: Callable[[StateName], S]) -> S:
    """F(X₀), from the states that the scheme names."""
    if scheme.correction is None:
        return state(scheme.base)
    added, subtracted = scheme.correction
    return state(scheme.base) - (state(subtracted) - state(added))


def bias(filtered: S, unfiltered: S) -> S:
    """LBIAS: F(X) − X."""
    return filtered - unfiltered


def debiased(filtered: S, stored_bias: S) -> S:
    """LINCR: F(X) − bias."""
    return filtered - stored_bias


def incremental(guess: S, filtered_analysis: S, filtered_guess: S) -> S:
    """g + F(a) − F(g) (Fischer and Auger 2011, section 2b)."""
    return guess - (filtered_guess - filtered_analysis)
