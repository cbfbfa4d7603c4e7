"""`dfitool jc`: the penalty of a stored trajectory of increments, and its gradient."""

import functools
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from dfitool import progress
from dfitool.diagnostics.history import History
from dfitool.diagnostics.penalty import SubWindows, sub_windows, variable_factors
from dfitool.errors import DfiError
from dfitool.operations.inputs import Inputs, settings_for
from dfitool.operations.provenance import SETTINGS_ATTRIBUTE, settings_text
from dfitool.operations.selection import select_fields
from dfitool.operations.trajectory import KINDS
from dfitool.operations.window import checked_states, headers_in, warn_of_unused, window_finder
from dfitool.schemes.catalogue import Stage
from dfitool.storage import atomic
from dfitool.storage.blueprint import Blueprint, Record
from dfitool.storage.encoding import RANGE_ATTRIBUTES
from dfitool.storage.handles import Handles
from dfitool.storage.header import KIND_ATTRIBUTE
from dfitool.storage.output import OutputFile
from dfitool.storage.paths import Files, PathLike


def penalty(
    inputs: Inputs, files: Files, norms: Mapping[str, float], parts: int, gradient: PathLike | None
) -> dict[str, Any]:
    """The report that ``--json`` prints."""
    headers, options = inputs.headers(files, KINDS), inputs.options
    settings = settings_for(inputs, headers, default_scheme=6)
    series, step = inputs.series(headers, settings.forward.step), settings.forward.step
    finder = window_finder(series, settings, Stage("jc", (), (), settings.forward, adiabatic=False))
    finder.check_step(series.instants)
    windows = sub_windows(settings, round(float(np.ptp(series.instants)) / step) + 1, parts)
    # Steps are counted from the first state, so a gap matters anywhere up to the last one used.
    used = windows.starts[-1] + len(windows.weights)
    replace(finder, size=used).starting_at(series.first.instant)
    moments = series.moments if gradient else series.moments[:used]
    fields = select_fields(headers_in(moments, 0), options, fate="left out")
    warn_of_unused(series, used)
    states = checked_states(moments, series.first, fields)
    factors = variable_factors(fields, settings, inputs.configuration, norms)

    with ExitStack() as stack:
        handles = stack.enter_context(Handles())
        histories = [History(states, name, handles) for name in fields]
        file = None
        if gradient is not None:
            atomic.check_target(gradient, options.overwrite, inputs.paths)
            (partial,) = stack.enter_context(
                atomic.replacing(gradient, overwrite=options.overwrite)
            )
            blueprint = Blueprint(
                [Record(state) for state in states],
                dict.fromkeys(fields, states[0]),
                omitted=set(filter(states[0].header.varies, states[0].header.variables)).difference(
                    fields
                ),
                dropped_attributes=dict.fromkeys(
                    fields, ("units", "standard_name", "flag_", *RANGE_ATTRIBUTES)
                ),
                attributes={
                    KIND_ATTRIBUTE: "gradient",
                    SETTINGS_ATTRIBUTE: settings_text(settings),
                },
                history=options.history,
            )
            tiles = {history.name: history.level_shape for history in histories}
            file = stack.enter_context(OutputFile(partial, gradient, blueprint, tiles))
        advance = stack.enter_context(progress.track("Computing Jc", len(fields)))
        shares = {}
        for history in histories:
            shares[history.name] = _one_variable(history, windows, factors[history.name], file)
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
    history: History, windows: SubWindows, factor: float, file: OutputFile | None
) -> float:
    total = 0.0
    for level in history.levels():
        departures = windows.departures(functools.partial(history.level, level=level))
        forcings = [
            np.asarray(factor * history.geometry.present_weights(d) * d) for d in departures
        ]
        squares = sum(history.geometry.mean_square(d) for d in departures)
        if not np.isfinite(squares):
            raise DfiError(
                f"{history.name} is missing on a whole level, so Jc is unknown. "
                "Leave it out with -x."
            )
        total += 0.5 * factor * squares
        if file is not None:
            encoder = file.encoder(history.name)
            for step in range(len(history)):
                file.write(
                    encoder.encode(history.as_stored(windows.adjoint(forcings, step)), step, level)
                )
    return total
