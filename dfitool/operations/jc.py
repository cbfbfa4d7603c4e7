"""`dfitool jc`: the penalty of a stored trajectory of increments, and its gradient."""

import functools
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from dfitool.config.keys import FORWARD_ONLY
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.jc import SubWindows, sub_windows, variable_factors
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.files.paths import Files, PathLike
from dfitool.operations.steps.inputs import Inputs, settings_for
from dfitool.operations.steps.provenance import SETTINGS_ATTRIBUTE, settings_text
from dfitool.operations.steps.selection import select_fields
from dfitool.operations.steps.trajectory import KINDS, note_stretching, with_levels
from dfitool.operations.steps.window import (
    checked_states,
    headers_in,
    warn_of_unused,
    window_finder,
)
from dfitool.operations.steps.writing import output_for, writers_for
from dfitool.runtime import progress
from dfitool.schemes.catalogue import Stage
from dfitool.states.format import Writer
from dfitool.states.output import OutputTime
from dfitool.states.roles import Use


def jc(
    inputs: Inputs, files: Files, norms: Mapping[str, float], parts: int, gradient: PathLike | None
) -> dict[str, Any]:
    """The report that ``--json`` prints."""
    series, options = inputs.series(files, KINDS), inputs.options
    settings = settings_for(inputs, series, default_scheme=FORWARD_ONLY)
    finder = window_finder(series, settings, Stage("jc", (), (), settings.forward, adiabatic=False))
    series, step = finder.series, settings.forward.step
    finder.check_step(series.instants)
    windows = sub_windows(settings, round(float(np.ptp(series.instants)) / step) + 1, parts)
    # Steps are counted from the first state, so a gap matters anywhere up to the last one used.
    used = windows.starts[-1] + len(windows.weights)
    replace(finder, size=used).starting_at(series.first.instant)
    moments = series.moments if gradient else series.moments[:used]
    fields = select_fields(headers_in(moments, 0), options, fate="left out")
    warn_of_unused(series, used)
    states = checked_states(moments, series.first, fields)
    note_stretching(series.first.header)
    levels = with_levels(series.first.header, fields, options.variables)
    held = set(series.first.header.names_for(Use.HELD)) - set(levels)  # and named in a warning
    norms = {name: factor for name, factor in norms.items() if name not in held}
    factors = variable_factors(list(levels), settings, inputs.configuration, norms)

    with ExitStack() as stack:
        handles = stack.enter_context(Handles())
        in_time = {name: FieldSeries(states, name, [name], handles) for name in fields}
        file = None
        if gradient is not None:
            inputs.check_targets(gradient)
            output = output_for(
                gradient,
                [OutputTime(state) for state in states],
                fields,
                options,
                kind="gradient",
                is_series=True,
                omitted=set(filter(series.first.header.varies, series.first.header.variables))
                - set(fields),
                attributes={SETTINGS_ATTRIBUTE: settings_text(settings)},
            )
            tiles = {name: field.level_shape for name, field in in_time.items()}
            (file,) = stack.enter_context(writers_for([output], tiles, options.overwrite))
        advance = stack.enter_context(progress.track("Computing Jc", len(fields)))
        shares = dict.fromkeys(levels, 0.0)
        for name, part in ((name, part) for name, parts in levels.items() for part in parts):
            shares[name] += _one_variable(in_time[part], windows, factors[name], file)
            advance(1)
    return {
        "jc": sum(shares.values()),
        "variables": shares,
        "factors": factors,
        "windows": [
            [series.format(states[i].instant) for i in (s, s + len(windows.weights) - 1)]
            for s in windows.starts
        ],
    }


def _one_variable(
    field: FieldSeries, windows: SubWindows, factor: float, file: Writer | None
) -> float:
    total = 0.0
    for level in field.levels():
        departures = windows.departures(functools.partial(field.level, level=level))
        forcings = [np.asarray(factor * field.geometry.present_weights(d) * d) for d in departures]
        squares = sum(field.geometry.mean_square(d) for d in departures)
        if not np.isfinite(squares):
            raise DfiError(
                f"{field.name} is missing on a whole level, so Jc is unknown. Leave it out with -x."
            )
        total += 0.5 * factor * squares
        if file is not None:
            encoder = file.encoder(field.name)
            for step in range(len(field)):
                file.write(
                    encoder.encode(field.as_stored(windows.adjoint(forcings, step)), step, level)
                )
    return total
