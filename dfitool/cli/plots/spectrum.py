"""This module draws power by wavelength and period, with the cut-off and lines of one speed."""

import math
from typing import Any

import numpy as np

from dfitool.cli.plots.figure import COLOURS, literal, panels, plain_log_ticks
from dfitool.errors import DfiError

_DECADES = 5  # of power, which the colours span
_SPEEDS = {10: ":", 30: "-.", 100: "--", 300: (0, (8, 3))}  # m/s, each with its dashes


def draw(report: dict[str, Any], target: str, overwrite: bool) -> None:
    """Draw the report of `spectrum` as one panel, and write it to `target`."""
    # Logarithmic axes have no place for the mean in time or in space.
    power = np.array(report["power"])[1:, 1:]
    if not power.any():
        raise DfiError(
            f"No wave of {report['variable']} varies in time, so there is no spectrum to draw."
        )
    kilometres = 2e-3 * math.pi / np.array(report["wavenumbers"][1:])
    hours = 1 / (3600 * np.array(report["frequencies"][1:]))
    cutoff = report["cutoff"]
    cutoff_hours = np.array(cutoff["periods"][1:]) / 3600
    with panels(target, overwrite, 1, 1, size=(8.0, 5.6)) as ((axes,),):
        from matplotlib.colors import LogNorm
        from matplotlib.patheffects import withStroke

        floor = power.max() / 10**_DECADES
        scale = LogNorm(floor, power.max())
        kilometre_edges, hour_edges = _cell_edges(kilometres), _cell_edges(hours)
        mesh = axes.pcolormesh(
            kilometre_edges,
            hour_edges,
            power.clip(min=floor),
            norm=scale,
            cmap="Blues",
            rasterized=True,
        )
        units = f" ({report['units']})²" if report["units"] else ""
        axes.figure.colorbar(mesh, label=literal(f"Variance in each cell{units}"))
        halo = [withStroke(linewidth=3.5, foreground="white")]
        for speed, dashes in _SPEEDS.items():
            thin = {"color": "black", "linewidth": 0.9, "linestyle": dashes}
            hours_at_speed = kilometre_edges / (3.6 * speed)
            axes.plot(kilometre_edges, hours_at_speed, label=f"{speed} m/s", **thin)
        selective = f" with RDFIS={cutoff['speed']:g}" if cutoff["speed"] else ""
        label = f"cut-off, {cutoff['key']}{selective}: removed below"
        thick = {"color": COLOURS[1], "linewidth": 2.2, "path_effects": halo}
        axes.plot(kilometres, cutoff_hours, label=label, **thick)
        axes.set(
            xscale="log", xlabel="Wavelength (km)", xlim=(kilometre_edges[-1], kilometre_edges[0])
        )
        shortest = min(hour_edges[-1], 0.8 * cutoff_hours.min())
        longest = max(hour_edges[0], 1.2 * cutoff_hours.max())
        axes.set(yscale="log", ylabel="Period (h)", ylim=(shortest, longest))
        axes.set_title(literal(f"Spectrum of {report['variable']}"))
        plain_log_ticks(axes.xaxis)
        plain_log_ticks(axes.yaxis)
        axes.figure.legend(loc="outside lower center", ncols=5, fontsize="small", frameon=False)


def _cell_edges(centres: Any) -> Any:
    """Return the edges of cells on a logarithmic axis, from their centres in decreasing order."""
    between = np.sqrt(centres[1:] * centres[:-1])
    return np.concatenate([[1.3 * centres[0]], between, [0.98 * centres[-1]]])
