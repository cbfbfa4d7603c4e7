"""This module draws each field's difference as a map and by wavelength."""

import math
from typing import Any

import numpy as np

from dfitool.cli.plots.figure import line_style, literal, panels, plain_log_ticks
from dfitool.errors import DfiError
from dfitool.operations.diff import Picture


def draw(pictures: list[Picture], target: str, overwrite: bool) -> None:
    """Draw a row of two panels for each picture, and write them to `target`."""
    if not pictures:
        raise DfiError("None of the fields has a grid, so there is no map to draw.")
    with panels(target, overwrite, len(pictures), 2) as grid:
        for (left, right), picture in zip(grid, pictures, strict=True):
            _draw_map(left, picture)
            _draw_spectrum(right, picture)


def _draw_spectrum(axes: Any, picture: Picture) -> None:
    """Draw the RMS of A and of A − B against wavelength, or hide the panel if A has no waves."""
    spectrum = picture.spectrum
    waves = slice(1, None)  # the first bin is the area mean, which has no wavelength
    if spectrum is None or not (spectrum.first[waves] > 0).any():
        axes.set_visible(False)
        return
    kilometres = 2e-3 * math.pi / spectrum.wavenumbers[waves]
    first, difference = spectrum.first[waves], spectrum.difference[waves]
    axes.loglog(kilometres, first, label="A", **line_style(0))
    axes.loglog(kilometres, difference, label="A − B", **line_style(1))
    axes.set(xlabel="Wavelength (km)", ylabel=literal(f"RMS in each band, {picture.units}"))
    bottom, _ = axes.get_ylim()
    axes.set_ylim(bottom=max(bottom, 1e-9 * np.max([first, difference])))
    plain_log_ticks(axes.xaxis)
    axes.legend()


def _draw_map(axes: Any, picture: Picture) -> None:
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
