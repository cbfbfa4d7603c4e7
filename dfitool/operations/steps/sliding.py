"""`dfitool filter --running`: the plain filtered state wherever the window fits."""

import itertools
import logging

from dfitool.config.settings import Settings
from dfitool.engine.expressions import Formula, Sliding, Stored
from dfitool.files.paths import PathLike
from dfitool.filters.weights import Weights, is_centred, nearest_position
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.options import Result
from dfitool.operations.steps.selection import select_fields
from dfitool.operations.steps.window import checked_states, headers_in, valid_instant, window_finder
from dfitool.operations.steps.writing import output_for, write_sums
from dfitool.schemes.catalogue import Stage
from dfitool.states.output import OutputTime
from dfitool.states.series import Series

log = logging.getLogger(__name__)


def filter_sliding(
    inputs: Inputs,
    series: Series,
    output: PathLike,
    settings: Settings,
    stage: Stage,
    weights: Weights,
) -> Result:
    inputs.check_targets(output)
    finder = window_finder(series, settings, stage)
    series = finder.series
    starts = finder.all_starts() or [finder.starting_at(float(series.instants[0]))]
    if settings.write_bias or settings.subtract_bias:
        log.info("--running gives plain filtered states: LBIAS and LINCR do not apply.")
    if skipped := len(series.instants) - finder.size + 1 - len(starts):
        log.warning("%s has gaps or uneven steps: %d windows are left out.", series.label, skipped)

    groups = [list(g) for _, g in itertools.groupby(enumerate(starts), lambda p: p[1] - p[0])]
    spans = [range(group[0][1], group[-1][1] + finder.size) for group in groups]
    used = sorted({index for span in spans for index in span})
    moments, centre = [series.moments[index] for index in used], nearest_position(weights)
    fields = select_fields(headers_in(moments, centre), inputs.options)
    states = dict(zip(used, checked_states(moments, moments[centre][0], fields), strict=True))

    is_moved = settings.enabled and not is_centred(weights)
    first_valid = valid_instant(series, starts[0], weights)

    def moved_instant(start: int) -> float:
        """Counted in whole steps, or the rounding of stored times would make the series uneven."""
        elapsed = series.instants[start] - series.instants[starts[0]]
        on_step = round(elapsed / weights.dt) * weights.dt
        return first_valid + float(on_step if abs(on_step - elapsed) <= series.quantum else elapsed)

    records = [
        OutputTime(states[i + centre], moved_instant(i) if is_moved else None) for i in starts
    ]
    formula: Formula = Sliding([[states[i] for i in span] for span in spans], weights)
    if not settings.enabled:
        log.warning("LDFI is off, so the output holds the unfiltered states.")
        formula = [Stored(record.state) for record in records]
    described = output_for(output, records, fields, inputs.options, is_series=True)
    return write_sums({described: formula}, settings, inputs.options)
