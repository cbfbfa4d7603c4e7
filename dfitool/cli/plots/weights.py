"""This module draws the weights, the response, and under RDFIS the cut-off by wavelength."""

import math
from typing import Any

import numpy as np

from dfitool.cli.plots.figure import GREY, line_style, panels, plain_log_ticks
from dfitool.common.arrays import Floats
from dfitool.filters.response import sampled_amplitude
from dfitool.filters.weights import Weights
from dfitool.operations.weights import WeightsReport


def draw(report: WeightsReport, target: str, overwrite: bool) -> None:
    """Draw the filters of `report` in a row of panels, and write them to `target`."""
    painters = [_draw_weights, _draw_responses]
    if report.settings.scale_selective:
        painters.append(_draw_cutoff)
    with panels(target, overwrite, 1, len(painters)) as (row,):
        for panel, paint in zip(row, painters, strict=True):
            paint(panel, report)
            panel.legend(fontsize="small")


def _draw_weights(panel: Any, report: WeightsReport) -> None:
    for index, (direction, weights) in enumerate(report.distinct_filters().items()):
        label = f"{direction}: {len(weights.values)} states, {weights.dt:g} s apart"
        hours = (np.arange(len(weights.values)) * weights.dt - weights.valid_offset) / 3600
        marker = "o" if len(hours) < 100 else None
        panel.plot(
            hours, weights.values, marker=marker, markersize=3, label=label, **line_style(index)
        )
    panel.axhline(0, color=GREY, linewidth=0.8)
    panel.set(
        title=f"Weights ({report.settings.filter_name})",
        xlabel="Time from the valid time (h)",
        ylabel="Weight",
    )


def _draw_responses(panel: Any, report: WeightsReport) -> None:
    """Draw the response of each filter, and that of the whole scheme if it filters twice."""
    stop_band_period = report.settings.stop_band_period
    for index, (direction, weights) in enumerate(report.distinct_filters().items()):
        label = direction if weights.ripple is None else f"{direction}: ripple {weights.ripple:.3g}"
        hours, kept = _response_curve([weights], stop_band_period)
        panel.plot(hours, kept, label=label, **line_style(index))
    if len(passes := report.passes()) > 1:
        hours, kept = _response_curve(passes, stop_band_period)
        panel.plot(hours, kept, label=f"all of NEDFI={report.settings.scheme}", **line_style(2))
    panel.axvline(stop_band_period / 3600, color=GREY, linestyle=":", label="TAUS")
    panel.set(
        title="Response", xlabel="Period (h)", ylabel="Amplitude kept", xscale="log", ylim=(0, None)
    )
    plain_log_ticks(panel.xaxis)


def _response_curve(passes: list[Weights], stop_band_period: float) -> tuple[Floats, Floats]:
    """Return periods in hours, and the amplitude that is kept of each after all of `passes`."""
    step = max(weights.dt for weights in passes)
    periods = np.geomspace(2 * step, 10 * max(stop_band_period, len(passes[0].values) * step), 3000)
    kept_by_pass = [
        np.interp(2 * math.pi * weights.dt / periods, *sampled_amplitude(weights.values))
        for weights in passes
    ]
    return periods / 3600, np.prod(kept_by_pass, axis=0)


def _draw_cutoff(panel: Any, report: WeightsReport) -> None:
    settings = report.settings
    cutoffs = report.cutoff_periods(np.geomspace(1e4, 4e7, 200).tolist())
    kilometres = np.array(list(cutoffs)) / 1000
    hours = np.array(list(cutoffs.values())) / 3600
    panel.semilogx(
        kilometres, hours, label=f"RDFIS = {settings.selective_speed:g} m/s", **line_style(0)
    )
    panel.axhline(settings.cutoff_period / 3600, color=GREY, linestyle="--", label="TAUC")
    panel.axhline(
        settings.forward.step / 1800, color=GREY, linestyle=":", label="two steps: not filtered"
    )
    panel.set(
        title="Cut-off by scale",
        xlabel="Wavelength (km)",
        ylabel="Cut-off period (h)",
        ylim=(0, None),
    )
    plain_log_ticks(panel.xaxis)
