"""The time step has two time levels, and is semi-implicit and semi-Lagrangian.

Both schemes are written in the incremental form of Bénard (2002). With M = L + N the full
tendency, β = (1+ε)Δt/2, and X* the best estimate so far of the new state, at first X itself,

    (I − βL)(X⁺ − X*) = [X + (Δt − β)·MX]_O + [β·MX* − X*]_F

at the origin point O and the arrival point F. The predictor-corrector scheme repeats this. SETTLS
does it once, and adds the extrapolation Δt/2·(NX − NX⁻) at O.
"""

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.errors import DfiError
from dfitool.models.lam import dynamics, implicit, physics
from dfitool.models.lam.coupling import Boundaries, relaxation_weights
from dfitool.models.lam.domain import DYNAMICS, Domain, GridState, Q
from dfitool.models.lam.interpolation import interpolate, slhd_kappa
from dfitool.models.lam.options import ModelOptions
from dfitool.models.lam.trajectories import origin_points
from dfitool.models.protocol import Fields, Leg

_ABSURD_WIND = 2000.0  # m/s


class Integration:
    """An integration holds the state of one leg, and advances it step by step.

    The present (u, v, z) is kept twice, as `fourier` and as `grid`.
    """

    def __init__(
        self,
        domain: Domain,
        options: ModelOptions,
        boundaries: Boundaries | None,
        state: Fields,
        leg: Leg,
    ) -> None:
        self.domain = implicit.with_smoother_orography(domain, options)
        self.options = options
        self.boundaries = boundaries
        self.leg = leg
        self.weight_diffusion = options.weight_diffusion if leg.diffusion else 0.0
        self.fourier = self.domain.unpack(state)
        self.humidity = state["q"]
        self.grid = self.domain.with_derivatives(self.fourier)
        if fault := self.fault():
            raise DfiError(
                f"The built-in model cannot start: at step 0 {fault}. Give another with --model."
            )
        # The scheme is stable at long steps only if no fluid is deeper than the reference.
        greatest_depth = float(dynamics.depth(self.grid, self.domain).max())
        self.reference_depth = greatest_depth * (1 + options.reference_margin)
        self.beta = (1 + self.options.decentring) * leg.dt / 2
        self.relaxation = relaxation_weights(self.domain, self.options.relaxation_points)
        self.previous = self.grid  # a step earlier; the first step extrapolates nothing
        self.correction = np.zeros_like(self.fourier)  # X⁺ − X* of the last implicit solve

    def fault(self) -> str:
        """Return why the present state cannot be run on, or an empty string if it can."""
        if not (np.isfinite(self.grid.values).all() and np.isfinite(self.humidity).all()):
            return "the state is not finite"
        if dynamics.depth(self.grid, self.domain).min() <= 0:
            return "the fluid's depth is not positive"
        if np.abs(self.grid.wind).max() > _ABSURD_WIND:
            return f"the wind exceeds {_ABSURD_WIND:.0f} m/s"
        return ""

    def advance(self, new_offset: float) -> None:
        """Take one step, towards the boundaries of `new_offset` seconds after the initial state."""
        domain, options = self.domain, self.options
        dt = self.leg.dt
        carried, wind_at_origin = self.leaving_origin()
        kappa = self._kappa()
        correctors = options.corrector_steps if options.predictor_corrector else 0
        estimate, fourier = self.grid, self.fourier  # X*, on the grid and in Fourier space
        for iteration in range(1 + correctors):
            if iteration > 0:
                estimate = domain.with_derivatives(fourier)
            origins = origin_points(
                estimate.wind, wind_at_origin, dt, domain, options.trajectory_iterations
            )
            arrived = interpolate(carried, origins, kappa, self.weight_diffusion)
            arrived[DYNAMICS] += self.beta * (self._linear(estimate) + self._nonlinear(estimate))
            arrived = self._coupled(arrived, fourier, new_offset)
            right_side = domain.to_fourier(arrived[DYNAMICS]) - fourier
            self.correction = implicit.solve(right_side, self.beta, domain, self.reference_depth)
            fourier = fourier + self.correction
        self.fourier = self.diffused(fourier)
        self.humidity = arrived[Q]
        self.previous = self.grid
        self.grid = domain.with_derivatives(self.fourier)

    def diffused(self, fourier: Array) -> Array:
        """Return (u, v, z) in Fourier space after one step's diffusion, if the leg has any."""
        if not self.leg.diffusion:
            return fourier
        return implicit.diffuse(fourier, self.leg.dt, self.domain, self.options.diffusion_time)

    def leaving_origin(self) -> tuple[Floats, Floats]:
        """Return the (u, v, z, q) and the wind that are to be interpolated at the origins."""
        now = self.grid
        dt = self.leg.dt
        nonlinear = self._nonlinear(now)
        wind = now.wind
        carried = now.values + (dt - self.beta) * (self._linear(now) + nonlinear)
        if not self.options.predictor_corrector:  # SETTLS extrapolates in time instead
            carried += dt / 2 * (nonlinear - self._nonlinear(self.previous))
            wind = 2 * wind - self.previous.wind
        carried = np.concatenate([carried, [self.humidity]])
        if self.leg.physics:
            depth = dynamics.depth(now, self.domain)
            carried += physics.increments(now.wind, depth, self.humidity, dt, self.options)
        return carried, wind

    def _kappa(self) -> float | Floats:
        """Return the interpolator's κ for this step, which under SLHD varies with the flow."""
        if self.options.slhd and self.leg.diffusion:
            return slhd_kappa(self.grid, self.leg.dt, self.options)
        return self.options.kappa

    def _coupled(self, arrived: Floats, estimate: Array, offset: float) -> Floats:
        """Relax `arrived` towards the right side whose implicit solution is the boundary state."""
        if self.boundaries is None:
            return arrived
        fourier, humidity = self.boundaries.at(offset)
        correction = self.beta * self._linear(self.domain.with_derivatives(fourier - estimate))
        target = np.concatenate([self.domain.to_grid(fourier) - correction, [humidity]])
        return np.asarray(arrived + self.relaxation * (target - arrived))

    def _linear(self, state: GridState) -> Floats:
        return dynamics.linear_tendency(state, self.domain, self.reference_depth)

    def _nonlinear(self, state: GridState) -> Floats:
        return dynamics.nonlinear_tendency(state, self.domain, self.reference_depth)
