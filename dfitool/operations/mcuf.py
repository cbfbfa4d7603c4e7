"""`dfitool mcuf`: whether boundary data come often enough."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from dfitool.config.configuration import Lookup
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.mcuf import interval_maxima, monitored_points, restart_intervals
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.files.paths import Files, PathLike
from dfitool.formats.netcdf.new_file import NewFile, new_file
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.trajectory import KINDS, only_field, read_trajectory
from dfitool.states import calendars
from dfitool.states.header import KIND_ATTRIBUTE


def mcuf(
    inputs: Inputs, files: Files, frame: int | None, threshold: float, output: PathLike | None
) -> dict[str, Any]:
    """The report that ``--json`` prints."""
    keys = Lookup(inputs.configuration)
    interval, order = keys.get("RMCUFI", 10800.0), keys.get("NCUFOR", 2)
    if not 0 < threshold < np.inf:
        keys.problems.append(f"--threshold must be a positive number, not {threshold}.")
    keys.check()
    trajectory = read_trajectory(inputs, inputs.series(files, KINDS))
    trajectory.warn_if_shorter_than(interval, "the coupling interval RMCUFI")
    covered = trajectory.length * (1 + 1e-5)

    def end_of(number: int) -> str:
        return trajectory.series.format(trajectory.states[0].instant + number * interval)

    intervals = []
    with ExitStack() as stack:
        field = trajectory.field(only_field(trajectory), stack.enter_context(Handles()))
        monitored, file = monitored_points(field, frame), None
        if output is not None:
            inputs.check_targets(output)
            attributes = {KIND_ATTRIBUTE: "mcuf", "RMCUFI": interval, "NCUFOR": np.int32(order)}
            file = stack.enter_context(
                new_file(output, attributes, inputs.options.history, inputs.options.overwrite)
            )
            _define(file, field)
        for number, maxima in interval_maxima(field, trajectory.step, interval, order):
            largest = float(np.fmax.reduce(maxima, None, where=monitored, initial=np.nan))
            if np.isnan(largest):
                raise DfiError(
                    f"{field.name} is missing at every monitored point before {end_of(number)}."
                )
            is_complete = number * interval <= covered
            intervals.append(
                {
                    "end": end_of(number),
                    "max": largest,
                    "alert": largest > threshold,
                    "complete": is_complete,
                }
            )
            if file is not None:
                file.put("time", number - 1, number * interval)
                file.put("mcuf", number - 1, maxima)
    restarts = restart_intervals([bool(entry["alert"]) for entry in intervals])
    return {
        "variable": field.name,
        "settings": {"RMCUFI": interval, "NCUFOR": order},
        "threshold": threshold,
        "intervals": intervals,
        "restarts": [end_of(number) for number in restarts],
    }


def _define(file: NewFile, field: FieldSeries) -> None:
    """The field lies on the input's grid, or for a spectral input on its transform grid."""
    header, geometry = field.first.header, field.geometry
    start = calendars.format_instant(field.first.instant, header.time.calendar).replace("T", " ")
    time = {"standard_name": "time", "long_name": "end of the coupling interval"}
    time |= {"units": f"seconds since {start}", "calendar": header.time.calendar}
    file.add("time", ["time"], np.empty(0), **time)
    shape, positions = geometry.basis.grid_areas().shape, geometry.positions()
    dimensions: tuple[str, ...] = ("y", "x")[: len(shape)] if len(shape) != 1 else ("point",)
    described = {"long_name": "largest high-pass filtered ln(ps) in the interval", "units": "1"}
    if positions is not None:
        lat, lon = positions
        is_regular = len(shape) == 2 and not (np.ptp(lat, 1).any() or np.ptp(lon, 0).any())
        if is_regular:
            dimensions, lat, lon = ("lat", "lon"), lat[:, 0], lon[0]
        else:
            described["coordinates"] = "lat lon"
        file.add("lat", ["lat"] if is_regular else dimensions, lat, units="degrees_north")
        file.add("lon", ["lon"] if is_regular else dimensions, lon, units="degrees_east")
    file.add("mcuf", ["time", *dimensions], np.empty((0, *shape)), **described, _FillValue=np.nan)
