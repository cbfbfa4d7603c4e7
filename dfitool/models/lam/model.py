"""The time step: two time levels, semi-implicit and semi-Lagrangian.

Both schemes are written in the incremental form of Bénard (2002). With M = L + N the full
tendency, β = (1+ε)Δt/2, and X* the best estimate so far of the new state, at first X itself,

    (I − βL)(X⁺ − X*) = [X + (Δt − β)·MX]_O + [β·MX* − X*]_F

at the origin point O and the arrival point F. The predictor-corrector scheme repeats this. SETTLS
does it once, and adds the extrapolation Δt/2·(NX − NX⁻) at O.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dfitool.arrays import Array, Floats
from dfitool.errors import DfiError
from dfitool.models.lam import dynamics, implicit, physics
from dfitool.models.lam.coupling import Boundaries, relaxation_weights
from dfitool.models.lam.domain import Domain, GridState
from dfitool.models.lam.interpolation import interpolate, slhd_kappa
from dfitool.models.lam.options import ModelOptions
from dfitool.models.lam.trajectories import origin_points
from dfitool.models.protocol import Fields, Leg

_ABSURD_WIND = 2000.0  # m/s


@dataclass(frozen=True)
class LimitedAreaModel:
    domain: Domain
    options: ModelOptions
    boundaries: Boundaries | None = None

    def run(self, state: Fields, leg: Leg) -> Iterator[Fields]:
        if leg.physics and leg.dt < 0:
            raise DfiError("Physics is irreversible and cannot run backward. Use --physics 0.")
        run = _Run(self, state, leg)
        for step in range(1, leg.steps + 1):
            with np.errstate(all="ignore"):
                run.advance(leg.start_offset + step * leg.dt)
            if fault := run.fault():
                raise DfiError(
                    f"The built-in model blew up at step {step} of {leg.steps}: {fault}. "
                    "Shorten the step, or start from a gentler state."
                )
            yield self.domain.pack(run.fourier, run.humidity)


class _Run:
    def __init__(self, model: LimitedAreaModel, state: Fields, leg: Leg) -> None:
        self.domain, self.options, self.boundaries, self.leg = (
            model.domain,
            model.options,
            model.boundaries,
            leg,
        )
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
        self.previous = self.grid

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
        carried, wind_at_origin = self._leaving_origin()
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
            arrived = interpolate(carried, origins, kappa)
            arrived[:3] += self.beta * (self._linear(estimate) + self._nonlinear(estimate))
            arrived = self._coupled(arrived, fourier, new_offset)
            right_side = domain.to_fourier(arrived[:3]) - fourier
            fourier = fourier + implicit.solve(right_side, self.beta, domain, self.reference)
        if self.leg.diffusion:
            fourier = implicit.diffuse(fourier, dt, domain, options.diffusion_time)
        self.fourier, self.humidity = fourier, arrived[3]
        self.previous, self.grid = now, domain.with_derivatives(fourier)

    def _leaving_origin(self) -> tuple[Floats, Floats]:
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
