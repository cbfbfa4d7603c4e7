"""These functions search a series of states for the places at which a stage's window lies."""

import logging
from collections.abc import Collection
from contextlib import suppress

import numpy as np

from dfitool.config.clashes import usable_values_of_every, whole_number
from dfitool.config.configuration import Lookup
from dfitool.config.keys import Value
from dfitool.config.settings import Sampling, Settings, as_options, completed_changes, with_changes
from dfitool.errors import DfiError, listing, number
from dfitool.filters.weights import Weights, is_centred
from dfitool.operations.steps.inputs import SideInput, first_only_state
from dfitool.operations.steps.start_file import wanted_instant, why_switched_off
from dfitool.schemes.catalogue import Stage, scheme_for
from dfitool.states import runs
from dfitool.states.series import Series, State, check_calendars
from dfitool.states.window_finder import WindowFinder

log = logging.getLogger(__name__)

_SHORTEST_WINDOW = 3
_TYPED_TIME_SLACK = 0.99  # A time on the command line may leave out the fraction of a second.


def window_finder(series: Series, settings: Settings, stage: Stage) -> WindowFinder:
    """Return a finder of a stage's windows in `series`, whose refusals name the keys to change.

    It passes over what is left in the series of a leg that went the other way.
    """
    if stage.is_one_run:
        series = runs.in_direction(series, is_backward=stage.window[0].dt < 0)
    step_key, count_key = ("RTDFIA", "NSTDFIA") if stage.adiabatic else ("RTDFI", "NSTDFI")
    step, half_steps = stage.sampling

    def step_advice(data_step: float) -> str:
        stated = f"{step_key} is {number(step)} s ({settings.origins[step_key]})."
        if len(series.instants) < _SHORTEST_WINDOW:
            return f"{stated} Store the state at every step."
        every = whole_number(data_step / step)
        if every in usable_values_of_every(settings):
            stated += f" To filter the states that there are, give --every {every}."
        elif settings.every > 1:
            stated += f" --every {settings.every} needs other states."
        if settings.every > 1:
            return stated
        changes = _changes_for_step(settings, stage, data_step, len(series.instants))
        return f"{stated} To use the data's step: {as_options(changes)}"

    is_from_data = settings.is_step_from_data and step == settings.forward.step
    thinned = stage.sampling.thinned(settings.every)
    thinning = f", and --every is {settings.every}" if settings.every > 1 else ""
    size_advice = f" {count_key} is {half_steps} ({settings.origins[count_key]}){thinning}."
    return WindowFinder(
        _spaced(series, stage.sampling, settings.every),
        thinned.step,
        thinned.size,
        None if is_from_data else step_advice,
        size_advice,
        settings.every,
    )


def _spaced(series: Series, sampling: Sampling, every: int) -> Series:
    """Return a series in which states that tell no time are as far apart as their number shows."""
    count = len(series.instants)
    needed = sampling.thinned(every).size
    if series.first.is_dated or count >= sampling.size:
        return series.spaced(sampling.step)
    if count > needed:
        raise DfiError(
            f"--in-order with --every {every} needs all {sampling.size} states of the window, or "
            f"just the {needed} that are filtered, but {series.label} hold {count}."
        )
    return series.spaced(sampling.step * every)


def _changes_for_step(
    settings: Settings, stage: Stage, data_step: float, states: int
) -> dict[str, Value]:
    """Return changes under which the window has the data's step, and fits into so many `states`."""
    step_keys = ["RTDFI", "RTDFIA"] if settings.runs_backward else ["RTDFI"]
    changes: dict[str, Value] = dict.fromkeys(step_keys, data_step)
    longest = (states - 1) // 2
    same_span = min(max(1, round(stage.sampling.half_span / data_step)), longest)
    if Lookup(settings.configuration).dialect:  # Its window may be no whole number of these steps.
        changes["NSTDFI"] = same_span
    completed = completed_changes(settings, changes)
    if with_changes(settings, completed).forward.half_steps <= longest:
        return completed
    return completed_changes(settings, changes | {"NSTDFI": longest})


def window_start(
    finder: WindowFinder,
    settings: Settings,
    stage: Stage,
    weights: Weights,
    at: str | None,
    side_inputs: Collection[SideInput],
    initial: SideInput | None,
) -> int:
    """Return the index in the finder's series at which the window to filter begins.

    It is valid at the time `at` that the user typed, or else at that of a side input which holds
    one state. Under NEDFI=6 the one among them that is `initial` may also be its first state.
    """
    scheme = scheme_for(settings)
    is_last_stage = stage == scheme.stage()
    usual_instant = wanted_instant(settings, finder.series.first) if is_last_stage else None
    anchor = first_only_state(side_inputs)
    may_begin_window = (
        scheme.is_valid_later and initial is not None and anchor == initial.only_state
    )
    try:
        start = _start_asked_for(finder, weights, at, anchor, usual_instant, may_begin_window)
        if start is None:
            start = _only_start(finder, weights, take_first=scheme.is_valid_later)
    except DfiError:
        # With DFI off the window is one of defaults, so what it lacks would only mislead.
        if why_switched_off(settings.configuration):
            raise DfiError("With DFI off, nothing says which of these states to write.") from None
        raise
    return start


def starts_in_one_run(finder: WindowFinder, stage: Stage) -> list[int]:
    """Return the first index of each window that fits, but not of one that mixes two runs."""
    moments = finder.series.moments
    starts = finder.all_starts()
    if not (stage.is_one_run and runs.has_several(moments)):
        return starts
    return [start for start in starts if runs.covering_runs(finder.moments(start))]


def refuse_first_window(finder: WindowFinder) -> None:
    """Raise the reason why the first window of a series will not do, if none will."""
    first = next(iter(finder.all_starts()), None)
    if first is None:
        first = finder.starting_at(float(finder.series.instants[0]))
    runs.of_one_run(finder.moments(first))


def warn_of_unused(series: Series, used: int) -> None:
    """Warn if a series that tells no time has more states than the number that are `used`.

    Such files may well be tiles or members of an ensemble, and no series at all.
    """
    if not series.first.is_dated and used < len(series.instants):
        log.warning(
            "--in-order: only the first %d of the %d states in %s are used, up to %s.",
            used,
            len(series.instants),
            series.label,
            series.moments[used - 1][0],
        )


def _start_asked_for(
    finder: WindowFinder,
    weights: Weights,
    at: str | None,
    anchor: State | None,
    usual_instant: float | None,
    may_begin_window: bool,
) -> int | None:
    """Return the index at which the window begins, or None if nothing fixes its valid time.

    That time is `at`, or else that of the state `anchor`, or else the model's `usual_instant` if
    a window fits there. If `may_begin_window`, and no window is valid at the time of `anchor`, it
    is the window that begins then.
    """
    series = finder.series
    if at is not None:
        if not series.first.is_dated:
            raise DfiError("--at needs files that tell time. Give just the files of one window.")
        return finder.starting_at(series.parse(at) - weights.valid_offset, _TYPED_TIME_SLACK)
    if anchor is not None and anchor.is_dated and series.first.is_dated:
        check_calendars(series.first.header, anchor.header)
        try:
            return finder.starting_at(
                anchor.instant - weights.valid_offset, anchor.header.time.quantum
            )
        except DfiError as error:
            if not may_begin_window:
                raise DfiError(
                    f"{error}\nThe result must be valid at the time of {anchor}."
                ) from None
        try:
            return finder.starting_at(anchor.instant, anchor.header.time.quantum)
        except DfiError as error:
            rule = f"The window must begin, or else be valid, at the time of {anchor}."
            raise DfiError(f"{error}\n{rule}") from None
    if usual_instant is not None:
        with suppress(DfiError):
            return finder.starting_at(usual_instant - weights.valid_offset, _TYPED_TIME_SLACK)
    return None


def _only_start(finder: WindowFinder, weights: Weights, take_first: bool) -> int:
    """Return the index at which the series' only window begins, or its first if `take_first`."""
    series = finder.series
    if take_first or len(series.instants) <= finder.size or not (starts := finder.all_starts()):
        return finder.starting_at(float(series.instants[0]))
    if finder.every > 1 and len(starts) == 1:
        return starts[0]
    if not series.first.is_dated:
        raise DfiError(
            f"The window is {finder.size} states long, but {series.label} hold "
            f"{len(series.instants)}.{finder.size_advice} Give just the files of one window."
        )
    times = [series.format(valid_instant(series, start, weights)) for start in starts]
    spanned = len(series.instants[starts[0] : finder.indices(starts[0])[-1] + 1])
    raise DfiError(
        f"{series.label}: {len(series.instants)} states are more than one window of {spanned}. "
        f"Choose the valid time with --at. Possible times: {listing(times)}."
    )


def valid_instant(series: Series, start: int, weights: Weights) -> float:
    """Return the time at which the window that begins at the index `start` is valid."""
    centre = float(series.instants[start]) + weights.valid_offset
    if is_centred(weights):
        # Times may be rounded, and --every may skip states, so the nearest one is looked up.
        after = int(np.searchsorted(series.instants, centre))
        neighbours = series.instants[max(after - 1, 0) : after + 1]
        return float(neighbours[np.argmin(np.abs(neighbours - centre))])
    return centre
