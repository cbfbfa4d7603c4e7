"""Where the air that arrives at each grid point came from."""

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.models.lam.domain import Domain
from dfitool.models.lam.interpolation import LinearInterpolation, interpolate


def origin_points(
    at_arrival: Floats, at_origin: Floats, dt: float, domain: Domain, iterations: int
) -> Floats:
    """Solve O = F − Δt/2·(V_F + V_O) by iteration, for x and y in grid lengths.

    SETTLS takes the present wind at the arrival point F, and 2V − V⁻ at the origin point O. A
    corrector takes the predicted wind at F, and the present one at O.
    """
    arrival = np.indices(domain.shape)[::-1]
    half_step = dt / 2 / domain.spacing
    origin = arrival - half_step * (at_arrival + at_origin)
    for _ in range(iterations - 1):
        origin = arrival - half_step * (at_arrival + interpolate(at_origin, origin))
    return np.asarray(origin)


class LinearOrigins:
    """`origin_points` for small changes of its two winds."""

    def __init__(
        self, at_arrival: Floats, at_origin: Floats, dt: float, domain: Domain, iterations: int
    ) -> None:
        self._half_step = dt / 2 / domain.spacing
        self._iterations = [
            LinearInterpolation(at_origin, origin_points(at_arrival, at_origin, dt, domain, count))
            for count in range(1, iterations)
        ]

    def tangent(self, at_arrival: Floats, at_origin: Floats) -> Floats:
        origin = -self._half_step * (at_arrival + at_origin)
        for interpolation in self._iterations:
            origin = -self._half_step * (at_arrival + interpolation.tangent(at_origin, origin))
        return origin

    def adjoint(self, origin: Floats) -> tuple[Floats, Floats]:
        at_arrival, at_origin = np.zeros((2, *origin.shape))
        for interpolation in reversed(self._iterations):
            at_arrival -= self._half_step * origin
            wind, origin = interpolation.adjoint(-self._half_step * origin)
            at_origin += wind
        return at_arrival - self._half_step * origin, at_origin - self._half_step * origin
