"""`dfitool inspect` reports what `filter` would see in some files. It writes nothing."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dfitool.config.configuration import Configuration
from dfitool.config.settings import Settings
from dfitool.errors import DfiError
from dfitool.files.paths import Files
from dfitool.filters.weights import weights_for
from dfitool.kernel.weighted_sum import kernel_in_use
from dfitool.operations.steps.inputs import Inputs, headers_of, settings_for
from dfitool.operations.steps.selection import (
    asked_fields,
    check_none_lacking,
    selective_fields,
)
from dfitool.operations.steps.window import checked_states, headers_in
from dfitool.operations.steps.window_search import (
    refuse_first_window,
    starts_in_one_run,
    valid_instant,
    window_finder,
)
from dfitool.schemes.catalogue import scheme_for
from dfitool.spectral.sphere import Sphere
from dfitool.states import runs
from dfitool.states.header import Header
from dfitool.states.layouts import spectral_field
from dfitool.states.roles import Use
from dfitool.states.series import Series, State, check_kind, ordered_series
from dfitool.states.variables import Variable
from dfitool.states.window_finder import usual_spacing


class _Problems:
    """This collects what `filter` would refuse, so that the inspection can go on."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Note a refusal that ends the block, and do not raise it."""
        try:
            yield
        except DfiError as refusal:
            self.messages.append(str(refusal))


def inspect(inputs: Inputs, files: Files) -> dict[str, Any]:
    """Return the report on `files` that ``--json`` prints.

    Whatever `filter` would refuse is listed among the report's problems.
    """
    headers = inputs.with_roles(headers_of(files, inputs.options.time_variable))
    problems = _Problems()
    with problems.noted():
        check_kind(headers, ("state",))
    series = None
    with problems.noted():
        series = inputs.series_of(headers)
    settings = window = None
    if series and inputs.configuration not in (None, Configuration()):
        settings = settings_for(inputs, series)
    centre = series.moments[len(series.moments) // 2][0] if series else State(headers[0], 0, 0.0)
    fields, excluded = asked_fields([centre.header, *headers], inputs.options)
    if not fields:
        problems.messages.append("There is nothing to filter.")
    with problems.noted():
        if not inputs.options.variables:
            _check_centre_has_fields(series, headers, centre, excluded)
        for moments in runs.by_run((series or ordered_series(headers)).moments):
            checked_states(moments, centre, fields)
    if series and settings:
        window = _window(series, settings, problems)
    with problems.noted():
        selective_fields(centre, fields, settings, inputs.options)

    variables = {}
    for name in centre.header.variables:
        variables[name] = _variable(centre.header, name, fields, excluded, settings)
        with problems.noted():
            variables[name]["layout"] = _layout(centre, name)
    return {
        "files": _files(headers),
        "format": ", ".join(dict.fromkeys(header.format for header in headers)),
        **_times(series),
        "window": window,
        "variables": variables,
        "kernel": kernel_in_use(),
        "problems": list(dict.fromkeys(problems.messages)),
    }


def _check_centre_has_fields(
    series: Series | None, headers: Sequence[Header], centre: State, excluded: Sequence[str]
) -> None:
    """Refuse a field that the middle state lacks. Headers that make no series have no middle."""
    if series is None:
        check_none_lacking(headers, (), excluded, "")
        return
    when = series.format(centre.instant) if centre.is_dated else ""
    check_none_lacking(headers_in(series.moments, len(series.moments) // 2), (), excluded, when)


def _files(headers: Sequence[Header]) -> list[dict[str, Any]]:
    """Describe each file: its path, format and kind, and how many states it holds."""
    files: dict[Path, dict[str, Any]] = {}
    for header in headers:
        for path in header.stamps:
            about = {"path": str(path), "format": header.format, "kind": header.kind, "states": 0}
            files.setdefault(path, about)["states"] += header.records
    return list(files.values())


def _times(series: Series | None) -> dict[str, Any]:
    """Describe the calendar, times, usual step and gaps of a series, if it tells time."""
    if series is None or not series.first.is_dated:
        return {"calendar": None, "times": [], "step": None, "gaps": []}
    instants = series.instants
    spacing = usual_spacing(instants, series.quantum)
    steps = np.diff(instants) / spacing.step if spacing else np.empty(0)
    return {
        "calendar": series.calendar,
        "times": list(map(series.format, instants)),
        "step": spacing.step if spacing else None,
        "gaps": [
            {
                "after": series.format(instants[index]),
                "before": series.format(instants[index + 1]),
                "missing": round(steps[index]) - 1,
            }
            for index in np.flatnonzero(steps > 1.5)
        ],
    }


def _window(series: Series, settings: Settings, problems: _Problems) -> dict[str, Any]:
    """Describe the last stage's window and the times at which it fits. Note if it fits nowhere."""
    stage = scheme_for(settings).stage()
    finder = window_finder(series, settings, stage)
    weights = weights_for(settings, stage.sampling)
    series = finder.series
    starts = starts_in_one_run(finder, stage)
    if not starts:
        with problems.noted():
            refuse_first_window(finder)
    valid_times = []
    if series.first.is_dated:
        valid_times = [series.format(valid_instant(series, start, weights)) for start in starts]
    return {"states": finder.size, "step": finder.step, "valid_times": valid_times}


def _variable(
    header: Header,
    name: str,
    fields: Sequence[str],
    excluded: Sequence[str],
    settings: Settings | None,
) -> dict[str, Any]:
    """Describe one variable, and say whether and why it would be filtered."""
    role = header.roles[name]
    is_filtered = name in fields
    reason = role.reason
    if is_filtered and settings and not settings.enabled:
        is_filtered = False
        reason += ", but LDFI is off"
    elif is_filtered and role.use is not Use.FIELD:
        reason += ", but is named in -v"
    elif not is_filtered and role.use is Use.FIELD:
        reason = "is named in -x" if name in excluded else "is not named in -v"
    return {
        "dimensions": list(header.state_dimensions(name)),
        "shape": list(header.state_shape(name)),
        "type": _type_name(header.variables[name]),
        "layout": None,
        "filtered": is_filtered,
        "reason": reason,
    }


def _type_name(variable: Variable) -> str:
    if variable.is_text:
        name = "text"
    elif variable.is_complex:
        name = "complex"
    else:
        name = variable.dtype.name
    return f"packed {name}" if variable.is_packed else name


def _layout(state: State, name: str) -> str:
    """Return how a variable lies in space: on grid points, as coefficients, or as neither."""
    if (layout := spectral_field(state, name)) is None:
        is_field = state.header.is_data(name) and state.header.variables[name].is_numeric
        return "grid-point" if is_field and state.header.state_shape(name) else "plain"
    basis = layout.basis
    if isinstance(basis, Sphere):
        return f"spectral T{basis.truncation}"
    return f"bifourier {basis.m.max()}x{basis.n.max()}"
