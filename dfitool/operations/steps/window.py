"""These functions find and check one window of one stage, so that it can be filtered."""

import logging
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

from dfitool.common.plain_class import plain_class
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Filtered, Stored
from dfitool.errors import DfiError, listing, number
from dfitool.filters.weights import Weights, is_centred, nearest_position, warn_if_weak, weights_for
from dfitool.operations.steps.inputs import TIME_SLACK, Inputs, SideInput, first_only_state
from dfitool.operations.steps.selection import select_fields
from dfitool.operations.steps.start_file import in_start_file, wanted_instant, why_switched_off
from dfitool.schemes import formulas
from dfitool.schemes.catalogue import Scheme, Snapshot, Stage, StateName, scheme_for
from dfitool.states import runs
from dfitool.states.header import Header
from dfitool.states.likeness import check_alike
from dfitool.states.output import OutputTime
from dfitool.states.repeats import single_state
from dfitool.states.series import Series, State, check_calendars, format_time
from dfitool.states.window_finder import WindowFinder

log = logging.getLogger(__name__)

_TYPED_TIME_SLACK = 0.99  # A time on the command line may leave out the fraction of a second.


@plain_class
class Window:
    """A window holds the states and weights to sum, the fields, and the valid `instant`."""

    filtered: Filtered
    fields: Sequence[str]
    instant: float

    @property
    def nearest(self) -> State:
        """Return the state at the valid time, or the closest if that time falls between two."""
        return self.filtered.window[nearest_position(self.filtered.weights)]

    @property
    def output_time(self) -> OutputTime:
        """Return the time of the output that this window gives."""
        if is_centred(self.filtered.weights):
            return OutputTime(self.nearest)
        return OutputTime(self.nearest, self.instant)

    def origin_in(self, initial: SideInput | None, scheme: Scheme) -> State | None:
        """Return the state in `initial` if the run started from it, and the result is valid later.

        Such a state gives only what is not filtered, and must be dated anew.
        """
        state = initial.only_state if initial and scheme.is_valid_later else None
        first = self.filtered.window[0]
        if state is None or not (state.is_dated and first.is_dated):
            return None
        is_first = abs(state.instant - first.instant) < self.filtered.weights.dt / 2
        is_valid_time = abs(state.instant - self.instant) <= state.header.time.quantum + TIME_SLACK
        if not is_first or is_valid_time or initial is None:
            return None
        return initial.at(first, first.instant, "the window begins at")

    def scheme_result(self, scheme: Scheme, side_states: Mapping[str, State]) -> Expression:
        """Return the scheme's result F(X), given that this is the window of its last stage.

        `side_states` are the other states in its formula, under the names that they have there.
        """

        def expression_for(name: StateName) -> Expression:
            if isinstance(name, Snapshot):
                return Stored(self.nearest)  # This is D₊, the centre of the diabatic window
            return self.filtered if name == scheme.stages[-1].name else Stored(side_states[name])

        return formulas.scheme_result(scheme, expression_for)

    def unfiltered(self, flag: str) -> State:
        """Return the state at the valid time itself, or else ask for one with the option `flag`."""
        if abs(self.nearest.instant - self.instant) > 1e-3:
            raise DfiError(
                "The quick-start filter is valid at "
                f"{format_time(self.nearest.header, self.instant)}, "
                "between two steps, so the run has no unfiltered state there. "
                f"Give one with {flag}, "
                "or use a centred filter."
            )
        return self.nearest


def stage_weights(settings: Settings, stage: Stage) -> Weights:
    """Return the weights of a stage's window, and warn if they filter only weakly."""
    weights = weights_for(settings, stage.sampling)
    if settings.enabled:
        warn_if_weak(settings, weights)
    return weights


def find_window(
    inputs: Inputs,
    series: Series,
    settings: Settings,
    stage: Stage,
    weights: Weights,
    at: str | None,
    side_inputs: Collection[SideInput],
    initial: SideInput | None,
) -> Window:
    """Return the window of `series` that the `weights` of a stage are to filter.

    It is valid at the time `at` that the user typed, or else at that of a side input which holds
    one state. Under NEDFI=6 the one among them that is `initial` may also be the window's first
    state. The window's fields are chosen, and its states are checked to be alike and of one run.
    """
    finder = window_finder(in_direction_of(stage, series), settings, stage)
    series = finder.series
    scheme = scheme_for(settings)
    usual_instant = wanted_instant(settings, series.first) if stage == scheme.stage() else None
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
    warn_of_unused(series, finder.size)
    moments = series.moments[start : start + finder.size]
    if len(stage.window) == 1:
        moments = runs.of_one_run(moments)
    centre = nearest_position(weights)
    middle = moments[centre][0]
    when = format_time(middle.header, middle.instant) if middle.is_dated else ""
    side_headers = [side.series.first.header for side in side_inputs]
    fields = select_fields(headers_in(moments, centre), inputs.options, side_headers, when=when)
    for start_file in (header for header in side_headers if header.start_file_of):
        fields = in_start_file(start_file, fields, inputs.options)
    states = checked_states(moments, middle, fields)
    return Window(Filtered(states, weights), fields, valid_instant(series, start, weights))


def in_direction_of(stage: Stage, series: Series) -> Series:
    """Return a series without what is left in it of a leg that went the other way."""
    if len(stage.window) != 1:
        return series
    return runs.in_direction(series, is_backward=stage.window[0].dt < 0)


def starts_in_one_run(finder: WindowFinder, stage: Stage) -> list[int]:
    """Return the first index of each window that fits, but not of one that mixes two runs."""
    moments = finder.series.moments
    known = runs.runs_among(state for moment in moments for state in moment)
    if len(stage.window) != 1 or len(known) < 2:
        return finder.all_starts()
    return [i for i in finder.all_starts() if runs.covering_runs(moments[i : i + finder.size])]


def refuse_first_window(finder: WindowFinder) -> None:
    """Raise the reason why the first window of a series will not do, if none will."""
    first = next(iter(finder.all_starts()), None)
    if first is None:
        first = finder.starting_at(float(finder.series.instants[0]))
    runs.of_one_run(finder.series.moments[first : first + finder.size])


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


def window_finder(series: Series, settings: Settings, stage: Stage) -> WindowFinder:
    """Return a finder of a stage's windows in `series`, whose refusals name the keys to change."""
    step_key, count_key = ("RTDFIA", "NSTDFIA") if stage.adiabatic else ("RTDFI", "NSTDFI")
    step, half_steps = stage.sampling
    steps_are_equal = settings.runs_backward and settings.backward_step == settings.forward.step

    def step_advice(data_step: float) -> str:
        keys = ("RTDFI", "RTDFIA") if steps_are_equal else (step_key,)
        fix = " ".join(f"--set {key}={number(data_step)}" for key in keys)
        origin = settings.origins[step_key]
        return f"{step_key} is {number(step)} s ({origin}). To use the data's step: {fix}"

    is_from_data = settings.is_step_from_data and step == settings.forward.step
    size_advice = f" {count_key} is {half_steps} ({settings.origins[count_key]})."
    return WindowFinder(
        series.spaced(step),
        step,
        stage.sampling.size,
        None if is_from_data else step_advice,
        size_advice,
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
    if not series.first.is_dated:
        raise DfiError(
            f"The window is {finder.size} states long, but {series.label} hold "
            f"{len(series.instants)}.{finder.size_advice} Give just the files of one window."
        )
    times = [series.format(valid_instant(series, start, weights)) for start in starts]
    raise DfiError(
        f"{series.label}: {len(series.instants)} states are more than one window of {finder.size}. "
        f"Choose the valid time with --at. Possible times: {listing(times)}."
    )


def valid_instant(series: Series, start: int, weights: Weights) -> float:
    """Return the time at which the window that begins at the index `start` is valid."""
    if is_centred(weights):
        return float(series.instants[start + nearest_position(weights)])
    return float(series.instants[start]) + weights.valid_offset


def headers_in(moments: Sequence[Sequence[State]], centre: int) -> list[Header]:
    """Return the distinct headers of a window's states, with those at the index `centre` first."""
    ordered = [moments[centre], *moments]
    return list(dict.fromkeys(state.header for moment in ordered for state in moment))


def checked_states(
    moments: Sequence[Sequence[State]], reference: State, fields: Sequence[str]
) -> list[State]:
    """Return one state for each moment, having checked that its `fields` are like `reference`'s.

    A moment holds all the states that the files have for one time.
    """
    check_alike(reference, (state for moment in moments for state in moment), fields)
    return [single_state(moment, fields) for moment in moments]
