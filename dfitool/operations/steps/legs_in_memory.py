"""Whole schemes with a model object. States are summed as they come, and never stored."""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dfitool.common.arrays import Array, Floats
from dfitool.config.settings import Settings
from dfitool.engine.streaming import StreamingSum
from dfitool.errors import DfiError, listing
from dfitool.filters.weights import nearest_position, weights_for
from dfitool.models.protocol import Fields, Leg, Model, timed_states
from dfitool.runtime import progress
from dfitool.schemes import formulas
from dfitool.schemes.catalogue import INITIAL, PlannedLeg, Snapshot, StateName, scheme_for
from dfitool.spectral.cosines import CosineField

log = logging.getLogger(__name__)


def model_leg(planned: PlannedLeg, prefix: str, start: str | None) -> Leg:
    name, _, offset, dt, steps, physics, diffusion = planned
    return Leg(prefix + name, dt, steps, physics, diffusion, offset, start)


@dataclass(frozen=True)
class LegsInMemory:
    model: Model
    settings: Settings
    fields: Collection[str]
    wavenumbers: Mapping[str, Floats | CosineField] = field(default_factory=dict)
    date: Callable[[float], str | None] = lambda offset: None
    timeout: float | None = None
    prefix: str = ""  # of the legs' names

    def evaluate(self, initial: Fields) -> tuple[Fields, Fields, Fields]:
        """F(X) of the filtered fields, X at or nearest to the valid time, and the centre."""
        scheme = scheme_for(self.settings)
        weights = {stage: weights_for(self.settings, stage.sampling) for stage in scheme.stages}
        sums = {
            stage: StreamingSum(weights[stage], self.fields, self.wavenumbers)
            for stage in scheme.stages
        }
        centres = {
            stage: stage.snapshot(nearest_position(weights[stage])) for stage in scheme.stages
        }
        wanted = {*centres.values(), *scheme.terms, *(leg.start for leg in scheme.legs)}
        states: dict[StateName, Fields] = {INITIAL: initial}
        with progress.track("Running the model", scheme.cost) as advance:
            for stage in scheme.stages:
                for leg in stage.legs:
                    for step, state in enumerate(self._states(leg, states[leg.start])):
                        here = Snapshot(leg.name, step)
                        if (
                            leg in stage.window
                            and stage.snapshot(stage.position(leg, step)) == here
                        ):
                            sums[stage].add(stage.position(leg, step), state)
                        if here in wanted:
                            states[here] = copied(state)
                        advance(min(step, 1))
                states[stage.name] = {**states[centres[stage]], **sums.pop(stage).result()}

        def result(name: str) -> Array:
            return np.asarray(formulas.scheme_result(scheme, lambda term: states[term][name]))

        centre = states[centres[scheme.stage()]]
        unfiltered = centre if scheme.is_valid_later else initial
        return {name: result(name) for name in self.fields}, unfiltered, centre

    def _states(self, planned: PlannedLeg, start: Fields) -> Iterator[Fields]:
        """Steps 0 to the last, checked."""
        leg = model_leg(planned, self.prefix, self.date(planned.start_offset))
        step, given = 0, None
        yield start
        try:
            states = timed_states(self.model, copied(start), leg, self.timeout)
            for step, state in enumerate(states, start=1):
                if step > leg.steps:
                    raise DfiError(
                        "The model yielded too many states. Yield steps 1 to the last, "
                        "without step 0."
                    )
                given = given or self._given_names(state)
                yield {**start, **self._checked(state, start, step, given)}
            if step < leg.steps:
                raise DfiError(f"The model yielded too few states: {step} of {leg.steps}.")
        except DfiError as error:
            raise DfiError(f"Leg {leg} failed. {error}") from error
        except Exception as error:
            raise DfiError(
                f"Leg {leg} failed after step {step}. The model raised {error!r}."
            ) from error

    def _given_names(self, state: Fields) -> list[str]:
        given = [name for name in self.fields if name in state]
        if not given:
            raise DfiError(f"The model yields none of the fields {listing(self.fields)}.")
        if absent := [name for name in self.fields if name not in state]:
            log.warning("The model does not yield %s, so that stays as it was.", listing(absent))
        return given

    def _checked(self, state: Fields, start: Fields, step: int, given: Collection[str]) -> Fields:
        if absent := [name for name in given if name not in state]:
            raise DfiError(f"Step {step} lacks {listing(absent)}.")
        checked = {name: as_array(values) for name, values in state.items() if name in start}
        for name, values in checked.items():
            if values.shape != start[name].shape:
                raise DfiError(
                    f"At step {step}, {name} has the shape {values.shape}, not {start[name].shape}."
                )
            if name in given and np.any(~np.isfinite(values) & np.isfinite(start[name])):
                raise DfiError(f"The model blew up at step {step}: {name} is NaN or infinite.")
        return checked


def as_array(values: ArrayLike) -> Array:
    array = np.asanyarray(values)
    if array.dtype.kind == "c":
        raise DfiError(
            "Fields must be real. Keep real and imaginary parts along an axis of their own."
        )
    return np.asarray(
        np.ma.filled(array.astype(np.float64, copy=False), np.nan)
        if array.dtype.kind == "f"
        else array
    )


def copied(state: Fields) -> dict[str, Array]:
    return {name: np.array(values) for name, values in state.items()}
