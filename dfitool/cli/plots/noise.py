"""This module draws tendencies, values at points and the balance ratio, with a line a run."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from dfitool.cli.plots.figure import line_style, literal, panels, plain_log_ticks
from dfitool.errors import DfiError

_MOST_PANELS = 60


class _Panel(NamedTuple):
    """A panel shows one quantity against time."""

    title: str
    units: str
    is_tendency: bool = False


class _Curve(NamedTuple):
    """A curve holds one run's values in a panel, with None for any that is unknown."""

    run_index: int
    values: list[float | None]

    @property
    def highest(self) -> float:
        """Return the largest value, taking any that is unknown as zero."""
        return max(value or 0 for value in self.values)


def draw(report: dict[str, Any], target: str, overwrite: bool) -> None:
    """Draw a panel for each quantity in the report of `noise`, and write them to `target`."""
    curves_in = _curves_by_panel(report["runs"])
    count = len(curves_in)
    if not count:
        raise DfiError("All values are missing, so there is nothing to draw.")
    if count > _MOST_PANELS:
        raise DfiError(f"The plot would have {count} panels. Choose a few variables with -v.")
    columns = min(2, count)
    with panels(target, overwrite, math.ceil(count / columns), columns) as grid:
        for axes, (panel, curves) in zip(grid.flat, curves_in.items(), strict=False):
            _draw_panel(axes, panel, curves, report["runs"])
        for unused in grid.flat[count:]:
            unused.set_visible(False)


def _curves_by_panel(runs: list[dict[str, Any]]) -> dict[_Panel, list[_Curve]]:
    """Sort the runs' curves into panels, and add a close-up where a noisy run dwarfs the others."""
    curves_in: dict[_Panel, list[_Curve]] = {}
    for run_index, run in enumerate(runs):
        for panel, values in _quantities(run):
            if any(value is not None for value in values):
                curves_in.setdefault(panel, []).append(_Curve(run_index, values))
    for panel, curves in list(curves_in.items()):
        lowest_peak = min(curve.highest for curve in curves)
        quiet = [curve for curve in curves if curve.highest <= 3 * lowest_peak]
        if panel.is_tendency and 1 < len(quiet) < len(curves):
            curves_in[panel._replace(title=f"{panel.title}: the quiet runs")] = quiet
    return curves_in


def _quantities(run: dict[str, Any]) -> Iterator[tuple[_Panel, list[float | None]]]:
    """Yield each series of values in a run's report, with the panel that it belongs in."""
    for name, field in run["variables"].items():
        per_hour = f"{field['units']} per hour".strip()
        for measure, key in (("Mean absolute", "mean_abs_tendency"), ("RMS", "rms_tendency")):
            yield _Panel(f"{measure} tendency of {name}", per_hour, is_tendency=True), field[key]
        for point in field["points"]:
            yield _Panel(f"{name} at {point['label']}", field["units"]), point["values"]
    if "balance" in run:
        yield _Panel("Balance ratio Br", "%"), run["balance"]["ratio"]


def _draw_panel(axes: Any, panel: _Panel, curves: list[_Curve], runs: list[dict[str, Any]]) -> None:
    first_step = 0.5 if panel.is_tendency else 0.0  # a tendency lies between two states
    for curve in curves:
        run = runs[curve.run_index]
        hours = (np.arange(len(curve.values)) + first_step) * run["step"] / 3600
        values = np.array(curve.values, dtype=float)
        axes.plot(hours, values, label=literal(run["label"]), **line_style(curve.run_index))
    axes.set(
        title=literal(panel.title),
        xlabel="Time from the first state (h)",
        ylabel=literal(panel.units),
    )
    axes.ticklabel_format(axis="y", useOffset=False)
    known = [value for curve in curves for value in curve.values if value is not None]
    if panel.is_tendency and min(known) > 0 and max(known) > 8 * min(known):
        axes.set_yscale("log")  # or the quiet runs would all lie on the axis
        plain_log_ticks(axes.yaxis)
    axes.legend(fontsize="small")
