"""The built-in model runs whole legs here, as do its tangent linear and its adjoint."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from dfitool.errors import DfiError, listing
from dfitool.models.lam.coupling import Boundaries
from dfitool.models.lam.domain import Domain, Z
from dfitool.models.lam.linear_step import Change, LinearStep
from dfitool.models.lam.options import ModelOptions
from dfitool.models.lam.step import Integration
from dfitool.models.protocol import Fields, Leg


@dataclass(frozen=True)
class LimitedAreaModel:
    """This is the built-in model on one domain, which is periodic if it has no `boundaries`."""

    domain: Domain
    options: ModelOptions
    boundaries: Boundaries | None = None
    #: The last trajectory is kept, since a minimisation linearises about it many times.
    _linearised: dict[object, list[LinearStep]] = field(
        default_factory=dict, compare=False, init=False
    )

    def run(self, state: Fields, leg: Leg) -> Iterator[Fields]:
        """Run `leg` from `state`, and yield the state after each step."""
        if leg.physics and leg.dt < 0:
            raise DfiError("Physics is irreversible and cannot run backward. Use --physics 0.")
        run = Integration(self.domain, self.options, self.boundaries, state, leg)
        for step in range(1, leg.steps + 1):
            with np.errstate(all="ignore"):
                run.advance(leg.start_offset + step * leg.dt)
            if fault := run.fault():
                raise DfiError(
                    f"The built-in model blew up at step {step} of {leg.steps}: {fault}. "
                    "Shorten the step, or start from a gentler state."
                )
            yield self.domain.pack(run.fourier, run.humidity)

    def tangent_linear(self, state: Fields, increment: Fields, leg: Leg) -> Iterator[Fields]:
        """Yield what a small `increment` to `state` has become after each step of `leg`.

        A field that the increment lacks counts as zero.
        """
        domain = self.domain
        steps = self._linear_steps(state, leg)
        increment = _with_zeros_for_absent(increment, state)
        fourier = domain.unpack(increment)
        deepening = float(np.sum(steps[0].reference_gradient * domain.to_grid(fourier[Z])))
        # A run has no earlier state at its start, so the present one stands in for it.
        change = Change(fourier, previous=fourier, humidity=increment["q"], deepening=deepening)
        for step in steps:
            change = step.tangent(change)
            yield domain.pack(change.fourier, change.humidity)

    def adjoint(self, state: Fields, forcings: Sequence[Fields], leg: Leg) -> Fields:
        """Return the gradient with respect to the increment that `tangent_linear` starts from.

        `forcings` holds the gradient with respect to each step's result, in the order of the
        steps. A field that a forcing lacks counts as zero.
        """
        domain = self.domain
        steps = self._linear_steps(state, leg)
        zeros = np.zeros((3, *domain.laplacian.shape), complex)
        change = Change(zeros, previous=zeros, humidity=np.zeros(domain.shape), deepening=0.0)
        for step, forcing in reversed(list(zip(steps, forcings, strict=True))):
            whole_forcing = _with_zeros_for_absent(forcing, state)
            fourier = change.fourier + domain.pack_adjoint(whole_forcing)
            humidity = change.humidity + whole_forcing["q"]
            change = step.adjoint(change._replace(fourier=fourier, humidity=humidity))
        fourier = change.fourier + change.previous
        fourier[Z] += change.deepening * domain.to_fourier(steps[0].reference_gradient)
        return domain.unpack_adjoint(fourier, change.humidity)

    def _linear_steps(self, state: Fields, leg: Leg) -> list[LinearStep]:
        """Return the steps of `leg`, each linearised about the run from `state`."""
        refused = {
            "physics": leg.physics,
            "LPC_FULL": self.options.predictor_corrector,
            "LSLHD": self.options.slhd,
            "boundaries": self.boundaries,
        }
        if names := [name for name, is_on in refused.items() if is_on]:
            raise DfiError(f"The built-in model has no tangent linear with {listing(names)}.")
        key = leg, *(np.asarray(values).tobytes() for values in state.values())
        if key not in self._linearised:
            self._linearised.clear()
            run = Integration(self.domain, self.options, None, state, leg)
            self._linearised[key] = [LinearStep(run) for _ in range(leg.steps)]
        return self._linearised[key]


def _with_zeros_for_absent(part: Fields, state: Fields) -> Fields:
    """Return the fields of `part`, and zeros for those that only `state` has."""
    return {name: np.zeros(np.shape(values)) for name, values in state.items()} | dict(part)
