"""A trajectory tells where the air that arrives at a grid point was a step earlier."""

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.models.lam.domain import Domain
from dfitool.models.lam.interpolation import LinearInterpolation, interpolate


def origin_points(
    at_arrival: Floats, at_origin: Floats, dt: float, domain: Domain, iterations: int
) -> Floats:
    """Return the x and y of each grid point's origin, in grid lengths.

    They solve O = F − Δt/2·(V_F + V_O) by iteration. `at_arrival` is the wind field that is taken
    at the arrival point F, and `at_origin` is the one that is interpolated at the origin point O.
    SETTLS gives the present wind and 2V − V⁻. A corrector gives the predicted and the present wind.
    """
    arrival = np.indices(domain.shape)[::-1]  # x first, as in a wind
    half_step = dt / 2 / domain.spacing
    origin = arrival - half_step * (at_arrival + at_origin)
    for _ in range(iterations - 1):
        origin = arrival - half_step * (at_arrival + interpolate(at_origin, origin))
    return np.asarray(origin)


class LinearOrigins:
    """This is `origin_points`, linearised about the two winds that are given."""

    def __init__(
        self, at_arrival: Floats, at_origin: Floats, dt: float, domain: Domain, iterations: int
    ) -> None:
        self._half_step = dt / 2 / domain.spacing
        self._iterations = [
            LinearInterpolation(at_origin, origin_points(at_arrival, at_origin, dt, domain, count))
            for count in range(1, iterations)
        ]

    def tangent(self, at_arrival: Floats, at_origin: Floats) -> Floats:
        """Return how far small changes of the two winds move the origin points."""
        origin = -self._half_step * (at_arrival + at_origin)
        for interpolation in self._iterations:
            origin = -self._half_step * (at_arrival + interpolation.tangent(at_origin, origin))
        return origin

    def adjoint(self, origin: Floats) -> tuple[Floats, Floats]:
        """Apply the adjoint of `tangent`, and return those of its two winds."""
        at_arrival, at_origin = np.zeros(origin.shape), np.zeros(origin.shape)
        for interpolation in reversed(self._iterations):
            at_arrival -= self._half_step * origin
            wind, origin = interpolation.adjoint(-self._half_step * origin)
            at_origin += wind
        return at_arrival - self._half_step * origin, at_origin - self._half_step * origin
