"""`dfitool jc` computes the penalty of a stored trajectory of increments, and its gradient."""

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
from dfitool.operations.steps.output_plan import plan_output, request_for
from dfitool.operations.steps.selection import select_fields
from dfitool.operations.steps.trajectory import DIAGNOSED_KINDS, group_levels, warn_if_stretched
from dfitool.operations.steps.window import checked_states, headers_in
from dfitool.operations.steps.window_search import warn_of_unused, window_finder
from dfitool.operations.steps.writing import writers_for
from dfitool.runtime import progress
from dfitool.schemes.catalogue import Stage
from dfitool.states.format import Writer
from dfitool.states.output import OutputTime
from dfitool.states.roles import Use
from dfitool.states.runs import of_one_run


def jc(
    inputs: Inputs,
    files: Files,
    norms: Mapping[str, float],
    window_count: int,
    gradient: PathLike | None,
) -> dict[str, Any]:
    """Compute Jc over `window_count` sub-windows, and return the report that ``--json`` prints.

    `norms` gives some variables a factor in place of their QNORM_ADJUST key. If `gradient` is a
    path, the gradient with respect to every state is written there.
    """
    options = inputs.options
    series = inputs.series(files, DIAGNOSED_KINDS)
    settings = settings_for(inputs, series, default_scheme=FORWARD_ONLY)
    finder = window_finder(series, settings, Stage("jc", (), (), settings.forward, adiabatic=False))
    series = finder.series
    finder.check_step(series.instants)
    state_count = round(float(np.ptp(series.instants)) / settings.forward.step) + 1
    windows = sub_windows(settings, state_count, window_count)
    # Steps are counted from the first state, so a gap matters anywhere up to the last one used.
    used_count = windows.starts[-1] + len(windows.weights)
    replace(finder, size=used_count).starting_at(series.first.instant)
    moments = of_one_run(series.moments if gradient else series.moments[:used_count])
    fields = select_fields(headers_in(moments, 0), options, fate="left out")
    warn_of_unused(series, used_count)
    states = checked_states(moments, moments[0][0], fields)
    warn_if_stretched(series.first.header)
    levels = group_levels(series.first.header, fields, options.variables)
    # A warning has said that these fields are left out, so a factor for one is no error.
    held = set(series.first.header.names_for(Use.HELD)) - set(levels)
    norms = {name: factor for name, factor in norms.items() if name not in held}
    factors = variable_factors(list(levels), settings, inputs.configuration, norms)

    with ExitStack() as stack:
        handles = stack.enter_context(Handles())
        in_time = {name: FieldSeries(states, name, [name], handles) for name in fields}
        file = None
        if gradient is not None:
            inputs.check_targets(gradient)
            header = series.first.header
            request = request_for(
                gradient,
                [OutputTime(state) for state in states],
                fields,
                options,
                kind="gradient",
                is_series=True,
                omitted=set(filter(header.varies, header.variables)) - set(fields),
            )
            output = plan_output(request, settings).output
            tiles = {name: field.level_shape for name, field in in_time.items()}
            (file,) = stack.enter_context(writers_for({output: tiles}, options.overwrite))
        advance = stack.enter_context(progress.track("Computing Jc", len(fields)))
        terms = dict.fromkeys(levels, 0.0)
        for name, variables in levels.items():
            for variable in variables:
                terms[name] += _term_of_variable(in_time[variable], windows, factors[name], file)
                advance(1)

    def time_of(step: int) -> str:
        return series.format(states[step].instant)

    window_steps = len(windows.weights) - 1
    return {
        "jc": sum(terms.values()),
        "variables": terms,
        "factors": factors,
        "windows": [[time_of(start), time_of(start + window_steps)] for start in windows.starts],
    }


def _term_of_variable(
    field: FieldSeries, windows: SubWindows, factor: float, file: Writer | None
) -> float:
    """Return one variable's term of Jc, and write its gradient to `file` if there is one."""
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
                gradient = field.as_stored(windows.adjoint(forcings, step))
                file.write(encoder.encode(gradient, step, level))
    return total
