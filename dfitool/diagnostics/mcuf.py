"""The monitor of the coupling-update frequency (Váňa 2008, after Termonia).

Boundary data that come every RMCUFI seconds cannot carry what changes faster. A high-pass filter
on ln p_s shows how much of that there is.
"""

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
_LARGEST_LOGARITHM = 20.0
_PART_VALUES = 2**16  # so that the temporary arrays stay small


class _Monitor:
    """The high-pass filter on some points, of their change since their first value."""

    def __init__(self, high_pass: HighPass, first: Floats) -> None:
        self._high_pass, self._first = high_pass, np.array(first)
        self._change = np.zeros(())

    def passed(self, values: Floats) -> Floats:
        is_missing = np.isnan(values)
        np.copyto(self._first, values, where=np.isnan(self._first))
        # A missing value would stay in the filter's memory, so the one before stands in for it.
        self._change = np.where(is_missing, self._change, values - self._first)
        return np.where(is_missing, np.nan, np.abs(self._high_pass.step(self._change)))


def interval_maxima(
    field: FieldSeries, step: float, interval: float, order: int
) -> Iterator[tuple[int, Floats]]:
    """Each coupling interval's number, from 1, and the largest |filtered ln p_s| at each point.

    The same array comes each time.
    """
    if field.level_count != 1:
        raise DfiError(
            f"{field.name} has {field.level_count} levels or members, "
            "and MCUF needs one surface field."
        )
    if step > interval or not (cutoff := 0.9 * math.pi * step / interval) < math.pi:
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
    logarithms = log_pressures(field)
    first = next(logarithms)
    parts = list(boxes(first.shape, fit_shape(first.shape, _PART_VALUES)))
    monitors = [_Monitor(HighPass(order, cutoff), first[part]) for part in parts]
    current, largest = 1, np.full_like(first, np.nan)
    del first
    for index, values in enumerate(logarithms, start=1):
        # An interval holds its end but not its start. The slack allows for a rounded step.
        belongs_to = math.ceil(index * step / interval * (1 - 1e-5))
        if belongs_to > current:
            yield current, largest
            current, largest[...] = belongs_to, np.nan
        for part, monitor in zip(parts, monitors, strict=True):
            largest[part] = np.fmax(largest[part], monitor.passed(values[part]))
    yield current, largest


def log_pressures(field: FieldSeries) -> Iterator[Floats]:
    level, is_pressure = field.levels()[0], None
    for index in range(len(field)):
        values = field.geometry.basis.to_grid(field.level(index, level))
        if is_pressure is None and not np.isnan(values).all():
            is_large = bool(np.any(np.abs(values) > _LARGEST_LOGARITHM))
            # ln p_s is often stored with the units of p_s, so the size of the values decides.
            if is_large and field.units.lower() not in (*_PRESSURE_UNITS, ""):
                raise DfiError(
                    f"{field.name}, in {field.units}, is neither a pressure nor its logarithm."
                )
            if (
                not _LOGARITHM_UNITS.fullmatch(field.units)
                and field.units.lower() not in _PRESSURE_UNITS
            ):
                log.warning("%s, in %s, is taken for ln(ps).", field.name, field.units)
            is_pressure = is_large
        if is_pressure and np.any(values <= 0):
            raise DfiError(
                f"{field.name} is not positive everywhere in state {index + 1}, "
                "so it is no pressure."
            )
        yield np.log(values, out=values) if is_pressure else values


def monitored_points(field: FieldSeries, frame: int | None) -> Array:
    """The points within `frame` of the boundary, or all of them; never the extension zone."""
    geometry = field.geometry
    monitored: Array = np.ones(geometry.basis.grid_areas().shape, bool)
    if frame is not None and (geometry.is_global or monitored.ndim != 2):
        raise DfiError(
            f"--frame needs a limited area with rows and columns, and {field.name} is not on one."
        )
    if monitored.ndim == 2:
        rows, columns = monitored.shape
        if isinstance(basis := geometry.basis, BiFourier):
            rows -= basis.extension if basis.extension_rows is None else basis.extension_rows
            columns -= basis.extension
        monitored[rows:], monitored[:, columns:] = False, False
        if frame is not None:
            monitored[frame : max(0, rows - frame), frame : max(0, columns - frame)] = False
    return monitored


def restart_intervals(alerts: Sequence[bool]) -> list[int]:
    """A restart is due one interval after the end of the first in a run of alerts."""
    return [
        index + 2
        for index, alert in enumerate(alerts)
        if alert and not (index and alerts[index - 1])
    ]
