"""The weights, the response, and under RDFIS the cut-off against wavelength."""

import math
from typing import Any

import numpy as np

from dfitool.cli.plots.figure import GREY, line_style, panels, plain_log_ticks
from dfitool.filters.response import sampled_amplitude
from dfitool.filters.weights import Weights
from dfitool.operations.weights import WeightsReport


def draw(report: WeightsReport, target: str, overwrite: bool) -> None:
    settings = report.settings
    with panels(target, overwrite, 1, 2 + settings.scale_selective) as (axes,):
        for index, (direction, weights) in enumerate(report.distinct().items()):
            label = f"{direction}: {len(weights.values)} states, {weights.dt:g} s apart"
            hours = (np.arange(len(weights.values)) * weights.dt - weights.valid_offset) / 3600
            marker = "o" if len(hours) < 100 else None
            axes[0].plot(
                hours, weights.values, marker=marker, markersize=3, label=label, **line_style(index)
            )
            label = (
                direction if weights.ripple is None else f"{direction}: ripple {weights.ripple:.3g}"
            )
            _response(axes[1], [weights], settings.stop_band_period, label, index)
        if len(passes := report.passes()) > 1:
            _response(
                axes[1], passes, settings.stop_band_period, f"all of NEDFI={settings.scheme}", 2
            )
        axes[0].axhline(0, color=GREY, linewidth=0.8)
        axes[0].set(
            title=f"Weights ({settings.filter_name})",
            xlabel="Time from the valid time (h)",
            ylabel="Weight",
        )
        axes[1].axvline(settings.stop_band_period / 3600, color=GREY, linestyle=":", label="TAUS")
        axes[1].set(
            title="Response",
            xlabel="Period (h)",
            ylabel="Amplitude kept",
            xscale="log",
            ylim=(0, None),
        )
        plain_log_ticks(axes[1].xaxis)
        if settings.scale_selective:
            _cutoff(axes[2], report)
        for panel in axes:
            panel.legend(fontsize="small")


def _response(
    panel: Any, passes: list[Weights], stop_band_period: float, label: str, style: int
) -> None:
    step = max(weights.dt for weights in passes)
    periods = np.geomspace(2 * step, 10 * max(stop_band_period, len(passes[0].values) * step), 3000)
    each = [np.interp(2 * math.pi * w.dt / periods, *sampled_amplitude(w.values)) for w in passes]
    kept = np.prod(each, axis=0)
    panel.plot(periods / 3600, kept, label=label, **line_style(style))


def _cutoff(panel: Any, report: WeightsReport) -> None:
    settings = report.settings
    cutoffs = report.cutoff_periods(np.geomspace(1e4, 4e7, 200).tolist())
    kilometres, hours = np.array(list(cutoffs)) / 1000, np.array(list(cutoffs.values())) / 3600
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
