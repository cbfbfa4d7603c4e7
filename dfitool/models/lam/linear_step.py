"""The adiabatic step of SETTLS, from `step`, has its tangent linear and its adjoint here.

The reference depth is set by the deepest fluid at the start, so it too changes with the state.
"""

from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.errors import DfiError
from dfitool.models.lam import dynamics, implicit
from dfitool.models.lam.domain import DYNAMICS, GridState, Q, Z
from dfitool.models.lam.interpolation import LinearInterpolation
from dfitool.models.lam.step import Integration
from dfitool.models.lam.trajectories import LinearOrigins, origin_points


class Change(NamedTuple):
    """This holds a small change of all that a step depends on, or the adjoint of such a change."""

    fourier: Array  # (u, v, z)
    previous: Array  # the same, a step earlier
    humidity: Floats
    deepening: float  # of the reference depth


class LinearStep:
    """This is the next step of `run`, linearised. Making it advances the run by that step."""

    def __init__(self, run: Integration) -> None:
        domain, options = run.domain, run.options
        self._run = run
        self._now = run.grid
        self._previous = run.previous
        carried, wind_at_origin = run.leaving_origin()
        tracing = run.grid.wind, wind_at_origin, run.leg.dt, domain, options.trajectory_iterations
        self._origins = LinearOrigins(*tracing)
        self._arrival = LinearInterpolation(
            carried, origin_points(*tracing), options.kappa, run.weight_diffusion
        )
        deepest_point = dynamics.depth(run.grid, domain).argmax()
        #: In the first step, this is the derivative of the reference depth with respect to z.
        self.reference_gradient = np.zeros(domain.shape)
        self.reference_gradient.flat[deepest_point] = 1 + options.reference_margin
        run.advance(new_offset=0)  # only boundaries need the time, and a linearised run has none
        if fault := run.fault():
            raise DfiError(f"The built-in model blew up: {fault}. Shorten the step.")
        # A deeper reference acts on the implicit correction as a further right side would.
        self._z_per_deepening = -run.beta * domain.with_derivatives(run.correction).divergence

    def tangent(self, change: Change) -> Change:
        """Return what a small change before this step has become after it."""
        run = self._run
        domain = run.domain
        dt = run.leg.dt
        reference = run.reference_depth
        deepening = change.deepening

        now = domain.with_derivatives(change.fourier)
        previous = domain.with_derivatives(change.previous)
        nonlinear = dynamics.nonlinear_tangent(self._now, now, domain, reference, deepening)
        earlier = dynamics.nonlinear_tangent(self._previous, previous, domain, reference, deepening)
        # The full tendency does not depend on the reference, so that change cancels in it.
        tendency = dynamics.linear_tendency(now, domain, reference)
        tendency[Z] += nonlinear - deepening * self._now.divergence

        carried = np.concatenate([now.values + (dt - run.beta) * tendency, [change.humidity]])
        carried[Z] += dt / 2 * (nonlinear - earlier)
        origins = self._origins.tangent(now.wind, 2 * now.wind - previous.wind)
        arrived = self._arrival.tangent(carried, origins)
        arrived[DYNAMICS] += run.beta * tendency
        arrived[Z] += deepening * self._z_per_deepening

        right_side = domain.to_fourier(arrived[DYNAMICS]) - change.fourier
        solved = change.fourier + implicit.solve(right_side, run.beta, domain, reference)
        return Change(
            run.diffused(solved), previous=change.fourier, humidity=arrived[Q], deepening=deepening
        )

    def adjoint(self, change: Change) -> Change:
        """Carry a gradient from after this step to before it.

        These are the lines of `tangent`, transposed, from the last to the first. A variable here
        is the adjoint of the one that has its name there.
        """
        run = self._run
        domain = run.domain
        dt = run.leg.dt
        reference = run.reference_depth

        solved = run.diffused(change.fourier)
        right_side = implicit.solve_adjoint(solved, run.beta, domain, reference)

        arrived = np.concatenate([domain.to_grid(right_side), [change.humidity]])
        carried, origins = self._arrival.adjoint(arrived)
        wind_at_arrival, wind_at_origin = self._origins.adjoint(origins)
        tendency = run.beta * arrived[DYNAMICS] + (dt - run.beta) * carried[DYNAMICS]
        nonlinear = tendency[Z] + dt / 2 * carried[Z]
        earlier = -dt / 2 * carried[Z]

        from_nonlinear, deepening_now = dynamics.nonlinear_adjoint(
            self._now, nonlinear, domain, reference
        )
        previous, deepening_earlier = dynamics.nonlinear_adjoint(
            self._previous, earlier, domain, reference
        )
        from_linear = dynamics.linear_tendency_adjoint(tendency, domain, reference)
        now = GridState(*np.add(from_nonlinear, from_linear))
        now.values[:] += carried[DYNAMICS]
        now.wind[:] += wind_at_arrival + 2 * wind_at_origin
        previous.wind[:] -= wind_at_origin
        deepening = np.sum(arrived[Z] * self._z_per_deepening - tendency[Z] * self._now.divergence)
        return Change(
            fourier=change.previous + solved - right_side + domain.with_derivatives_adjoint(now),
            previous=domain.with_derivatives_adjoint(previous),
            humidity=carried[Q],
            deepening=change.deepening + float(deepening) + deepening_now + deepening_earlier,
        )
