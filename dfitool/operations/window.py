"""One window of one stage, found, checked and ready to be filtered."""

from collections.abc import Sequence

from dfitool.classes import plain_class
from dfitool.config.settings import Settings
from dfitool.engine.expressions import Filtered
from dfitool.errors import DfiError
from dfitool.filters.weights import Weights
from dfitool.operations.inputs import (
    Inputs,
    checked_states,
    choose_window,
    headers_in,
    is_centred,
    nearest_position,
    valid_instant,
    window_finder,
)
from dfitool.operations.selection import select_fields
from dfitool.schemes.catalogue import Stage
from dfitool.storage.blueprint import Record
from dfitool.storage.header import Header
from dfitool.storage.series import State, format_time


@plain_class
class StageWindow:
    filtered: Filtered
    fields: Sequence[str]
    instant: float  # the valid time

    @property
    def nearest(self) -> State:
        """The state at the valid time, or the closest if that falls between two."""
        return self.filtered.window[nearest_position(self.filtered.weights)]

    @property
    def record(self) -> Record:
        return Record(self.nearest, None if is_centred(self.filtered.weights) else self.instant)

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


def find_window(
    inputs: Inputs,
    headers: Sequence[Header],
    settings: Settings,
    stage: Stage,
    weights: Weights,
    *,
    at: str | None,
    anchor: State | None,
    companions: Sequence[Header] = (),
) -> StageWindow:
    """`anchor` is a state that fixes the valid time. `companions` are the other files given."""
    series = inputs.series(headers, stage.sampling.step)
    finder = window_finder(series, settings, stage)
    start = choose_window(finder, weights, at, anchor, take_first=settings.scheme == 6)
    moments, centre = series.moments[start : start + finder.size], nearest_position(weights)
    fields = select_fields(headers_in(moments, centre), inputs.options, companions)
    states = checked_states(moments, moments[centre][0], fields)
    return StageWindow(Filtered(states, weights), fields, valid_instant(series, start, weights))
