"""These functions put together one window of one stage, and check that it can be filtered."""

from collections.abc import Collection, Mapping, Sequence

from dfitool.common.plain_class import plain_class
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Filtered, Stored
from dfitool.errors import DfiError
from dfitool.filters.weights import Weights, is_centred, nearest_position, warn_if_weak, weights_for
from dfitool.operations.steps.inputs import TIME_SLACK, Inputs, SideInput
from dfitool.operations.steps.selection import select_fields
from dfitool.operations.steps.start_file import in_start_file
from dfitool.operations.steps.window_search import (
    valid_instant,
    warn_of_unused,
    window_finder,
    window_start,
)
from dfitool.schemes import formulas
from dfitool.schemes.catalogue import Scheme, Snapshot, Stage, StateName
from dfitool.states import runs
from dfitool.states.header import Header
from dfitool.states.likeness import check_alike
from dfitool.states.output import OutputTime
from dfitool.states.repeats import single_state
from dfitool.states.series import Series, State, format_time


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
        if initial is None or not scheme.is_valid_later:
            return None
        state = initial.only_state
        first = self.filtered.window[0]
        if state is None or not (state.is_dated and first.is_dated):
            return None
        is_first = abs(state.instant - first.instant) < self.filtered.weights.dt / 2
        is_valid_time = abs(state.instant - self.instant) <= state.header.time.quantum + TIME_SLACK
        if not is_first or is_valid_time:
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

    `at`, `side_inputs` and `initial` fix its time, as `window_start` describes. The window's
    fields are chosen, and its states are checked to be alike and of one run.
    """
    finder = window_finder(series, settings, stage)
    series = finder.series
    start = window_start(finder, settings, stage, weights, at, side_inputs, initial)
    warn_of_unused(series, int(finder.indices(start)[-1]) + 1)
    moments: runs.Moments = finder.moments(start)
    if stage.is_one_run:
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
