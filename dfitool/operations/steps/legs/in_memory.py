"""This store runs a model object. It sums the states as they come, and never writes them."""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from dfitool.common.arrays import Array, Floats
from dfitool.config.settings import Settings
from dfitool.engine.streaming import StreamingSum
from dfitool.errors import DfiError, listing
from dfitool.filters.weights import Weights
from dfitool.models.protocol import Fields, Leg, Model, model_leg, timed_states
from dfitool.runtime import progress
from dfitool.schemes.catalogue import PlannedLeg, scheme_for
from dfitool.schemes.walk import Walked, walk
from dfitool.spectral.cosines import CosineField

log = logging.getLogger(__name__)


class ArrayOutcome(NamedTuple):
    """A scheme that ran in memory leaves these arrays."""

    filtered: Fields  # F(X), of the filtered fields only
    unfiltered: Fields  # X, at or nearest to the time at which F(X) is valid
    centre: Fields  # the arrays that are not filtered, at the centre of the window


def walk_in_memory(
    model: Model,
    settings: Settings,
    initial: Fields,
    fields: Collection[str],
    wavenumbers: Mapping[str, Floats | CosineField],
    *,
    leg_prefix: str = "",
    date_at: Callable[[float], str] | None = None,
    timeout: float | None = None,
) -> ArrayOutcome:
    """Run the settings' scheme with `model` from the arrays in `initial`, and filter `fields`.

    `wavenumbers` has the scales of the fields to which RDFIS applies. `leg_prefix` goes before the
    name of each leg. `date_at` turns seconds after the initial state into a date for the model,
    and `timeout` limits each leg, in seconds.

    `initial` is not copied, so the model must not hold its arrays. They may be in float32, but the
    model is handed float64, and all arithmetic is done in that.
    """
    with progress.track("Running the model", scheme_for(settings).cost) as advance:
        store = _MemoryStore(model, fields, wavenumbers, leg_prefix, date_at, timeout, advance)
        walked = walk(settings, store, initial, store.keep_rest)
    filtered = {name: _filtered_field(walked, name) for name in fields}
    return ArrayOutcome(filtered, walked.unfiltered, store.keep_rest(walked.centre))


def _filtered_field(walked: Walked[Fields], name: str) -> Floats:
    """Return F(X) of one field, computed in float64 whatever the types of the scheme's terms."""
    return np.asarray(walked.filtered(lambda state: np.asarray(state[name], dtype=np.float64)))


class _ArraySum(NamedTuple):
    """This `WindowSum` adds each state to a running total at once."""

    total: StreamingSum

    def add(self, position: int, state: Fields) -> None:
        """Add the state, times the weight of its position, to the total."""
        self.total.add(position, state)

    def finish(self, centre: Fields) -> Fields:
        """Return the sums of the filtered fields, and the other arrays of `centre`."""
        return {**centre, **self.total.result()}


@dataclass(frozen=True)
class _MemoryStore:
    """This `Store` has dictionaries of arrays for its states."""

    model: Model
    fields: Collection[str]
    wavenumbers: Mapping[str, Floats | CosineField]
    leg_prefix: str
    date_at: Callable[[float], str] | None
    timeout: float | None
    advance: progress.Advance

    def run_leg(self, planned: PlannedLeg, start: Fields) -> Iterator[Fields]:
        """Yield `start`, and then the model's state after each step that is needed."""
        date = self.date_at(planned.start_offset) if self.date_at else None
        yield start
        yield from self._steps(model_leg(planned, self.leg_prefix, date), start)

    def keep(self, state: Fields) -> Fields:
        """Return a copy of the state, because the model may write into its arrays again."""
        return widened_copy(state)

    def keep_rest(self, state: Fields) -> Fields:
        """Return a copy of those arrays of the state that are not filtered."""
        return widened_copy(
            {name: values for name, values in state.items() if name not in self.fields}
        )

    def release(self, planned: PlannedLeg) -> None:
        """Do nothing, because no state of a leg was stored."""

    def begin_sum(self, weights: Weights) -> _ArraySum:
        """Return an empty running total of the filtered fields."""
        return _ArraySum(StreamingSum(weights, self.fields, self.wavenumbers))

    def _steps(self, leg: Leg, start: Fields) -> Iterator[Fields]:
        """Yield steps 1 to the last, checked. What the model leaves out stays as in `start`."""
        step = 0
        evolving: list[str] = []
        try:
            states = timed_states(self.model, widened_copy(start), leg, self.timeout)
            for step, state in enumerate(states, start=1):
                if step > leg.steps:
                    raise DfiError(
                        "The model yielded too many states. Yield steps 1 to the last, "
                        "without step 0."
                    )
                if step == 1:
                    evolving = _fields_yielded(state, self.fields)
                if step % leg.every == 0:
                    yield {**start, **_checked_arrays(state, start, step, evolving)}
                self.advance(1)
            if step < leg.steps:
                raise DfiError(f"The model yielded too few states: {step} of {leg.steps}.")
        except DfiError as error:
            raise DfiError(f"Leg {leg} failed. {error}") from error
        except Exception as error:
            raise DfiError(
                f"Leg {leg} failed after step {step}. The model raised {error!r}."
            ) from error


def _fields_yielded(state: Fields, fields: Collection[str]) -> list[str]:
    """Return those of `fields` that the model put into `state`, and warn of the others."""
    yielded = [name for name in fields if name in state]
    if not yielded:
        raise DfiError(f"The model yields none of the fields {listing(fields)}.")
    if absent := [name for name in fields if name not in state]:
        log.warning("The model does not yield %s, so that stays as it was.", listing(absent))
    return yielded


def _checked_arrays(state: Fields, start: Fields, step: int, evolving: Collection[str]) -> Fields:
    """Return the arrays of one step. Refuse a new shape, or an `evolving` field that is lost."""
    if absent := [name for name in evolving if name not in state]:
        raise DfiError(f"Step {step} lacks {listing(absent)}.")
    arrays = {name: _as_array(values) for name, values in state.items() if name in start}
    for name, values in arrays.items():
        if values.shape != start[name].shape:
            raise DfiError(
                f"At step {step}, {name} has the shape {values.shape}, not {start[name].shape}."
            )
        if name in evolving and _has_blown_up(values, start[name]):
            raise DfiError(f"The model blew up at step {step}: {name} is NaN or infinite.")
    return arrays


def _has_blown_up(values: Array, start: Array) -> bool:
    """Return whether any of `values` is NaN or infinite where `start` was finite."""
    is_finite = np.isfinite(values)
    return not is_finite.all() and bool(np.any(np.isfinite(start) > is_finite))


def as_arrays(state: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """Return a state as plain arrays, with its reals in float64 and NaN where they are masked."""
    arrays = {name: _as_array(values) for name, values in state.items()}
    return {name: np.asarray(values, _wide_type(values)) for name, values in arrays.items()}


def compact_copy(state: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """Return a copy of a state as `as_arrays` would give it, except that float32 stays float32."""
    return {name: np.array(_as_array(values)) for name, values in state.items()}


def _as_array(values: ArrayLike) -> Array:
    """Return a plain array, in which reals are float32 or float64, and NaN where masked."""
    array = np.asanyarray(values)
    if array.dtype.kind == "c":
        raise DfiError(
            "Fields must be real. Keep real and imaginary parts along an axis of their own."
        )
    if array.dtype.kind == "f":
        if array.dtype.type is not np.float32:
            array = array.astype(np.float64, copy=False)
        array = np.ma.filled(array, np.nan)
    return np.asarray(array)


def _wide_type(values: Array) -> DTypeLike:
    """Return float64 for an array of reals, and the type that it has for any other array."""
    return np.float64 if values.dtype.kind == "f" else values.dtype


def copied(state: Fields) -> dict[str, Array]:
    """Return a state with the same values that shares no memory with `state`."""
    return {name: np.array(values) for name, values in state.items()}


def widened_copy(state: Fields) -> dict[str, Array]:
    """Return a copy of a state in which all reals are float64."""
    return {name: np.array(values, _wide_type(values)) for name, values in state.items()}


def lacking_or_misshapen(state: Fields, like: Fields, names: Collection[str]) -> list[str]:
    """Return those of `names` that `state` lacks, or has in another shape than `like` does."""
    return [name for name in names if name not in state or state[name].shape != like[name].shape]
