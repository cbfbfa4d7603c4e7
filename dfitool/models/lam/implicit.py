"""The spectral part of a step: the semi-implicit solve, and diffusion."""

from dataclasses import replace

import numpy as np

from dfitool.common.arrays import Array
from dfitool.models.lam.domain import Domain
from dfitool.models.lam.options import ModelOptions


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


def solve_adjoint(solution: Array, beta: float, domain: Domain, reference_depth: float) -> Array:
    """L is antisymmetric in the norm of energy, so its transpose is a backward step, rescaled."""
    energy = np.reshape([reference_depth, reference_depth, 1], (3, 1, 1))
    return np.asarray(energy * solve(solution / energy, -beta, domain, reference_depth))


def diffuse(fourier: Array, dt: float, domain: Domain, diffusion_time: float) -> Array:
    """Implicit diffusion of fourth order. It takes |Δt|, so it damps in backward runs too.

    It is linear, and its own adjoint.
    """
    relative = domain.laplacian / domain.laplacian[domain.retained].min()
    return np.asarray(fourier / (1 + abs(dt) / diffusion_time * relative**2))


def with_smoother_orography(domain: Domain, options: ModelOptions) -> Domain:
    """Steep ground, cut off in spectral space, leaves ripples over the flat (Váňa 2008)."""
    if not (options.orography_diffusion or options.quadratic_orography):
        return domain
    basis, (rows, columns) = domain.basis, domain.shape
    surface = basis.from_fourier(
        diffuse(basis.to_fourier(domain.surface), options.orography_diffusion, domain, 1)
    )
    if options.quadratic_orography:
        size = np.hypot(basis.m / ((columns - 1) // 3), basis.n / ((rows - 1) // 3))
        surface[size > 1 + 1e-9] = 0
    return replace(domain, surface=surface)
