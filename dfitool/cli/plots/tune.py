"""This module draws the noise left and the weather lost against the cost of each filter."""

from typing import Any

from dfitool.cli.plots.figure import GREY, line_style, literal, panels, plain_log_ticks


def draw(report: dict[str, Any], target: str, overwrite: bool) -> None:
    """Draw the candidates in the report of `tune`, or else its verdict, and write to `target`."""
    candidates = report["candidates"]
    with panels(target, overwrite, 1, 1, size=(7.0, 4.4)) as ((axes,),):
        if not candidates:
            axes.set_axis_off()
            axes.text(0.5, 0.5, literal(report["verdict"]), ha="center", wrap=True)
            return
        costs = [candidate["cost"] for candidate in candidates]
        for index, key in enumerate(("noise_left", "weather_lost")):
            style = line_style(index)
            label = key.replace("_", " ")
            # A logarithmic axis has no place for zero.
            percents = [max(100 * candidate[key], 0.01) for candidate in candidates]
            axes.plot(costs, percents, marker="o", label=label, **style)
            aim = 100 * report["aim"][key]
            axes.axhline(aim, color=style["color"], linestyle=":", label=f"aim for {label}")
        for candidate in candidates:
            if candidate["recommended"]:
                keys = ", ".join(f"{key}={value:g}" for key, value in candidate["keys"].items())
                axes.axvline(candidate["cost"], color=GREY, label="recommended")
                axes.set_title(keys, fontsize="medium")
        axes.set(xlabel=f"Model steps with NEDFI={report['scheme']}", yscale="log")
        axes.set_ylabel("Per cent of its RMS tendency")
        plain_log_ticks(axes.yaxis)
        axes.legend(fontsize="small")
