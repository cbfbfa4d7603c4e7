"""The noise left and the weather lost, against the cost of each filter."""

from typing import Any

from dfitool.cli.plots.figure import GREY, line_style, literal, panels, plain_log_ticks


def draw(report: dict[str, Any], target: str, overwrite: bool) -> None:
    found = report["candidates"]
    with panels(target, overwrite, 1, 1, size=(7.0, 4.4)) as ((axes,),):
        if not found:
            axes.set_axis_off()
            axes.text(0.5, 0.5, literal(report["verdict"]), ha="center", wrap=True)
            return
        for index, key in enumerate(("noise_left", "weather_lost")):
            style, label = line_style(index), key.replace("_", " ")
            percents = [max(100 * one[key], 0.01) for one in found]
            axes.plot([one["cost"] for one in found], percents, marker="o", label=label, **style)
            aim = 100 * report["aim"][key]
            axes.axhline(aim, color=style["color"], linestyle=":", label=f"aim for {label}")
        for one in (one for one in found if one["recommended"]):
            keys = ", ".join(f"{key}={value:g}" for key, value in one["keys"].items())
            axes.axvline(one["cost"], color=GREY, label="recommended")
            axes.set_title(keys, fontsize="medium")
        axes.set(xlabel=f"Model steps with NEDFI={report['scheme']}", yscale="log")
        axes.set_ylabel("Per cent of its RMS tendency")
        plain_log_ticks(axes.yaxis)
        axes.legend(fontsize="small")
