"""Tendencies, series at points and the balance ratio, with a line for each run."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dfitool.cli.plots.figure import line_style, literal, panels, plain_log_ticks
from dfitool.errors import DfiError

_MOST_PANELS = 60


class _Panel(NamedTuple):
    title: str
    units: str
    is_tendency: bool


def draw(report: dict[str, Any], target: str, overwrite: bool) -> None:
    lines: dict[_Panel, list[tuple[int, list[float | None]]]] = {}
    for index, run in enumerate(report["runs"]):
        for panel, values in _curves(run):
            if any(value is not None for value in values):
                lines.setdefault(panel, []).append((index, values))
    for panel, curves in list(lines.items()):
        tops = [max(value or 0 for value in values) for _, values in curves]
        quiet = [curve for curve, top in zip(curves, tops, strict=True) if top <= 3 * min(tops)]
        if panel.is_tendency and 1 < len(quiet) < len(curves):
            lines[panel._replace(title=f"{panel.title}: the quiet runs")] = quiet
    if not lines:
        raise DfiError("All values are missing, so there is nothing to draw.")
    if len(lines) > _MOST_PANELS:
        raise DfiError(f"The plot would have {len(lines)} panels. Choose a few variables with -v.")
    columns = min(2, len(lines))
    with panels(target, overwrite, -(-len(lines) // columns), columns) as grid:
        for axes, (panel, curves) in zip(grid.flat, lines.items(), strict=False):
            for index, values in curves:
                run = report["runs"][index]
                hours = (np.arange(len(values)) + 0.5 * panel.is_tendency) * run["step"] / 3600
                axes.plot(
                    hours,
                    np.array(values, dtype=float),
                    label=literal(run["label"]),
                    **line_style(index),
                )
            axes.set(
                title=literal(panel.title),
                xlabel="Time from the first state (h)",
                ylabel=literal(panel.units),
            )
            axes.ticklabel_format(axis="y", useOffset=False)
            known = [value for _, values in curves for value in values if value is not None]
            if panel.is_tendency and 0 < 8 * min(known) < max(known):
                axes.set_yscale("log")  # or the quiet runs would all lie on the axis
                plain_log_ticks(axes.yaxis)
            axes.legend(fontsize="small")
        for unused in grid.flat[len(lines) :]:
            unused.set_visible(False)


def _curves(run: dict[str, Any]) -> Iterator[tuple[_Panel, list[float | None]]]:
    for name, field in run["variables"].items():
        per_hour = f"{field['units']} per hour".strip()
        yield (
            _Panel(f"Mean absolute tendency of {name}", per_hour, True),
            field["mean_abs_tendency"],
        )
        yield _Panel(f"RMS tendency of {name}", per_hour, True), field["rms_tendency"]
        for point in field["points"]:
            yield _Panel(f"{name} at {point['label']}", field["units"], False), point["values"]
    if "balance" in run:
        yield _Panel("Balance ratio Br", "%", False), run["balance"]["ratio"]
