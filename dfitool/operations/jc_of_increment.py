"""`dfitool.jc_of_increment`: Jc as a term of 4D-Var's cost function."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dfitool.config.configuration import Configuration
from dfitool.config.keys import FORWARD_ONLY
from dfitool.config.settings import resolve
from dfitool.diagnostics.jc import Penalty, jc
from dfitool.errors import DfiError, listing
from dfitool.models.protocol import Leg, LinearisedModel
from dfitool.operations.steps.legs_in_memory import as_array, copied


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
    """Jc of an initial `increment` to `state`, and its gradient with respect to that increment.

    The model runs forward without physics, for `subwindows` windows after NOFFSETDFI. Jc counts
    the increment's variables, and the keywords are those of `jc`.
    """
    if absent := [name for name in ("tangent_linear", "adjoint") if not hasattr(model, name)]:
        raise DfiError(f"Jc of an increment needs the model's {listing(absent)}.")
    start, first = ({n: as_array(v) for n, v in own.items()} for own in (state, increment))
    if unlike := [n for n in first if n not in start or start[n].shape != first[n].shape]:
        raise DfiError(f"The state lacks {listing(unlike)}, or has another shape for it.")
    settings = resolve(configuration, default_scheme=FORWARD_ONLY)
    steps = settings.jc_offset + 2 * settings.forward.half_steps * max(1, subwindows)
    leg = Leg("jc", settings.forward.step, steps, False, settings.adiabatic_diffusion)
    later = [copied(own) for own in model.tangent_linear(copied(start), copied(first), leg)]
    if len(later) != steps:
        raise DfiError(f"The tangent linear yielded {len(later)} increments, not {steps}.")
    trajectory = {
        name: [own.get(name, np.zeros(values.shape)) for own in (first, *later)]
        for name, values in first.items()
    }
    penalty = jc(
        trajectory, configuration, norms=norms, area_weights=area_weights, subwindows=subwindows
    )
    forcings = [{n: np.array(g[k + 1]) for n, g in penalty.gradient.items()} for k in range(steps)]
    through = model.adjoint(copied(start), forcings, leg)
    return penalty._replace(
        gradient={n: g[0] + through.get(n, 0) for n, g in penalty.gradient.items()}
    )
