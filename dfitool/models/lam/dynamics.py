"""These are the shallow-water equations on an f-plane, split for the semi-implicit scheme.

With z the geopotential of the free surface, z_s that of the ground and D the divergence,

    DV/Dt = −f k×(V − V_g) − ∇z
    Dz/Dt = V·∇z_s − (z − z_s) D

The linear part L holds the Coriolis force, −∇z and −Φ*·D, for a constant depth Φ*, which is
`reference_depth` in the code. The nonlinear part N is the rest. All fields are on the grid.
"""

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.models.lam.domain import Domain, GridState, U, V, Z


def depth(state: GridState, domain: Domain) -> Floats:
    """Return the fluid's depth z − z_s, as a geopotential."""
    return np.asarray(state.values[Z] - domain.orography.values)


def linear_tendency(state: GridState, domain: Domain, reference_depth: float) -> Floats:
    """Return the linear part L of the tendency of (u, v, z)."""
    u, v = state.wind
    f = domain.coriolis
    return np.stack(
        [f * v - state.d_dx[Z], -f * u - state.d_dy[Z], -reference_depth * state.divergence]
    )


def nonlinear_tendency(state: GridState, domain: Domain, reference_depth: float) -> Floats:
    """Return the nonlinear part N of the tendency of (u, v, z), which is all that L leaves."""
    u, v = state.wind
    u_g, v_g = domain.geostrophic_wind
    ground = domain.orography
    tendency = np.empty_like(state.values)
    tendency[U] = -domain.coriolis * v_g
    tendency[V] = domain.coriolis * u_g
    tendency[Z] = u * ground.d_dx + v * ground.d_dy
    tendency[Z] -= (depth(state, domain) - reference_depth) * state.divergence
    return tendency


def linear_tendency_adjoint(tendency: Floats, domain: Domain, reference_depth: float) -> GridState:
    """Apply the adjoint of `linear_tendency` to a tendency of (u, v, z)."""
    u, v, z = tendency
    f = domain.coriolis
    zero = np.zeros(domain.shape)
    return GridState(
        values=np.stack([-f * v, f * u, zero]),
        d_dx=np.stack([-reference_depth * z, zero, -u]),
        d_dy=np.stack([zero, -reference_depth * z, -v]),
    )


def nonlinear_tangent(
    state: GridState, change: GridState, domain: Domain, reference_depth: float, deepening: float
) -> Floats:
    """Return how a small `change` of `state` alters the nonlinear tendency of z.

    Those of u and v are constant. `deepening` is the change of the reference depth.
    """
    u, v, z = change.values
    ground = domain.orography
    tendency = u * ground.d_dx + v * ground.d_dy - (z - deepening) * state.divergence
    return np.asarray(tendency - (depth(state, domain) - reference_depth) * change.divergence)


def nonlinear_adjoint(
    state: GridState, tendency: Floats, domain: Domain, reference_depth: float
) -> tuple[GridState, float]:
    """Apply the adjoint of `nonlinear_tangent` about `state` to a tendency of z.

    The results are the adjoints of its `change` and of its `deepening`.
    """
    ground = domain.orography
    zero = np.zeros(domain.shape)
    divergence = (reference_depth - depth(state, domain)) * tendency
    values = np.stack([ground.d_dx, ground.d_dy, -state.divergence]) * tendency
    change = GridState(
        values, d_dx=np.stack([divergence, zero, zero]), d_dy=np.stack([zero, divergence, zero])
    )
    return change, -float(values[Z].sum())
