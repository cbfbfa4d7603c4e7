"""`dfitool inspect`: what `filter` would see in some files. It writes nothing."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dfitool.config.configuration import Configuration
from dfitool.config.settings import Settings
from dfitool.errors import DfiError
from dfitool.files.paths import Files
from dfitool.filters.weights import Weights, weights_for
from dfitool.kernel.weighted_sum import kernel_in_use
from dfitool.operations.steps.inputs import Inputs, headers_of, settings_for
from dfitool.operations.steps.selection import (
    asked_fields,
    check_none_lacking,
    selective_fields,
)
from dfitool.operations.steps.window import checked_states, headers_in, valid_instant, window_finder
from dfitool.schemes.catalogue import scheme_for
from dfitool.spectral.sphere import Sphere
from dfitool.states.header import Header
from dfitool.states.layouts import spectral_field
from dfitool.states.roles import Use
from dfitool.states.series import Series, State, check_kind, ordered_series
from dfitool.states.window_finder import WindowFinder, usual_spacing


def inspect(inputs: Inputs, files: Files) -> dict[str, Any]:
    """The report that ``--json`` prints. What `filter` would refuse is among its problems."""
    headers = inputs.with_roles(headers_of(files, inputs.options.time_variable))
    problems: list[str] = []

    @contextmanager
    def noting_refusals() -> Iterator[None]:
        try:
            yield
        except DfiError as refusal:
            problems.append(str(refusal))

    series, settings, window = None, None, None
    with noting_refusals():
        check_kind(headers, ("state",))
    with noting_refusals():
        series = inputs.series_of(headers)
    if series and inputs.configuration not in (None, Configuration()):
        settings = settings_for(inputs, series)
    centre = series.moments[len(series.moments) // 2][0] if series else State(headers[0], 0, 0.0)
    fields, excluded = asked_fields([centre.header, *headers], inputs.options)
    if not fields:
        problems.append("There is nothing to filter.")
    with noting_refusals():
        if not inputs.options.variables:
            when = series.format(centre.instant) if series and centre.is_dated else ""
            around = headers_in(series.moments, len(series.moments) // 2) if series else headers
            check_none_lacking(around, (), excluded, when)
        checked_states((series or ordered_series(headers)).moments, centre, fields)
    if series and settings:
        stage = scheme_for(settings).stage()
        finder = window_finder(series, settings, stage)
        window = _window(finder, weights_for(settings, stage.sampling))
        with noting_refusals():
            if not finder.all_starts():
                finder.starting_at(float(finder.series.instants[0]))
    with noting_refusals():
        selective_fields(centre, fields, settings, inputs.options)

    variables = {}
    for name in centre.header.variables:
        variables[name] = _variable(centre.header, name, fields, excluded, settings)
        with noting_refusals():
            variables[name]["layout"] = _layout(centre, name)
    return {
        "files": _files(headers),
        "format": ", ".join(dict.fromkeys(header.format for header in headers)),
        **_times(series),
        "window": window,
        "variables": variables,
        "kernel": kernel_in_use(),
        "problems": list(dict.fromkeys(problems)),
    }


def _files(headers: Sequence[Header]) -> list[dict[str, Any]]:
    files: dict[Path, dict[str, Any]] = {}
    for header in headers:
        for path in header.stamps:
            about = {"path": str(path), "format": header.format, "kind": header.kind, "states": 0}
            files.setdefault(path, about)["states"] += header.records
    return list(files.values())


def _times(series: Series | None) -> dict[str, Any]:
    if series is None or not series.first.is_dated:
        return {"calendar": None, "times": [], "step": None, "gaps": []}
    instants, spacing = series.instants, usual_spacing(series.instants, series.quantum)
    steps = np.diff(instants) / spacing.step if spacing else np.empty(0)
    return {
        "calendar": series.calendar,
        "times": list(map(series.format, instants)),
        "step": spacing and spacing.step,
        "gaps": [
            {
                "after": series.format(instants[index]),
                "before": series.format(instants[index + 1]),
                "missing": round(steps[index]) - 1,
            }
            for index in np.flatnonzero(steps > 1.5)
        ],
    }


def _window(finder: WindowFinder, weights: Weights) -> dict[str, Any]:
    series, starts = finder.series, finder.all_starts()
    valid = [valid_instant(series, start, weights) for start in starts if series.first.is_dated]
    return {
        "states": finder.size,
        "step": finder.step,
        "valid_times": list(map(series.format, valid)),
    }


def _variable(
    header: Header,
    name: str,
    fields: Sequence[str],
    excluded: Sequence[str],
    settings: Settings | None,
) -> dict[str, Any]:
    variable, role = header.variables[name], header.roles[name]
    is_filtered, reason = name in fields, role.reason
    if is_filtered and settings and not settings.enabled:
        is_filtered, reason = False, f"{reason}, but LDFI is off"
    elif is_filtered and role.use is not Use.FIELD:
        reason += ", but is named in -v"
    elif not is_filtered and role.use is Use.FIELD:
        reason = "is named in -x" if name in excluded else "is not named in -v"
    kind = "text" if variable.is_text else "complex" if variable.is_complex else variable.dtype.name
    return {
        "dimensions": list(header.state_dimensions(name)),
        "shape": list(header.state_shape(name)),
        "type": f"packed {kind}" if variable.is_packed else kind,
        "layout": None,
        "filtered": is_filtered,
        "reason": reason,
    }


def _layout(state: State, name: str) -> str:
    if (layout := spectral_field(state, name)) is None:
        is_field = state.header.is_data(name) and state.header.variables[name].is_numeric
        return "grid-point" if is_field and state.header.state_shape(name) else "plain"
    basis = layout.basis
    if isinstance(basis, Sphere):
        return f"spectral T{basis.truncation}"
    return f"bifourier {basis.m.max()}x{basis.n.max()}"
