"""The spectral part of a step: the semi-implicit solve and horizontal diffusion."""

import numpy as np

from dfitool.arrays import Array
from dfitool.models.lam.domain import Domain


def solve(right_side: Array, beta: float, domain: Domain, reference_depth: float) -> Array:
    """X such that X − βLX = `right_side`. Eliminating V leaves a Helmholtz equation for z."""
    turn = beta * domain.coriolis
    scale = 1 / (1 + turn**2)
    u = scale * (right_side[0] + turn * right_side[1])
    v = scale * (right_side[1] - turn * right_side[0])
    z = right_side[2] - beta * reference_depth * (domain.d_dx * u + domain.d_dy * v)
    z /= 1 - beta**2 * scale * reference_depth * domain.laplacian
    u -= beta * scale * (domain.d_dx + turn * domain.d_dy) * z
    v -= beta * scale * (domain.d_dy - turn * domain.d_dx) * z
    return np.stack([u, v, z])


def diffuse(fourier: Array, dt: float, domain: Domain, diffusion_time: float) -> Array:
    """Implicit diffusion of fourth order. It takes |Δt|, so it damps in backward runs too."""
    relative = domain.laplacian / domain.laplacian[domain.retained].min()
    return np.asarray(fourier / (1 + abs(dt) / diffusion_time * relative**2))
