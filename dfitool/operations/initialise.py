"""`dfitool.initialise` runs a whole scheme on arrays, and touches no file."""

import logging
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dfitool.common.arrays import Array, Shape
from dfitool.config.configuration import Configuration
from dfitool.config.settings import Settings, resolve
from dfitool.errors import DfiError, listing
from dfitool.filters.weights import is_centred, warn_if_weak, weights_for
from dfitool.models.protocol import Fields, Model
from dfitool.operations.steps.legs.in_memory import (
    ArrayOutcome,
    as_arrays,
    compact_copy,
    lacking_or_misshapen,
    walk_in_memory,
)
from dfitool.schemes.catalogue import scheme_for
from dfitool.schemes.closing import GuessTerms, close, gives_bias

log = logging.getLogger(__name__)


def initialise(
    state: Mapping[str, ArrayLike],
    model: Model,
    configuration: Configuration,
    *,
    guess: Mapping[str, ArrayLike] | None = None,
    wavenumbers: Mapping[str, ArrayLike] | None = None,
) -> dict[str, Array]:
    """Run a whole scheme on arrays, and return the initialised state.

    Parameters
    ----------
    state : mapping of str to array_like
        The state X to start from. Every array of reals is filtered.
    model : Model
        The model that runs the legs.
    configuration : Configuration
        The namelists and overrides, from `configure`.
    guess : mapping of str to array_like, optional
        The first guess g, for incremental DFI.
    wavenumbers : mapping of str to array_like, optional
        For RDFIS, each spectral field's κ in radians per metre, shaped to broadcast against it.

    Returns
    -------
    dict of str to ndarray
        F(X), or g + F(X) − F(g) if `guess` is given, beside the arrays that are not filtered.
        Under LBIAS and without a guess it is F(X) − X, of the filtered fields only.

    Examples
    --------
    >>> configuration = configure(overrides={"NEDFI": 7, "TSTEP": 600})
    >>> start = initialise({"u": u, "z": z}, model, configuration)
    """
    settings = resolve(configuration)
    weights = weights_for(settings, scheme_for(settings).stage().sampling)
    initial = compact_copy(state)
    fields = [name for name, values in initial.items() if values.dtype.kind == "f"]
    if not settings.enabled:
        log.warning("LDFI is off, so the result is the unfiltered state.")
        return as_arrays(initial)
    first_guess = None if guess is None else compact_copy(guess)
    kappa = {
        name: np.asarray(values, dtype=np.float64) for name, values in (wavenumbers or {}).items()
    }
    _check_states(settings, initial, fields, first_guess)
    _check_wavenumbers(settings, initial, fields, kappa)
    has_guess = first_guess is not None
    if (has_guess or settings.write_bias) and not is_centred(weights):
        raise DfiError(
            "The quick-start filter is valid between two steps, where no unfiltered state is known."
        )
    warn_if_weak(settings, weights)

    def outcome_from(start: Fields, leg_prefix: str) -> ArrayOutcome:
        return walk_in_memory(model, settings, start, fields, kappa, leg_prefix=leg_prefix)

    of_analysis = outcome_from(initial, "analysis-" if has_guess else "")
    of_guess = None if first_guess is None else outcome_from(first_guess, "guess-")
    closed = {name: _closed_field(settings, name, of_analysis, of_guess) for name in fields}
    if gives_bias(settings, has_guess):
        return closed
    return {**of_analysis.unfiltered, **closed}


def _closed_field(
    settings: Settings, name: str, of_analysis: ArrayOutcome, of_guess: ArrayOutcome | None
) -> Array:
    """Return the final values of one filtered field."""
    guess = None
    if of_guess is not None:
        guess = GuessTerms(of_guess.filtered[name], of_guess.unfiltered[name])
    filtered = of_analysis.filtered[name]
    return close(settings, filtered, lambda: of_analysis.unfiltered[name], guess=guess)


def _check_states(
    settings: Settings, initial: Fields, fields: list[str], guess: Fields | None
) -> None:
    """Refuse a state with nothing to filter, and a guess that is unlike it or needed and absent."""
    if not fields:
        raise DfiError("The state holds no array of reals to filter.")
    if settings.subtract_bias and not guess:
        raise DfiError("LINCR needs a bias file. Use dfitool.run with bias=, or give guess= here.")
    if guess is not None and (unlike := lacking_or_misshapen(guess, initial, fields)):
        raise DfiError(f"The guess lacks {listing(unlike)}, or has another shape for it.")


def _check_wavenumbers(
    settings: Settings, initial: Fields, fields: list[str], kappa: Fields
) -> None:
    """Refuse RDFIS without wavenumbers, and wavenumbers that fit no filtered field."""
    if settings.scale_selective and not kappa:
        raise DfiError("RDFIS needs wavenumbers=, with κ for each spectral field.")
    for name, values in kappa.items():
        if name not in fields or not _broadcasts_to(values, initial[name].shape):
            raise DfiError(
                f"The wavenumbers of {name} do not broadcast against a field of that name."
            )


def _broadcasts_to(values: Array, shape: Shape) -> bool:
    try:
        np.broadcast_to(values, shape)
    except ValueError:
        return False
    return True
