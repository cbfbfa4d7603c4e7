"""The shallow-water equations on an f-plane, split for the semi-implicit scheme.

With z the geopotential of the free surface, z_s that of the ground and D the divergence,

    DV/Dt = −f k×(V − V_g) − ∇z
    Dz/Dt = V·∇z_s − (z − z_s) D

The linear part L holds the Coriolis force, −∇z and −Φ*·D, for a constant depth Φ*.
"""

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.models.lam.domain import Domain, GridState


def depth(state: GridState, domain: Domain) -> Floats:
    """In geopotential."""
    return np.asarray(state.values[2] - domain.orography.values)


def linear_tendency(state: GridState, domain: Domain, reference_depth: float) -> Floats:
    (u, v), f = state.wind, domain.coriolis
    return np.stack(
        [f * v - state.d_dx[2], -f * u - state.d_dy[2], -reference_depth * state.divergence]
    )


def nonlinear_tendency(state: GridState, domain: Domain, reference_depth: float) -> Floats:
    (u, v), (u_g, v_g), ground = state.wind, domain.geostrophic_wind, domain.orography
    tendency = np.empty_like(state.values)
    tendency[0], tendency[1] = -domain.coriolis * v_g, domain.coriolis * u_g
    tendency[2] = u * ground.d_dx + v * ground.d_dy
    tendency[2] -= (depth(state, domain) - reference_depth) * state.divergence
    return tendency


def linear_tendency_adjoint(tendency: Floats, domain: Domain, reference_depth: float) -> GridState:
    (u, v, z), f, zero = tendency, domain.coriolis, np.zeros(domain.shape)
    return GridState(
        np.stack([-f * v, f * u, zero]),
        np.stack([-reference_depth * z, zero, -u]),
        np.stack([zero, -reference_depth * z, -v]),
    )


def nonlinear_tangent(
    state: GridState, change: GridState, domain: Domain, reference_depth: float, deepening: float
) -> Floats:
    """Of z, the only one that varies. `deepening` is the change of the reference depth."""
    (u, v, z), ground = change.values, domain.orography
    tendency = u * ground.d_dx + v * ground.d_dy - (z - deepening) * state.divergence
    return np.asarray(tendency - (depth(state, domain) - reference_depth) * change.divergence)


def nonlinear_adjoint(
    state: GridState, tendency: Floats, domain: Domain, reference_depth: float
) -> tuple[GridState, float]:
    ground, zero = domain.orography, np.zeros(domain.shape)
    divergence = (reference_depth - depth(state, domain)) * tendency
    values = np.stack([ground.d_dx, ground.d_dy, -state.divergence]) * tendency
    change = GridState(
        values, np.stack([divergence, zero, zero]), np.stack([zero, divergence, zero])
    )
    return change, -float(values[2].sum())
