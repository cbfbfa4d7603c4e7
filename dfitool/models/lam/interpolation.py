"""This is the two-parameter interpolator of Váňa (2008), on a periodic grid, with SLHD.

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
from dfitool.models.lam.domain import GridState, U, V
from dfitool.models.lam.options import ModelOptions

_LAGRANGE = (-1 / 3, 1 / 2)  # (a₁, a₂)
_QUADRATIC = (-1 / 4, 1 / 4)


def stencil_weights(fraction: Floats, kappa: float | Floats, epsilon: float = 0.0) -> list[Floats]:
    """Return the weights of four points, at a `fraction` of the way from the second to the third.

    `kappa` and `epsilon` are the κ and ε of this module's formulas.
    """
    a1, a2 = _parameters(kappa)

    def outer(x: Floats) -> Floats:
        return x * (a1 + x * (a2 - x * (a1 + a2)))

    def inner(x: Floats) -> Floats:
        return 1 + x * (a2 - 1 + x * (-3 * a1 - 4 * a2 + x * 3 * (a1 + a2)))

    weights = [outer(fraction), inner(fraction), inner(1 - fraction), outer(1 - fraction)]
    return _diffused(weights, epsilon)


def stencil_slopes(fraction: Floats, kappa: float, epsilon: float) -> list[Floats]:
    """Return the derivatives of `stencil_weights` with respect to `fraction`."""
    a1, a2 = _parameters(kappa)

    def outer(x: Floats) -> Floats:
        return a1 + x * (2 * a2 - 3 * x * (a1 + a2))

    def inner(x: Floats) -> Floats:
        return a2 - 1 + x * (-6 * a1 - 8 * a2 + x * 9 * (a1 + a2))

    slopes = [outer(fraction), inner(fraction), -inner(1 - fraction), -outer(1 - fraction)]
    return _diffused(slopes, epsilon)


def _parameters(kappa: float | Floats) -> list[float | Floats]:
    """Return a₁ and a₂ for a κ."""
    return [
        lagrange + kappa * (quadratic - lagrange)
        for lagrange, quadratic in zip(_LAGRANGE, _QUADRATIC, strict=True)
    ]


def _diffused(weights: list[Floats], epsilon: float) -> list[Floats]:
    """Return four weights after second-order diffusion of strength `epsilon`."""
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
    """Return `fields`, indexed (field, y, x), interpolated at `positions`.

    `positions` is a stack of x and y, in grid lengths. `kappa` may differ from point to point.
    """
    rows, columns = fields.shape[1:]
    corner = np.floor(positions)
    along_x, along_y = (stencil_weights(part, kappa, epsilon) for part in positions - corner)
    # A stencil reaches one point back and two ahead, so after this padding none has to wrap.
    padded = np.pad(fields, ((0, 0), (1, 2), (1, 2)), mode="wrap").reshape(len(fields), -1)
    padded_columns = columns + 3
    column, row = corner.astype(np.int64)
    first_point = row % rows * padded_columns + column % columns
    result = np.zeros((len(fields), *first_point.shape))
    for j, weight_y in enumerate(along_y):
        for i, weight_x in enumerate(along_x):
            points = first_point + (j * padded_columns + i)
            result += weight_y * weight_x * padded.take(points, axis=1)
    return result


class LinearInterpolation:
    """This is `interpolate`, linearised about the given fields and positions."""

    def __init__(
        self, fields: Floats, positions: Floats, kappa: float = 0.0, epsilon: float = 0.0
    ) -> None:
        rows, columns = fields.shape[1:]
        corner = np.floor(positions)
        fractions = positions - corner
        along_x, along_y = (np.array(stencil_weights(part, kappa, epsilon)) for part in fractions)
        slope_x, slope_y = (np.array(stencil_slopes(part, kappa, epsilon)) for part in fractions)
        # In the subscripts here, f is a field, d a direction, and (j, i) a point of the stencil.
        offsets = np.arange(-1, 3, dtype=np.int32).reshape(4, 1, 1)
        column, row = corner.astype(np.int32)[:, np.newaxis] + offsets
        self._points = row[:, np.newaxis] % rows * columns + column % columns
        self._weights = along_y[:, np.newaxis] * along_x
        d_dx = self._gathered(fields, along_y[:, np.newaxis] * slope_x)
        d_dy = self._gathered(fields, slope_y[:, np.newaxis] * along_x)
        self._gradient = np.stack([d_dx, d_dy])

    def _gathered(self, fields: Floats, weights: Floats) -> Floats:
        """Return the sum of each field over each point's stencil, with the given weights."""
        stencils = fields.reshape(len(fields), -1).take(self._points, axis=1)
        return np.asarray(np.einsum("fjiyx,jiyx->fyx", stencils, weights))

    def tangent(self, fields: Floats, positions: Floats) -> Floats:
        """Return how small changes of the fields and the positions alter the result."""
        moved = np.einsum("dfyx,dyx->fyx", self._gradient, positions)
        return np.asarray(self._gathered(fields, self._weights) + moved)

    def adjoint(self, result: Floats) -> tuple[Floats, Floats]:
        """Apply the adjoint of `tangent`, and return those of the fields and the positions."""
        points = self._points.ravel()
        fields = [
            np.bincount(points, (self._weights * field).ravel(), minlength=field.size)
            for field in result
        ]
        positions = np.einsum("dfyx,fyx->dyx", self._gradient, result)
        return np.reshape(fields, result.shape), positions


def slhd_kappa(state: GridState, dt: float, options: ModelOptions) -> Floats:
    """Return κ at each grid point, for semi-Lagrangian horizontal diffusion (SLHD).

    It is RKAPPA in a uniform flow, and tends to SLHDKMAX as deformation and divergence grow.
    """
    stretching = state.d_dx[U] - state.d_dy[V]
    shearing = state.d_dx[V] + state.d_dy[U]
    strain = np.sqrt(stretching**2 + shearing**2 + state.divergence**2)
    trigger = options.slhd_sensitivity * abs(dt) * strain
    return np.asarray(
        options.kappa + (options.slhd_kappa - options.kappa) * trigger / (1 + trigger)
    )
