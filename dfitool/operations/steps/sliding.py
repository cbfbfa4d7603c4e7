"""`dfitool filter --running` writes the plain filtered state wherever the window fits."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from dfitool.config.settings import Settings
from dfitool.engine.expressions import Formula, Sliding, Stored
from dfitool.files.paths import PathLike
from dfitool.filters.weights import Weights, is_centred, nearest_position
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.options import Result
from dfitool.operations.steps.output_plan import request_for
from dfitool.operations.steps.selection import select_fields
from dfitool.operations.steps.window import checked_states, headers_in
from dfitool.operations.steps.window_search import (
    refuse_first_window,
    starts_in_one_run,
    valid_instant,
    window_finder,
)
from dfitool.operations.steps.writing import write_sums
from dfitool.schemes.catalogue import Stage
from dfitool.states import runs
from dfitool.states.output import OutputTime
from dfitool.states.series import Series
from dfitool.states.window_finder import WindowFinder

log = logging.getLogger(__name__)


def filter_sliding(
    inputs: Inputs,
    series: Series,
    output: PathLike,
    settings: Settings,
    stage: Stage,
    weights: Weights,
) -> Result:
    """Filter every window of `series` with the `weights`, and write the results as one series.

    Neither the scheme's formula nor LBIAS or LINCR is applied.
    """
    inputs.check_targets(output)
    finder = _without_states_between(window_finder(series, settings, stage))
    series = finder.series
    if not (starts := starts_in_one_run(finder, stage)):
        refuse_first_window(finder)
    if settings.write_bias or settings.subtract_bias:
        log.info("--running gives plain filtered states: LBIAS and LINCR do not apply.")
    fitting = len(finder.all_starts())
    if mixed := fitting - len(starts):
        log.warning("%s holds several runs: %d windows are left out.", series.label, mixed)
    if skipped := len(series.instants) - finder.size + 1 - fitting:
        log.warning("%s has gaps or uneven steps: %d windows are left out.", series.label, skipped)

    spans = _spans(finder, stage, starts)
    centre = nearest_position(weights)
    moments = [moment for span in spans for moment in span]
    fields = select_fields(headers_in(moments, centre), inputs.options)
    checked = iter(checked_states(moments, moments[centre][0], fields))
    states_by_span = [list(islice(checked, len(span))) for span in spans]
    centres = [
        states[first + centre]
        for states in states_by_span
        for first in range(len(states) - finder.size + 1)
    ]

    if settings.enabled and not is_centred(weights):
        times = list(map(OutputTime, centres, _instants_between_steps(series, starts, weights)))
    else:
        times = list(map(OutputTime, centres))
    formula: Formula = Sliding(states_by_span, weights)
    if not settings.enabled:
        log.warning("LDFI is off, so the output holds the unfiltered states.")
        formula = [Stored(time.state) for time in times]
    request = request_for(output, times, fields, inputs.options, is_series=True)
    return write_sums({request: formula}, settings, inputs.options)


def _without_states_between(finder: WindowFinder) -> WindowFinder:
    """Return a finder in only the states that ``--every`` takes, counted from the first."""
    if finder.every == 1:
        return finder
    series = finder.series
    finder.check_step(series.instants)
    steps = np.round((series.instants - series.instants[0]) * finder.every / finder.step)
    taken = np.flatnonzero(steps % finder.every == 0)
    moments = [series.moments[index] for index in taken.tolist()]
    thinned = replace(series, moments=moments, instants=series.instants[taken])
    return replace(finder, series=thinned, every=1)


def _spans(finder: WindowFinder, stage: Stage, starts: Sequence[int]) -> list[runs.Moments]:
    """Return the moments that each unbroken row of windows covers, within one run of the model.

    The windows begin at the rising indices `starts`.
    """
    moments = finder.series.moments
    must_part_runs = stage.is_one_run and runs.has_several(moments)
    spans: list[range] = []
    earlier_runs = None
    for start in starts:
        stop = start + finder.size
        covering = runs.covering_runs(moments[start:stop]) if must_part_runs else None
        if spans and spans[-1].stop == stop - 1 and covering == earlier_runs:
            spans[-1] = range(spans[-1].start, stop)
        else:
            spans.append(range(start, stop))
        earlier_runs = covering
    covered = [moments[span.start : span.stop] for span in spans]
    return [runs.of_one_run(span) if must_part_runs else span for span in covered]


def _instants_between_steps(series: Series, starts: Sequence[int], weights: Weights) -> list[float]:
    """Return the valid time of the window at each of `starts`, for a filter that is not centred."""
    first_valid = valid_instant(series, starts[0], weights)
    instants = []
    for start in starts:
        elapsed = series.instants[start] - series.instants[starts[0]]
        # Whole steps are counted, or the rounding of stored times would make the series uneven.
        in_whole_steps = round(elapsed / weights.dt) * weights.dt
        if abs(in_whole_steps - elapsed) <= series.quantum:
            elapsed = in_whole_steps
        instants.append(first_valid + float(elapsed))
    return instants
