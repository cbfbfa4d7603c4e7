"""`dfitool mcuf` finds out whether boundary data come often enough."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.config.configuration import Lookup
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.mcuf import interval_maxima, monitored_points, restart_intervals
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.files.paths import Files, PathLike
from dfitool.formats.netcdf.new_file import NewFile, new_file
from dfitool.operations.steps.inputs import Inputs
from dfitool.operations.steps.trajectory import DIAGNOSED_KINDS, read_trajectory
from dfitool.states import calendars
from dfitool.states.header import KIND_ATTRIBUTE


def mcuf(
    inputs: Inputs, files: Files, frame: int | None, threshold: float, output: PathLike | None
) -> dict[str, Any]:
    """Monitor each coupling interval, and return the report that ``--json`` prints.

    With `frame`, only that many points along the boundary are monitored. A value above `threshold`
    is an alert. If `output` is a path, each interval's field is written there.
    """
    keys = Lookup(inputs.configuration)
    interval = keys.get("RMCUFI", 10800.0)
    order = keys.get("NCUFOR", 2)
    if not 0 < threshold < np.inf:
        keys.problems.append(f"--threshold must be a positive number, not {threshold}.")
    keys.check()
    trajectory = read_trajectory(inputs, inputs.series(files, DIAGNOSED_KINDS))
    trajectory.warn_if_shorter_than(interval, "the coupling interval RMCUFI")
    seconds_covered = trajectory.duration * (1 + 1e-5)  # the slack allows for a rounded step

    def end_of(number: int) -> str:
        return trajectory.series.format(trajectory.states[0].instant + number * interval)

    intervals = []
    with ExitStack() as stack:
        field = trajectory.only_field(stack.enter_context(Handles()))
        monitored = monitored_points(field, frame)
        file = None
        if output is not None:
            inputs.check_targets(output)
            attributes = {KIND_ATTRIBUTE: "mcuf", "RMCUFI": interval, "NCUFOR": np.int32(order)}
            file = stack.enter_context(
                new_file(output, attributes, inputs.options.history, inputs.options.overwrite)
            )
            _define_variables(file, field)
        for number, maxima in interval_maxima(field, trajectory.step, interval, order):
            largest = float(np.fmax.reduce(maxima, None, where=monitored, initial=np.nan))
            if np.isnan(largest):
                raise DfiError(
                    f"{field.name} is missing at every monitored point before {end_of(number)}."
                )
            is_complete = number * interval <= seconds_covered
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


def _define_variables(file: NewFile, field: FieldSeries) -> None:
    """Add the coordinates and an empty MCUF field, on the input's grid or its transform grid."""
    calendar = field.first.header.time.calendar
    start = calendars.format_instant(field.first.instant, calendar).replace("T", " ")
    file.add(
        "time",
        ["time"],
        np.empty(0),
        standard_name="time",
        long_name="end of the coupling interval",
        units=f"seconds since {start}",
        calendar=calendar,
    )
    shape = field.geometry.basis.grid_areas().shape
    dimensions = ["point"] if len(shape) == 1 else ["y", "x"][: len(shape)]
    attributes = {"long_name": "largest high-pass filtered ln(ps) in the interval", "units": "1"}
    if (positions := field.geometry.positions()) is not None:
        latitudes, longitudes = positions
        if _is_latitude_longitude_grid(latitudes, longitudes):
            dimensions = ["lat", "lon"]
            file.add("lat", ["lat"], latitudes[:, 0], units="degrees_north")
            file.add("lon", ["lon"], longitudes[0], units="degrees_east")
        else:
            attributes["coordinates"] = "lat lon"
            file.add("lat", dimensions, latitudes, units="degrees_north")
            file.add("lon", dimensions, longitudes, units="degrees_east")
    file.add("mcuf", ["time", *dimensions], np.empty((0, *shape)), **attributes, _FillValue=np.nan)


def _is_latitude_longitude_grid(latitudes: Floats, longitudes: Floats) -> bool:
    """Return whether each row has one latitude, and each column one longitude."""
    if latitudes.ndim != 2:
        return False
    return not (np.ptp(latitudes, axis=1).any() or np.ptp(longitudes, axis=0).any())
