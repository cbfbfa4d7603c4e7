"""For each field, a map of the difference, and the difference by wavelength."""

import math
from typing import Any

import numpy as np

from dfitool.cli.plots.figure import line_style, literal, panels, plain_log_ticks
from dfitool.errors import DfiError
from dfitool.operations.diff import Picture


def draw(pictures: list[Picture], target: str, overwrite: bool) -> None:
    if not pictures:
        raise DfiError("None of the fields has a grid, so there is no map to draw.")
    with panels(target, overwrite, len(pictures), 2) as grid:
        for (left, right), picture in zip(grid, pictures, strict=True):
            _map(left, picture)
            if picture.spectra is None or not (picture.spectra[1][1:] > 0).any():
                right.set_visible(False)
                continue
            wavenumbers, *amplitudes = (values[1:] for values in picture.spectra)
            for index, (label, values) in enumerate(zip(("A", "A − B"), amplitudes, strict=True)):
                right.loglog(2e-3 * math.pi / wavenumbers, values, label=label, **line_style(index))
            right.set(
                xlabel="Wavelength (km)", ylabel=literal(f"RMS in each band, {picture.units}")
            )
            right.set_ylim(bottom=max(right.get_ylim()[0], 1e-9 * np.max(amplitudes)))
            plain_log_ticks(right.xaxis)
            right.legend()


def _map(axes: Any, picture: Picture) -> None:
    values = picture.grid
    limit = np.nan_to_num(np.abs(values)).max() or 1
    colours = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True}
    if picture.positions is not None:
        latitudes, longitudes = picture.positions
        axes.set(xlabel="Longitude", ylabel="Latitude")
        if values.ndim == 2:
            drawn = axes.pcolormesh(np.unwrap(longitudes, period=360), latitudes, values, **colours)
        else:
            drawn = axes.scatter(longitudes, latitudes, c=values, s=4, **colours)
    else:
        axes.set(xlabel="Column", ylabel="Row")
        drawn = axes.pcolormesh(np.atleast_2d(values), **colours)
    axes.set_title(literal(f"A − B: {picture.title}"))
    axes.grid(False)
    axes.figure.colorbar(drawn, label=literal(picture.units))
