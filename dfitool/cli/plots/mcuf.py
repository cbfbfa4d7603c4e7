"""This module draws MCUF in each coupling interval, against the threshold."""

from typing import Any

import numpy as np

from dfitool.cli.plots.figure import COLOURS, literal, panels


def draw(report: dict[str, Any], target: str, overwrite: bool) -> None:
    """Draw a bar for each interval in the report of `mcuf`, and write it to `target`."""
    hours = report["settings"]["RMCUFI"] / 3600
    largest = np.array([entry["max"] for entry in report["intervals"]])
    alerts = np.array([entry["alert"] for entry in report["intervals"]])
    middles = (np.arange(len(largest)) + 0.5) * hours
    with panels(target, overwrite, 1, 1, size=(7.0, 4.0)) as ((axes,),):
        quiet, alert = {"color": COLOURS[0]}, {"color": COLOURS[1], "hatch": "//"}
        for chosen, label, style in ((~alerts, "quiet", quiet), (alerts, "alert", alert)):
            if chosen.any():
                axes.bar(middles[chosen], largest[chosen], 0.9 * hours, label=label, **style)
        axes.axhline(report["threshold"], color="black", linestyle="--", label="threshold")
        axes.set(
            title=literal(f"MCUF of {report['variable']}"),
            xlabel="Time from the first state (h)",
            ylabel="Largest high-pass filtered ln(ps)",
        )
        axes.set_ylim(0, 1.2 * max(largest.max(), report["threshold"]))
        axes.legend(fontsize="small", ncols=3, loc="upper center")
