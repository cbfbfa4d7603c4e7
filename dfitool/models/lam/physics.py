"""The physics is condensation and surface drag. Neither can be run backward."""

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.models.lam.options import ModelOptions

_CONDENSATION_SECONDS = 1800.0
#: A shallower layer is a lifted one: 1% less depth holds 20% less vapour.
_LIFTING_SENSITIVITY = 20.0


def saturation(depth: Floats, options: ModelOptions) -> Floats:
    """Return the saturation humidity in kg/kg, which is QSAT where `depth` is at its mean."""
    return np.asarray(
        options.saturation * np.exp(_LIFTING_SENSITIVITY * (depth / depth.mean() - 1))
    )


def increments(
    wind: Floats, depth: Floats, humidity: Floats, dt: float, options: ModelOptions
) -> Floats:
    """Return what the physics adds to (u, v, z, q) on the grid, in a step of `dt` seconds.

    Both processes are stable for any step.
    """
    excess = np.maximum(humidity - saturation(depth, options), 0)
    condensed = excess * -np.expm1(-dt / _CONDENSATION_SECONDS)
    braking = dt * options.drag * np.hypot(*wind)
    slowed = -wind * braking / (1 + braking)
    # In one layer, latent heating shows as mass that leaves it.
    return np.stack([*slowed, -options.latent_effect * condensed, -condensed])
