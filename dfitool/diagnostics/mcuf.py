"""This module monitors the coupling-update frequency, MCUF (Váňa 2008, after Termonia).

Boundary data that come every RMCUFI seconds cannot carry what changes faster. A high-pass filter
on ln p_s shows how much of that there is.
"""

import itertools
import logging
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from dfitool.common.arrays import Array, Floats, boxes, fit_shape
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.errors import DfiError, number
from dfitool.filters.butterworth import HighPass
from dfitool.spectral.bifourier import BiFourier

log = logging.getLogger(__name__)

_PRESSURE_UNITS = ("pa", "pascal", "pascals", "hpa", "kpa", "mb", "mbar", "millibar", "millibars")
_LOGARITHM_UNITS = re.compile(r"(?i)[-~1]?|numeric|none|(ln|log).*")
_LARGEST_LOGARITHM = 20.0  # a field with larger values is taken for the pressure itself
_PART_VALUES = 2**16  # so that the temporary arrays stay small


class _Monitor:
    """A monitor runs the high-pass filter on the change at some points since their first value."""

    def __init__(self, high_pass: HighPass, first: Floats) -> None:
        self._high_pass = high_pass
        self._first = np.array(first)
        self._change = np.zeros(())

    def advance(self, values: Floats) -> Floats:
        """Take the next state's values, and return the absolute value of the filter's output."""
        is_missing = np.isnan(values)
        np.copyto(self._first, values, where=np.isnan(self._first))
        # A missing value would stay in the filter's memory, so the one before stands in for it.
        self._change = np.where(is_missing, self._change, values - self._first)
        return np.where(is_missing, np.nan, np.abs(self._high_pass.step(self._change)))


def interval_maxima(
    field: FieldSeries, step: float, interval: float, order: int
) -> Iterator[tuple[int, Floats]]:
    """Yield each coupling interval's number, from 1, and its largest |filtered ln p_s| by point.

    `step` is the seconds between states, `interval` those between boundary data, and `order` the
    order of the high-pass filter. The array is overwritten for the next interval.
    """
    if field.level_count != 1:
        raise DfiError(
            f"{field.name} has {field.level_count} levels or members, "
            "and MCUF needs one surface field."
        )
    cutoff = _checked_cutoff(step, interval)
    logarithms = log_pressures(field)
    first = next(logarithms)
    parts = list(boxes(first.shape, fit_shape(first.shape, _PART_VALUES)))
    monitors = [_Monitor(HighPass(order, cutoff), first[part]) for part in parts]
    largest = np.full_like(first, np.nan)
    del first  # the monitors have their copies
    current = 1
    for index, values in enumerate(logarithms, start=1):
        # An interval holds its end but not its start. The slack allows for a rounded step.
        belongs_to = math.ceil(index * step / interval * (1 - 1e-5))
        if belongs_to > current:
            yield current, largest
            current = belongs_to
            largest.fill(np.nan)
        for part, monitor in zip(parts, monitors, strict=True):
            largest[part] = np.fmax(largest[part], monitor.advance(values[part]))
    yield current, largest


def _checked_cutoff(step: float, interval: float) -> float:
    """Return the filter's cut-off in radians a step, and refuse states that are too far apart."""
    if step > interval:
        raise DfiError(
            f"The states are {number(step)} s apart, too far for RMCUFI={number(interval)}: MCUF "
            "needs the model's steps within each coupling interval."
        )
    if step > interval / 2:
        log.warning(
            "With states %s s apart, MCUF cannot see what happens within a coupling interval, "
            "so the lack of an alert means little. Store every model step.",
            number(step),
        )
    return 0.9 * math.pi * step / interval


def log_pressures(field: FieldSeries) -> Iterator[Floats]:
    """Yield ln p_s at the grid points of each state, from a field that holds that or p_s itself."""
    level = field.levels()[0]
    is_pressure = None  # unknown until a state has a value
    for index in range(len(field)):
        values = field.geometry.basis.to_grid(field.level(index, level))
        if is_pressure is None and not np.isnan(values).all():
            is_pressure = _is_pressure(field, values)
        if is_pressure and np.any(values <= 0):
            raise DfiError(
                f"{field.name} is not positive everywhere in state {index + 1}, "
                "so it is no pressure."
            )
        yield np.log(values, out=values) if is_pressure else values


def _is_pressure(field: FieldSeries, values: Floats) -> bool:
    """Return whether `values` are pressures and not their logarithms, and check the units."""
    # ln p_s is often stored with the units of p_s, so the size of the values decides.
    is_large = bool(np.any(np.abs(values) > _LARGEST_LOGARITHM))
    if field.units and field.units.lower() not in _PRESSURE_UNITS:
        if is_large:
            raise DfiError(
                f"{field.name}, in {field.units}, is neither a pressure nor its logarithm."
            )
        if not _LOGARITHM_UNITS.fullmatch(field.units):
            log.warning("%s, in %s, is taken for ln(ps).", field.name, field.units)
    return is_large


def monitored_points(field: FieldSeries, frame: int | None) -> Array:
    """Return a mask of the grid points within `frame` points of the boundary.

    Without a frame it holds all points. It never holds those of an extension zone.
    """
    basis = field.geometry.basis
    monitored: Array = np.ones(basis.grid_areas().shape, bool)
    if frame is not None and (field.geometry.is_global or monitored.ndim != 2):
        raise DfiError(
            f"--frame needs a limited area with rows and columns, and {field.name} is not on one."
        )
    if monitored.ndim == 2:
        rows, columns = monitored.shape
        if isinstance(basis, BiFourier):
            rows -= basis.extension if basis.extension_rows is None else basis.extension_rows
            columns -= basis.extension
        monitored[rows:] = False
        monitored[:, columns:] = False
        if frame is not None:
            monitored[frame : max(0, rows - frame), frame : max(0, columns - frame)] = False
    return monitored


def restart_intervals(alerts: Sequence[bool]) -> list[int]:
    """Return the numbers, from 1, of the coupling intervals at whose end a restart is due.

    `alerts` says for each interval whether it had one. Of consecutive alerts only the first
    counts, and its restart is due at the end of the interval after it.
    """
    pairs = itertools.pairwise([False, *alerts])
    return [
        interval + 1
        for interval, (had_alert, has_alert) in enumerate(pairs, start=1)
        if has_alert and not had_alert
    ]
