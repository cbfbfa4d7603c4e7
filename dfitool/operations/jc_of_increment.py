"""`dfitool.jc_of_increment` gives Jc as a term of 4D-Var's cost function."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dfitool.common.arrays import Array
from dfitool.config.configuration import Configuration
from dfitool.config.keys import FORWARD_ONLY
from dfitool.config.settings import resolve
from dfitool.diagnostics.jc import Penalty, jc
from dfitool.errors import DfiError, listing
from dfitool.models.protocol import Fields, Leg, LinearisedModel
from dfitool.operations.steps.legs.in_memory import as_arrays, copied, lacking_or_misshapen


def jc_of_increment(
    increment: Mapping[str, ArrayLike],
    state: Mapping[str, ArrayLike],
    model: LinearisedModel,
    configuration: Configuration,
    *,
    norms: Mapping[str, float] | None = None,
    area_weights: Mapping[str, ArrayLike | str] | None = None,
    subwindows: int = 1,
) -> Penalty:
    """Return Jc of an increment to the initial state, and its gradient with respect to that.

    The model runs forward without physics, for `subwindows` windows after NOFFSETDFI.

    Parameters
    ----------
    increment : mapping of str to array_like
        The increment at the initial time. Jc counts the variables that it has.
    state : mapping of str to array_like
        The initial state, about whose run the model is linearised.
    model : LinearisedModel
        A model with a tangent linear and an adjoint.
    configuration : Configuration
        The namelists and overrides, from `configure`.
    norms, area_weights, subwindows : optional
        These mean what they do for `jc`.

    Returns
    -------
    Penalty
        As from `jc`, but the gradient has the shapes of `increment`.

    Examples
    --------
    >>> penalty = jc_of_increment({"z": dz}, {"u": u, "z": z}, model, configure("fort.4"))
    >>> penalty.gradient["z"].shape == dz.shape
    True
    """
    if absent := [name for name in ("tangent_linear", "adjoint") if not hasattr(model, name)]:
        raise DfiError(f"Jc of an increment needs the model's {listing(absent)}.")
    start = as_arrays(state)
    first_increment = as_arrays(increment)
    if unlike := lacking_or_misshapen(start, first_increment, first_increment.keys()):
        raise DfiError(f"The state lacks {listing(unlike)}, or has another shape for it.")
    settings = resolve(configuration, default_scheme=FORWARD_ONLY)
    steps = settings.jc_offset + 2 * settings.forward.half_steps * max(1, subwindows)
    leg = Leg(
        "jc", settings.forward.step, steps, physics=False, diffusion=settings.adiabatic_diffusion
    )
    trajectory = _evolved(model, start, first_increment, leg)
    penalty = jc(
        trajectory, configuration, norms=norms, area_weights=area_weights, subwindows=subwindows
    )
    return penalty._replace(gradient=_gradient_at_start(model, start, penalty.gradient, leg))


def _evolved(
    model: LinearisedModel, start: Fields, increment: Fields, leg: Leg
) -> dict[str, list[Array]]:
    """Return each field of `increment` at steps 0 to the last of the tangent linear's run."""
    evolution = model.tangent_linear(copied(start), copied(increment), leg)
    later = [copied(at_step) for at_step in evolution]
    if len(later) != leg.steps:
        raise DfiError(f"The tangent linear yielded {len(later)} increments, not {leg.steps}.")
    return {
        name: [at_step.get(name, np.zeros(values.shape)) for at_step in (increment, *later)]
        for name, values in increment.items()
    }


def _gradient_at_start(
    model: LinearisedModel, start: Fields, gradients: Fields, leg: Leg
) -> dict[str, Array]:
    """Carry `gradients`, whose first axis has steps 0 to the last, back to step 0 and sum them."""
    forcings = [
        {name: np.array(by_step[step]) for name, by_step in gradients.items()}
        for step in range(1, leg.steps + 1)
    ]
    from_later = model.adjoint(copied(start), forcings, leg)
    return {name: by_step[0] + from_later.get(name, 0) for name, by_step in gradients.items()}
