"""The closing turns F(X) into what the user asked for: a state, a bias or an incremental state."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

from dfitool.config.settings import Settings
from dfitool.schemes import formulas

#: A formula over stored states, or the array of one field.
Term = TypeVar("Term", bound=formulas.Subtractable)


class GuessTerms(NamedTuple, Generic[Term]):
    """Incremental DFI takes these two terms from the run on the guess."""

    filtered: Term  # F(g)
    unfiltered: Term  # g, at the time at which F(g) is valid


def gives_bias(settings: Settings, has_guess: bool) -> bool:
    """Return whether `close` gives a bias and not a state. A guess overrules LBIAS."""
    return settings.write_bias and not has_guess


def close(
    settings: Settings,
    filtered: Term,
    unfiltered: Callable[[], Term],
    *,
    guess: GuessTerms[Term] | None = None,
    stored_bias: Term | None = None,
) -> Term:
    """Return the final result of a scheme whose filtered state F(X) is `filtered`.

    With a `guess` that is g + F(X) − F(g). Otherwise it is F(X) − X under LBIAS,
    F(X) − `stored_bias` under LINCR, and F(X) under neither. `unfiltered` returns X. It is called
    only under LBIAS, because a stored window does not always hold X.
    """
    if guess is not None:
        return formulas.incremental(guess.unfiltered, filtered, guess.filtered)
    if settings.write_bias:
        return formulas.bias(filtered, unfiltered())
    if settings.subtract_bias and stored_bias is not None:
        return formulas.debiased(filtered, stored_bias)
    return filtered
