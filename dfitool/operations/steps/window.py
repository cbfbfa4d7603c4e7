"""One window of one stage, found, checked and ready to be filtered."""

import logging
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress

from dfitool.common.plain_class import plain_class
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Filtered, Stored
from dfitool.errors import DfiError, listing, number
from dfitool.filters.weights import Weights, is_centred, nearest_position, warn_if_weak, weights_for
from dfitool.operations.steps.inputs import Inputs, SideInput
from dfitool.operations.steps.selection import select_fields
from dfitool.operations.steps.start_file import in_start_file, wanted_instant
from dfitool.schemes import formulas
from dfitool.schemes.catalogue import Scheme, Snapshot, Stage, StateName, scheme_for
from dfitool.states.header import Header
from dfitool.states.likeness import check_alike
from dfitool.states.output import OutputTime
from dfitool.states.repeats import single_state
from dfitool.states.series import Series, State, check_calendars, format_time
from dfitool.states.window_finder import WindowFinder

log = logging.getLogger(__name__)

_TYPED_TIME_SLACK = 0.99  # a time on the command line may leave out the fraction of a second


@plain_class
class Window:
    filtered: Filtered
    fields: Sequence[str]
    instant: float  # the valid time

    @property
    def nearest(self) -> State:
        """The state at the valid time, or the closest if that falls between two."""
        return self.filtered.window[nearest_position(self.filtered.weights)]

    @property
    def record(self) -> OutputTime:
        return OutputTime(self.nearest, None if is_centred(self.filtered.weights) else self.instant)

    def scheme_result(self, scheme: Scheme, others: Mapping[str, State]) -> Expression:
        """F(X), if this is the last stage's window. `others` are the states that it names."""

        def state(name: StateName) -> Expression:
            if isinstance(name, Snapshot):
                return Stored(self.nearest)  # D₊, the centre of the diabatic window
            return self.filtered if name == scheme.stages[-1].name else Stored(others[name])

        return formulas.scheme_result(scheme, state)

    def unfiltered(self, flag: str) -> State:
        """The state at the valid time itself."""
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
    extras: Collection[SideInput],
) -> Window:
    """An extra file that holds one state fixes the valid time."""
    finder = window_finder(series, settings, stage)
    series, companions = finder.series, [extra.series.first.header for extra in extras]
    anchor = next(filter(None, (extra.only_state for extra in extras)), None)
    is_last = stage == scheme_for(settings).stage()
    usual = wanted_instant(settings, series.first) if is_last else None
    start = choose_window(
        finder, weights, at, anchor, usual, take_first=scheme_for(settings).is_valid_later
    )
    warn_of_unused(series, finder.size)
    moments, centre = series.moments[start : start + finder.size], nearest_position(weights)
    headers, middle = headers_in(moments, centre), moments[centre][0]
    when = format_time(middle.header, middle.instant) if middle.is_dated else ""
    fields = select_fields(headers, inputs.options, companions, when=when)
    for start_file in (header for header in companions if header.start_file_of):
        fields = in_start_file(start_file, fields, inputs.options)
    states = checked_states(moments, middle, fields)
    return Window(Filtered(states, weights), fields, valid_instant(series, start, weights))


def warn_of_unused(series: Series, used: int) -> None:
    """Without times, more files than are needed may well be tiles or members, and no series."""
    if not series.first.is_dated and used < len(series.instants):
        log.warning(
            "--in-order: only the first %d of the %d states in %s are used, up to %s.",
            *(used, len(series.instants), series.label, series.moments[used - 1][0]),
        )


def window_finder(series: Series, settings: Settings, stage: Stage) -> WindowFinder:
    step_key, count_key = ("RTDFIA", "NSTDFIA") if stage.adiabatic else ("RTDFI", "NSTDFI")
    step, half_steps = stage.sampling
    both = settings.runs_backward and settings.backward_step == settings.forward.step

    def step_advice(data_step: float) -> str:
        keys = ("RTDFI", "RTDFIA") if both else (step_key,)
        fix = " ".join(f"--set {key}={number(data_step)}" for key in keys)
        origin = settings.origins[step_key]
        return f"{step_key} is {number(step)} s ({origin}). To use the data's step: {fix}"

    from_data = settings.is_step_from_data and step == settings.forward.step
    size_advice = f" {count_key} is {half_steps} ({settings.origins[count_key]})."
    return WindowFinder(
        series.spaced(step),
        step,
        stage.sampling.size,
        None if from_data else step_advice,
        size_advice,
    )


def choose_window(
    finder: WindowFinder,
    weights: Weights,
    at: str | None,
    anchor: State | None,
    usual: float | None,
    take_first: bool,
) -> int:
    """The window valid at `at`, or at the time of `anchor`, or at `usual`; else the only one."""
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
            raise DfiError(f"{error}\nThe result must be valid at the time of {anchor}.") from None
    if usual is not None:
        with suppress(DfiError):
            return finder.starting_at(usual - weights.valid_offset, _TYPED_TIME_SLACK)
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
    if is_centred(weights):
        return float(series.instants[start + nearest_position(weights)])
    return float(series.instants[start]) + weights.valid_offset


def headers_in(moments: Sequence[Sequence[State]], centre: int) -> list[Header]:
    """Those of a window, its centre's first."""
    ordered = [moments[centre], *moments]
    return list(dict.fromkeys(state.header for moment in ordered for state in moment))


def checked_states(
    moments: Sequence[Sequence[State]], reference: State, fields: Sequence[str]
) -> list[State]:
    """One state for each moment, all alike."""
    check_alike(reference, (state for moment in moments for state in moment), fields)
    return [single_state(moment, fields) for moment in moments]
