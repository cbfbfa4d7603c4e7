"""The two-parameter interpolator of Váňa (2008), on a periodic grid, and SLHD.

At a fraction x between the middle two of four points, the weights are w₀(x), w₁(x), w₁(1−x) and
w₀(1−x), with

    w₀ = a₁x + a₂x² − (a₁ + a₂)x³
    w₁ = 1 + (a₂ − 1)x − (3a₁ + 4a₂)x² + 3(a₁ + a₂)x³

F = F_lag + κ(F_quad − F_lag) moves (a₁, a₂) along the line of second-order accuracy, from cubic
Lagrange at κ = 0 through quadratic at κ = 1. The larger κ, the more it damps short waves.
"""

import numpy as np

from dfitool.arrays import Floats
from dfitool.models.lam.domain import GridState
from dfitool.models.lam.options import ModelOptions

_LAGRANGE, _QUADRATIC = (-1 / 3, 1 / 2), (-1 / 4, 1 / 4)


def stencil_weights(fraction: Floats, kappa: float | Floats) -> list[Floats]:
    a1, a2 = (lag + kappa * (quad - lag) for lag, quad in zip(_LAGRANGE, _QUADRATIC, strict=True))

    def outer(x: Floats) -> Floats:
        return x * (a1 + x * (a2 - x * (a1 + a2)))

    def inner(x: Floats) -> Floats:
        return 1 + x * (a2 - 1 + x * (-3 * a1 - 4 * a2 + x * 3 * (a1 + a2)))

    return [outer(fraction), inner(fraction), inner(1 - fraction), outer(1 - fraction)]


def interpolate(fields: Floats, positions: Floats, kappa: float | Floats = 0.0) -> Floats:
    """`fields` (field, y, x) at `positions` (x and y, in grid lengths)."""
    rows, columns = fields.shape[1:]
    corner = np.floor(positions)
    along_x, along_y = (stencil_weights(fraction, kappa) for fraction in positions - corner)
    padded = np.pad(fields, ((0, 0), (1, 2), (1, 2)), mode="wrap").reshape(len(fields), -1)
    column, row = corner.astype(np.int64)
    first = row % rows * (columns + 3) + column % columns
    result = np.zeros((len(fields), *first.shape))
    for j, weight_y in enumerate(along_y):
        for i, weight_x in enumerate(along_x):
            result += weight_y * weight_x * padded.take(first + (j * (columns + 3) + i), axis=1)
    return result


def slhd_kappa(state: GridState, dt: float, options: ModelOptions) -> Floats:
    """κ from the flow's deformation and divergence: from RKAPPA at rest towards SLHDKMAX."""
    stretching, shearing = state.d_dx[0] - state.d_dy[1], state.d_dx[1] + state.d_dy[0]
    strain = np.sqrt(stretching**2 + shearing**2 + state.divergence**2)
    trigger = options.slhd_sensitivity * abs(dt) * strain
    return np.asarray(
        options.kappa + (options.slhd_kappa - options.kappa) * trigger / (1 + trigger)
    )
