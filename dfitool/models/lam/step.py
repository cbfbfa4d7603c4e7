"""The time step: two time levels, semi-implicit and semi-Lagrangian.

Both schemes are written in the incremental form of Bénard (2002). With M = L + N the full
tendency, β = (1+ε)Δt/2, and X* the best estimate so far of the new state, at first X itself,

    (I − βL)(X⁺ − X*) = [X + (Δt − β)·MX]_O + [β·MX* − X*]_F

at the origin point O and the arrival point F. The predictor-corrector scheme repeats this. SETTLS
does it once, and adds the extrapolation Δt/2·(NX − NX⁻) at O.
"""

from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.errors import DfiError
from dfitool.models.lam import dynamics, implicit, physics
from dfitool.models.lam.coupling import Boundaries, relaxation_weights
from dfitool.models.lam.domain import Domain, GridState
from dfitool.models.lam.interpolation import LinearInterpolation, interpolate, slhd_kappa
from dfitool.models.lam.options import ModelOptions
from dfitool.models.lam.trajectories import LinearOrigins, origin_points
from dfitool.models.protocol import Fields, Leg

_ABSURD_WIND = 2000.0  # m/s


class Integration:
    def __init__(
        self,
        domain: Domain,
        options: ModelOptions,
        boundaries: Boundaries | None,
        state: Fields,
        leg: Leg,
    ) -> None:
        self.domain = implicit.with_smoother_orography(domain, options)
        self.options, self.boundaries, self.leg = options, boundaries, leg
        self.epsilon = options.weight_diffusion * leg.diffusion
        self.fourier, self.humidity = self.domain.unpack(state), state["q"]
        self.grid = self.domain.with_derivatives(self.fourier)
        if fault := self.fault():
            raise DfiError(
                f"The built-in model cannot start: at step 0 {fault}. Give another with --model."
            )
        # The scheme is stable at long steps only if no fluid is deeper than the reference.
        self.reference = float(dynamics.depth(self.grid, self.domain).max()) * (
            1 + self.options.reference_margin
        )
        self.beta = (1 + self.options.decentring) * leg.dt / 2
        self.relaxation = relaxation_weights(self.domain, self.options.relaxation_points)
        self.previous, self.correction = self.grid, np.zeros_like(self.fourier)

    def fault(self) -> str:
        if not (np.isfinite(self.grid.values).all() and np.isfinite(self.humidity).all()):
            return "the state is not finite"
        if dynamics.depth(self.grid, self.domain).min() <= 0:
            return "the fluid's depth is not positive"
        return (
            f"the wind exceeds {_ABSURD_WIND:.0f} m/s"
            if np.abs(self.grid.wind).max() > _ABSURD_WIND
            else ""
        )

    def advance(self, new_offset: float) -> None:
        domain, options, dt, now = self.domain, self.options, self.leg.dt, self.grid
        carried, wind_at_origin = self.leaving_origin()
        kappa = (
            slhd_kappa(now, dt, options) if options.slhd and self.leg.diffusion else options.kappa
        )
        estimate, fourier = now, self.fourier
        for repeat in range(1 + options.corrector_steps * options.predictor_corrector):
            if repeat:
                estimate = domain.with_derivatives(fourier)
            origins = origin_points(
                estimate.wind, wind_at_origin, dt, domain, options.trajectory_iterations
            )
            arrived = interpolate(carried, origins, kappa, self.epsilon)
            arrived[:3] += self.beta * (self._linear(estimate) + self._nonlinear(estimate))
            arrived = self._coupled(arrived, fourier, new_offset)
            right_side = domain.to_fourier(arrived[:3]) - fourier
            self.correction = implicit.solve(right_side, self.beta, domain, self.reference)
            fourier = fourier + self.correction
        if self.leg.diffusion:
            fourier = implicit.diffuse(fourier, dt, domain, options.diffusion_time)
        self.fourier, self.humidity = fourier, arrived[3]
        self.previous, self.grid = now, domain.with_derivatives(fourier)

    def leaving_origin(self) -> tuple[Floats, Floats]:
        """The (u, v, z, q) and the wind that are to be interpolated at the origin points."""
        now, dt = self.grid, self.leg.dt
        nonlinear, wind = self._nonlinear(now), now.wind
        carried = now.values + (dt - self.beta) * (self._linear(now) + nonlinear)
        if not self.options.predictor_corrector:
            carried += dt / 2 * (nonlinear - self._nonlinear(self.previous))
            wind = 2 * wind - self.previous.wind
        carried = np.concatenate([carried, [self.humidity]])
        if self.leg.physics:
            depth = dynamics.depth(now, self.domain)
            carried += physics.increments(now.wind, depth, self.humidity, dt, self.options)
        return carried, wind

    def _coupled(self, arrived: Floats, estimate: Array, offset: float) -> Floats:
        """Relax towards the right side whose implicit solution is the boundary state."""
        if self.boundaries is None:
            return arrived
        fourier, humidity = self.boundaries.at(offset)
        correction = self.beta * self._linear(self.domain.with_derivatives(fourier - estimate))
        target = np.concatenate([self.domain.to_grid(fourier) - correction, [humidity]])
        return np.asarray(arrived + self.relaxation * (target - arrived))

    def _linear(self, state: GridState) -> Floats:
        return dynamics.linear_tendency(state, self.domain, self.reference)

    def _nonlinear(self, state: GridState) -> Floats:
        return dynamics.nonlinear_tendency(state, self.domain, self.reference)


class Change(NamedTuple):
    """Of all that a step of SETTLS depends on; or the adjoint of that."""

    fourier: Array
    previous: Array  # a step earlier
    humidity: Floats
    deepening: float  # of the reference depth


class LinearStep:
    """The adiabatic step of SETTLS for small changes. Making one advances the run."""

    def __init__(self, run: Integration) -> None:
        self._run, self._now, self._previous = run, run.grid, run.previous
        domain, options, (carried, wind) = run.domain, run.options, run.leaving_origin()
        tracing = run.grid.wind, wind, run.leg.dt, domain, options.trajectory_iterations
        self._origins = LinearOrigins(*tracing)
        self._arrival = LinearInterpolation(
            carried, origin_points(*tracing), options.kappa, run.epsilon
        )
        depth = dynamics.depth(run.grid, domain)
        #: In the first step, the derivative of the reference depth with respect to z.
        self.deepest = np.zeros(domain.shape)
        self.deepest.flat[depth.argmax()] = 1 + options.reference_margin
        run.advance(0)
        if fault := run.fault():
            raise DfiError(f"The built-in model blew up: {fault}. Shorten the step.")
        # A deeper reference acts on the implicit correction as a further right side would.
        self._by_depth = -run.beta * domain.with_derivatives(run.correction).divergence

    def tangent(self, change: Change) -> Change:
        run, domain, dt = self._run, self._run.domain, self._run.leg.dt
        now, previous = map(domain.with_derivatives, change[:2])
        nonlinear, earlier = (
            dynamics.nonlinear_tangent(*pair, domain, run.reference, change.deepening)
            for pair in ((self._now, now), (self._previous, previous))
        )
        # The full tendency does not depend on the reference, so that change cancels in it.
        tendency = dynamics.linear_tendency(now, domain, run.reference)
        tendency[2] += nonlinear - change.deepening * self._now.divergence
        carried = np.concatenate([now.values + (dt - run.beta) * tendency, [change.humidity]])
        carried[2] += dt / 2 * (nonlinear - earlier)
        origins = self._origins.tangent(now.wind, 2 * now.wind - previous.wind)
        arrived = self._arrival.tangent(carried, origins)
        arrived[:3] += run.beta * tendency
        arrived[2] += change.deepening * self._by_depth
        right_side = domain.to_fourier(arrived[:3]) - change.fourier
        fourier = change.fourier + implicit.solve(right_side, run.beta, domain, run.reference)
        return Change(self._diffused(fourier), change.fourier, arrived[3], change.deepening)

    def adjoint(self, change: Change) -> Change:
        """The lines of `tangent`, transposed, from the last to the first."""
        run, domain, dt = self._run, self._run.domain, self._run.leg.dt
        solved = self._diffused(change.fourier)
        right_side = implicit.solve_adjoint(solved, run.beta, domain, run.reference)
        arrived = np.concatenate([domain.to_grid(right_side), [change.humidity]])
        carried, origins = self._arrival.adjoint(arrived)
        at_arrival, at_origin = self._origins.adjoint(origins)
        tendency = run.beta * arrived[:3] + (dt - run.beta) * carried[:3]
        (nonlinear, by_now), (previous, by_previous) = (
            dynamics.nonlinear_adjoint(state, own, domain, run.reference)
            for state, own in (
                (self._now, tendency[2] + dt / 2 * carried[2]),
                (self._previous, -dt / 2 * carried[2]),
            )
        )
        now = GridState(
            *np.add(nonlinear, dynamics.linear_tendency_adjoint(tendency, domain, run.reference))
        )
        now.values[:] += carried[:3]
        now.wind[:] += at_arrival + 2 * at_origin
        previous.wind[:] -= at_origin
        deepening = np.sum(arrived[2] * self._by_depth - tendency[2] * self._now.divergence)
        return Change(
            change.previous + solved - right_side + domain.with_derivatives_adjoint(now),
            domain.with_derivatives_adjoint(previous),
            carried[3],
            change.deepening + float(deepening) + by_now + by_previous,
        )

    def _diffused(self, fourier: Array) -> Array:
        run = self._run
        if not run.leg.diffusion:
            return fourier
        return implicit.diffuse(fourier, run.leg.dt, run.domain, run.options.diffusion_time)
