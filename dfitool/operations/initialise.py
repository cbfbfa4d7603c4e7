"""`dfitool.initialise`: a whole scheme on arrays."""

import logging
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from dfitool.common.arrays import Array
from dfitool.config.configuration import Configuration
from dfitool.config.settings import Settings, resolve
from dfitool.errors import DfiError, listing
from dfitool.filters.weights import is_centred, warn_if_weak, weights_for
from dfitool.models.protocol import Fields, Model
from dfitool.operations.steps.legs_in_memory import LegsInMemory, as_array, copied
from dfitool.schemes import formulas
from dfitool.schemes.catalogue import scheme_for

log = logging.getLogger(__name__)


def initialise(
    state: Mapping[str, ArrayLike],
    model: Model,
    configuration: Configuration,
    *,
    guess: Mapping[str, ArrayLike] | None = None,
    wavenumbers: Mapping[str, ArrayLike] | None = None,
) -> dict[str, Array]:
    """Run a whole scheme on arrays, and return F(X), or g + F(a) − F(g) if `guess` is given.

    Every array of reals is filtered. Under LBIAS the result is F(X) − X. For RDFIS, `wavenumbers`
    gives each spectral field's κ in radians per metre, shaped to broadcast against it.
    """
    settings = resolve(configuration)
    weights = weights_for(settings, scheme_for(settings).stage().sampling)
    initial = copied({name: as_array(values) for name, values in state.items()})
    fields = [name for name, values in initial.items() if values.dtype.kind == "f"]
    if not settings.enabled:
        log.warning("LDFI is off, so the result is the unfiltered state.")
        return initial
    first_guess = (
        {name: as_array(values) for name, values in guess.items()} if guess is not None else None
    )
    kappa = {
        name: np.asarray(values, dtype=np.float64) for name, values in (wavenumbers or {}).items()
    }
    _check_request(settings, initial, fields, first_guess, kappa)
    if (first_guess or settings.write_bias) and not is_centred(weights):
        raise DfiError(
            "The quick-start filter is valid between two steps, where no unfiltered state is known."
        )
    warn_if_weak(settings, weights)

    legs = LegsInMemory(model, settings, fields, kappa, prefix="analysis-" if first_guess else "")
    filtered, unfiltered, _ = legs.evaluate(initial)
    if first_guess:
        f_g, g, _ = replace(legs, prefix="guess-").evaluate(first_guess)
        filtered = {
            name: formulas.incremental(g[name], filtered[name], f_g[name]) for name in fields
        }
    elif settings.write_bias:
        return {name: formulas.bias(filtered[name], unfiltered[name]) for name in fields}
    return {**unfiltered, **filtered}


def _check_request(
    settings: Settings, initial: Fields, fields: list[str], guess: Fields | None, kappa: Fields
) -> None:
    if not fields:
        raise DfiError("The state holds no array of reals to filter.")
    if settings.subtract_bias and not guess:
        raise DfiError("LINCR needs a bias file. Use dfitool.run with bias=, or give guess= here.")
    if guess is not None and (
        unlike := [n for n in fields if n not in guess or guess[n].shape != initial[n].shape]
    ):
        raise DfiError(f"The guess lacks {listing(unlike)}, or has another shape for it.")
    if settings.scale_selective and not kappa:
        raise DfiError("RDFIS needs wavenumbers=, with κ for each spectral field.")
    for name, values in kappa.items():
        shape = initial[name].shape if name in fields else None
        sizes = zip(reversed(values.shape), reversed(shape or ()), strict=False)
        if (
            shape is None
            or values.ndim > len(shape)
            or any(own not in (1, size) for own, size in sizes)
        ):
            raise DfiError(
                f"The wavenumbers of {name} do not broadcast against a field of that name."
            )
