"""The spectral part of a step solves the semi-implicit equation, and diffuses."""

from dataclasses import replace

import numpy as np

from dfitool.common.arrays import Array
from dfitool.models.lam.domain import Domain, U, V, Z
from dfitool.models.lam.options import ModelOptions


def solve(right_side: Array, beta: float, domain: Domain, reference_depth: float) -> Array:
    """Return the X for which X − βLX = `right_side`, both being (u, v, z) in Fourier space.

    L is the linear tendency about `reference_depth`. Eliminating the wind leaves a Helmholtz
    equation for z.
    """
    turn = beta * domain.coriolis  # the angle through which the Coriolis force turns the wind
    scale = 1 / (1 + turn**2)
    u = scale * (right_side[U] + turn * right_side[V])
    v = scale * (right_side[V] - turn * right_side[U])
    z = right_side[Z] - beta * reference_depth * (domain.d_dx * u + domain.d_dy * v)
    z /= 1 - beta**2 * scale * reference_depth * domain.laplacian
    u -= beta * scale * (domain.d_dx + turn * domain.d_dy) * z
    v -= beta * scale * (domain.d_dy - turn * domain.d_dx) * z
    return np.stack([u, v, z])


def solve_adjoint(solution: Array, beta: float, domain: Domain, reference_depth: float) -> Array:
    """Apply the adjoint of `solve` to (u, v, z) in Fourier space.

    L is antisymmetric in the norm of energy, so its transpose is a backward step, rescaled.
    """
    energy = np.reshape([reference_depth, reference_depth, 1], (3, 1, 1))
    return np.asarray(energy * solve(solution / energy, -beta, domain, reference_depth))


def diffuse(fourier: Array, dt: float, domain: Domain, diffusion_time: float) -> Array:
    """Return fields in Fourier space after one step `dt` of implicit fourth-order diffusion.

    `diffusion_time` is the damping time of the shortest wave. The step counts as |Δt|, so that
    backward runs are damped too. The operator is linear, and its own adjoint.
    """
    relative = domain.laplacian / domain.laplacian[domain.retained].min()
    return np.asarray(fourier / (1 + abs(dt) / diffusion_time * relative**2))


def with_smoother_orography(domain: Domain, options: ModelOptions) -> Domain:
    """Return the domain with its ground filtered as ORODIFF and LOROQUAD ask.

    Steep ground, cut off in spectral space, leaves ripples over the flat (Váňa 2008).
    """
    if not (options.orography_diffusion or options.quadratic_orography):
        return domain
    basis = domain.basis
    # With a damping time of 1, a step of ORODIFF divides the shortest wave by 1 + ORODIFF.
    smoothed = diffuse(basis.to_fourier(domain.surface), options.orography_diffusion, domain, 1)
    surface = basis.from_fourier(smoothed)
    if options.quadratic_orography:
        rows, columns = domain.shape
        largest_m, largest_n = (columns - 1) // 3, (rows - 1) // 3
        is_outside = np.hypot(basis.m / largest_m, basis.n / largest_n) > 1 + 1e-9
        surface[is_outside] = 0
    return replace(domain, surface=surface)
