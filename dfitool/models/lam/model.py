"""The built-in model, and its tangent linear and adjoint."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from dfitool.errors import DfiError, listing
from dfitool.models.lam.coupling import Boundaries
from dfitool.models.lam.domain import Domain
from dfitool.models.lam.options import ModelOptions
from dfitool.models.lam.step import Change, Integration, LinearStep
from dfitool.models.protocol import Fields, Leg


@dataclass(frozen=True)
class LimitedAreaModel:
    domain: Domain
    options: ModelOptions
    boundaries: Boundaries | None = None
    #: The last trajectory, since a minimisation linearises about one many times.
    _linearised: dict[object, list[LinearStep]] = field(
        default_factory=dict, compare=False, init=False
    )

    def run(self, state: Fields, leg: Leg) -> Iterator[Fields]:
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
        steps, domain = self._steps(state, leg), self.domain
        fourier = domain.unpack(_completed(increment, state))
        deepening = float(np.sum(steps[0].deepest * domain.to_grid(fourier[2])))
        change = Change(fourier, fourier, _completed(increment, state)["q"], deepening)
        for step in steps:
            change = step.tangent(change)
            yield domain.pack(change.fourier, change.humidity)

    def adjoint(self, state: Fields, forcings: Sequence[Fields], leg: Leg) -> Fields:
        steps, domain = self._steps(state, leg), self.domain
        nothing = np.zeros((3, *domain.laplacian.shape), complex)
        change = Change(nothing, nothing, np.zeros(domain.shape), 0.0)
        for step, forcing in reversed(list(zip(steps, forcings, strict=True))):
            own = _completed(forcing, state)
            fourier = change.fourier + domain.pack_adjoint(own)
            humidity = change.humidity + own["q"]
            change = step.adjoint(change._replace(fourier=fourier, humidity=humidity))
        fourier = change.fourier + change.previous
        fourier[2] += change.deepening * domain.to_fourier(steps[0].deepest)
        return domain.unpack_adjoint(fourier, change.humidity)

    def _steps(self, state: Fields, leg: Leg) -> list[LinearStep]:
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


def _completed(part: Fields, state: Fields) -> Fields:
    return {name: np.zeros(np.shape(values)) for name, values in state.items()} | dict(part)
