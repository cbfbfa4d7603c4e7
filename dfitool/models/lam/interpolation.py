"""The two-parameter interpolator of Váňa (2008), on a periodic grid, and SLHD.

At a fraction x between the middle two of four points, the weights are w₀(x), w₁(x), w₁(1−x) and
w₀(1−x), with

    w₀ = a₁x + a₂x² − (a₁ + a₂)x³
    w₁ = 1 + (a₂ − 1)x − (3a₁ + 4a₂)x² + 3(a₁ + a₂)x³

F = F_lag + κ(F_quad − F_lag) moves (a₁, a₂) along the line of second-order accuracy, from cubic
Lagrange at κ = 0 through quadratic at κ = 1. The larger κ, the more it damps short waves.

Second-order diffusion, 1 + εΔx²∂², moves a share ε of each inner weight to both its neighbours.
"""

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.models.lam.domain import GridState
from dfitool.models.lam.options import ModelOptions

_LAGRANGE, _QUADRATIC = (-1 / 3, 1 / 2), (-1 / 4, 1 / 4)


def stencil_weights(fraction: Floats, kappa: float | Floats, epsilon: float = 0.0) -> list[Floats]:
    a1, a2 = _parameters(kappa)

    def outer(x: Floats) -> Floats:
        return x * (a1 + x * (a2 - x * (a1 + a2)))

    def inner(x: Floats) -> Floats:
        return 1 + x * (a2 - 1 + x * (-3 * a1 - 4 * a2 + x * 3 * (a1 + a2)))

    weights = [outer(fraction), inner(fraction), inner(1 - fraction), outer(1 - fraction)]
    return _diffused(weights, epsilon)


def stencil_slopes(fraction: Floats, kappa: float, epsilon: float) -> list[Floats]:
    """The derivatives of the weights."""
    a1, a2 = _parameters(kappa)

    def outer(x: Floats) -> Floats:
        return a1 + x * (2 * a2 - 3 * x * (a1 + a2))

    def inner(x: Floats) -> Floats:
        return a2 - 1 + x * (-6 * a1 - 8 * a2 + x * 9 * (a1 + a2))

    slopes = [outer(fraction), inner(fraction), -inner(1 - fraction), -outer(1 - fraction)]
    return _diffused(slopes, epsilon)


def _parameters(kappa: float | Floats) -> list[float | Floats]:
    return [lag + kappa * (quad - lag) for lag, quad in zip(_LAGRANGE, _QUADRATIC, strict=True)]


def _diffused(weights: list[Floats], epsilon: float) -> list[Floats]:
    if not epsilon:
        return weights
    w0, w1, w2, w3 = weights
    kept = 1 - 2 * epsilon
    return [
        w0 + epsilon * w1,
        kept * w1 + epsilon * w2,
        epsilon * w1 + kept * w2,
        epsilon * w2 + w3,
    ]


def interpolate(
    fields: Floats, positions: Floats, kappa: float | Floats = 0.0, epsilon: float = 0.0
) -> Floats:
    """`fields` (field, y, x) at `positions` (x and y, in grid lengths)."""
    rows, columns = fields.shape[1:]
    corner = np.floor(positions)
    along_x, along_y = (stencil_weights(part, kappa, epsilon) for part in positions - corner)
    padded = np.pad(fields, ((0, 0), (1, 2), (1, 2)), mode="wrap").reshape(len(fields), -1)
    column, row = corner.astype(np.int64)
    first = row % rows * (columns + 3) + column % columns
    result = np.zeros((len(fields), *first.shape))
    for j, weight_y in enumerate(along_y):
        for i, weight_x in enumerate(along_x):
            result += weight_y * weight_x * padded.take(first + (j * (columns + 3) + i), axis=1)
    return result


class LinearInterpolation:
    """`interpolate` for small changes of both its fields and its positions."""

    def __init__(
        self, fields: Floats, positions: Floats, kappa: float = 0.0, epsilon: float = 0.0
    ) -> None:
        (rows, columns), corner = fields.shape[1:], np.floor(positions)
        (along_x, along_y), (slope_x, slope_y) = (
            [np.array(of(part, kappa, epsilon)) for part in positions - corner]
            for of in (stencil_weights, stencil_slopes)
        )
        offsets = np.arange(-1, 3, dtype=np.int32).reshape(4, 1, 1)
        column, row = corner.astype(np.int32)[:, np.newaxis] + offsets
        self._points = row[:, np.newaxis] % rows * columns + column % columns
        self._weights = along_y[:, np.newaxis] * along_x
        slopes = along_y[:, np.newaxis] * slope_x, slope_y[:, np.newaxis] * along_x
        self._gradient = np.stack([self._gathered(fields, own) for own in slopes])

    def _gathered(self, fields: Floats, weights: Floats) -> Floats:
        stencils = fields.reshape(len(fields), -1).take(self._points, axis=1)
        return np.asarray(np.einsum("fjiyx,jiyx->fyx", stencils, weights))

    def tangent(self, fields: Floats, positions: Floats) -> Floats:
        moved = np.einsum("dfyx,dyx->fyx", self._gradient, positions)
        return np.asarray(self._gathered(fields, self._weights) + moved)

    def adjoint(self, result: Floats) -> tuple[Floats, Floats]:
        points = self._points.ravel()
        fields = [np.bincount(points, (self._weights * own).ravel(), own.size) for own in result]
        return np.reshape(fields, result.shape), np.einsum("dfyx,fyx->dyx", self._gradient, result)


def slhd_kappa(state: GridState, dt: float, options: ModelOptions) -> Floats:
    """κ from the flow's deformation and divergence: from RKAPPA at rest towards SLHDKMAX."""
    stretching, shearing = state.d_dx[0] - state.d_dy[1], state.d_dx[1] + state.d_dy[0]
    strain = np.sqrt(stretching**2 + shearing**2 + state.divergence**2)
    trigger = options.slhd_sensitivity * abs(dt) * strain
    return np.asarray(
        options.kappa + (options.slhd_kappa - options.kappa) * trigger / (1 + trigger)
    )
