"""`dfitool filter --running`: the plain filtered state wherever the window fits."""

import itertools
import logging
from collections.abc import Sequence

from dfitool.config.settings import Settings
from dfitool.engine.expressions import Expression, Stored
from dfitool.engine.fields import Sliding
from dfitool.filters.weights import Weights, is_centred, nearest_position
from dfitool.operations.delivery import Order, deliver
from dfitool.operations.inputs import Inputs
from dfitool.operations.options import Result
from dfitool.operations.selection import clipped_fields, select_fields, selective_fields
from dfitool.operations.window import checked_states, headers_in, valid_instant, window_finder
from dfitool.schemes.catalogue import Stage
from dfitool.storage.blueprint import Record
from dfitool.storage.header import Header
from dfitool.storage.paths import PathLike

log = logging.getLogger(__name__)


def filter_running(
    inputs: Inputs,
    headers: Sequence[Header],
    output: PathLike,
    settings: Settings,
    stage: Stage,
    weights: Weights,
) -> Result:
    series = inputs.series(headers, stage.sampling.step)
    finder = window_finder(series, settings, stage)
    starts = finder.all_starts() or [finder.starting_at(float(series.instants[0]))]
    if settings.write_bias or settings.subtract_bias:
        log.info("--running gives plain filtered states: LBIAS and LINCR do not apply.")
    if skipped := len(series.instants) - finder.size + 1 - len(starts):
        log.warning("%s has gaps or uneven steps: %d windows are left out.", series.label, skipped)

    runs = [
        list(run) for _, run in itertools.groupby(enumerate(starts), lambda pair: pair[1] - pair[0])
    ]
    spans = [range(run[0][1], run[-1][1] + finder.size) for run in runs]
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

    records = [Record(states[i + centre], moved_instant(i) if is_moved else None) for i in starts]
    recipe: Sliding | list[Expression] = Sliding(
        [[states[i] for i in span] for span in spans], weights
    )
    if not settings.enabled:
        log.warning("LDFI is off, so the output holds the unfiltered states.")
        recipe = [Stored(record.state) for record in records]
    base = records[0].state
    clipped = clipped_fields(base.header, fields, inputs.options)
    order = Order(output, records, recipe, dict.fromkeys(fields, base), clipped=clipped)
    return deliver([order], settings, inputs.options, selective_fields(base, fields, settings))
