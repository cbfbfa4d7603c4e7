"""Whole schemes with a model object. States are summed as they come, and never stored."""

import logging
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dfitool import progress
from dfitool.arrays import Array, Floats
from dfitool.config.configuration import Configuration
from dfitool.config.settings import Settings, resolve
from dfitool.engine.streaming import StreamingSum
from dfitool.errors import DfiError, listing
from dfitool.filters.weights import is_centred, nearest_position, warn_if_weak, weights_for
from dfitool.models.protocol import Fields, Leg, Model, timed_states
from dfitool.schemes import formulas
from dfitool.schemes.catalogue import INITIAL, PlannedLeg, Snapshot, StateName, scheme_for

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    filtered: Fields  # F(X), of the filtered fields
    unfiltered: Fields  # X at the valid time, or at the step nearest to it


def model_leg(planned: PlannedLeg, prefix: str, start: str | None) -> Leg:
    return Leg(
        prefix + planned.name,
        planned.dt,
        planned.steps,
        planned.physics,
        planned.diffusion,
        planned.start_offset,
        start,
    )


@dataclass(frozen=True)
class MemoryRun:
    model: Model
    settings: Settings
    fields: Collection[str]
    wavenumbers: Mapping[str, Floats] = field(default_factory=dict)
    date: Callable[[float], str | None] = lambda offset: None
    timeout: float | None = None
    prefix: str = ""  # of the legs' names

    def evaluate(self, initial: Fields) -> Outcome:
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
                            states[here] = _copied(state)
                        advance(min(step, 1))
                states[stage.name] = {**states[centres[stage]], **sums.pop(stage).result()}

        def result(name: str) -> Array:
            return np.asarray(formulas.scheme_result(scheme, lambda term: states[term][name]))

        unfiltered = states[centres[scheme.stage()]] if scheme.number == 6 else initial
        return Outcome({name: result(name) for name in self.fields}, unfiltered)

    def _states(self, planned: PlannedLeg, start: Fields) -> Iterator[Fields]:
        """Steps 0 to the last, checked."""
        leg = model_leg(planned, self.prefix, self.date(planned.start_offset))
        step, given = 0, None
        yield start
        try:
            states = timed_states(self.model, _copied(start), leg, self.timeout)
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
        checked = {name: _as_array(values) for name, values in state.items() if name in start}
        for name, values in checked.items():
            if values.shape != start[name].shape:
                raise DfiError(
                    f"At step {step}, {name} has the shape {values.shape}, not {start[name].shape}."
                )
            if name in given and np.any(~np.isfinite(values) & np.isfinite(start[name])):
                raise DfiError(f"The model blew up at step {step}: {name} is NaN or infinite.")
        return checked


def _as_array(values: ArrayLike) -> Array:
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


def _copied(state: Fields) -> dict[str, Array]:
    return {name: np.array(values) for name, values in state.items()}


def initialise(
    state: Mapping[str, ArrayLike],
    model: Model,
    configuration: Configuration,
    *,
    guess: Mapping[str, ArrayLike] | None = None,
    wavenumbers: Mapping[str, ArrayLike] | None = None,
) -> dict[str, Array]:
    """Run a whole scheme on arrays, and return F(X), or g + F(a) − F(g) if `guess` is given.

    Every array of reals is filtered. Under LBIAS the result is F(X) − X. For RDFIS, `wavenumbers`
    gives each spectral field's κ in radians per metre, shaped to broadcast against it.
    """
    settings = resolve(configuration)
    weights = weights_for(settings, scheme_for(settings).stage().sampling)
    initial = _copied({name: _as_array(values) for name, values in state.items()})
    fields = [name for name, values in initial.items() if values.dtype.kind == "f"]
    if not settings.enabled:
        log.warning("LDFI is off, so the result is the unfiltered state.")
        return initial
    first_guess = (
        {name: _as_array(values) for name, values in guess.items()} if guess is not None else None
    )
    kappa = {
        name: np.asarray(values, dtype=np.float64) for name, values in (wavenumbers or {}).items()
    }
    _check_request(settings, initial, fields, first_guess, kappa)
    if (first_guess or settings.write_bias) and not is_centred(weights):
        raise DfiError(
            "The quick-start filter is valid between two steps, where no unfiltered state is known."
        )
    warn_if_weak(settings, weights)

    run = MemoryRun(model, settings, fields, kappa, prefix="analysis-" if first_guess else "")
    filtered, unfiltered = run.evaluate(initial)
    if first_guess:
        f_g, g = replace(run, prefix="guess-").evaluate(first_guess)
        filtered = {
            name: formulas.incremental(g[name], filtered[name], f_g[name]) for name in fields
        }
    elif settings.write_bias:
        return {name: formulas.bias(filtered[name], unfiltered[name]) for name in fields}
    return {**unfiltered, **filtered}


def _check_request(
    settings: Settings, initial: Fields, fields: list[str], guess: Fields | None, kappa: Fields
) -> None:
    if not fields:
        raise DfiError("The state holds no array of reals to filter.")
    if settings.subtract_bias and not guess:
        raise DfiError("LINCR needs a bias file. Use dfitool.run with bias=, or give guess= here.")
    if guess is not None and (
        unlike := [n for n in fields if n not in guess or guess[n].shape != initial[n].shape]
    ):
        raise DfiError(f"The guess lacks {listing(unlike)}, or has another shape for it.")
    if settings.scale_selective and not kappa:
        raise DfiError("RDFIS needs wavenumbers=, with κ for each spectral field.")
    for name, values in kappa.items():
        shape = initial[name].shape if name in fields else None
        sizes = zip(reversed(values.shape), reversed(shape or ()), strict=False)
        if (
            shape is None
            or values.ndim > len(shape)
            or any(own not in (1, size) for own, size in sizes)
        ):
            raise DfiError(
                f"The wavenumbers of {name} do not broadcast against a field of that name."
            )
