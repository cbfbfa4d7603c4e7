"""`dfitool mcuf`: whether boundary data come often enough."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from dfitool.config.configuration import Lookup
from dfitool.diagnostics.history import History
from dfitool.diagnostics.mcuf import interval_maxima, monitored_points, restart_intervals
from dfitool.errors import DfiError
from dfitool.operations.inputs import Inputs
from dfitool.operations.trajectory import KINDS, only_field, read_trajectory
from dfitool.storage import atomic, calendars
from dfitool.storage.fresh import FreshFile, Item, creating
from dfitool.storage.handles import Handles
from dfitool.storage.header import KIND_ATTRIBUTE
from dfitool.storage.paths import Files, PathLike


def mcuf(
    inputs: Inputs, files: Files, frame: int | None, threshold: float, output: PathLike | None
) -> dict[str, Any]:
    """The report that ``--json`` prints."""
    keys = Lookup(inputs.configuration)
    interval, order = keys.get("RMCUFI", 10800.0), keys.get("NCUFOR", 2)
    if not 0 < threshold < np.inf:
        keys.problems.append(f"--threshold must be a positive number, not {threshold}.")
    keys.check()
    trajectory = read_trajectory(inputs, inputs.headers(files, KINDS))
    covered = (len(trajectory.states) - 1) * trajectory.step * (1 + 1e-5)

    def end_of(number: int) -> str:
        return trajectory.series.format(trajectory.states[0].instant + number * interval)

    intervals = []
    with ExitStack() as stack:
        history = History(trajectory.states, only_field(trajectory), stack.enter_context(Handles()))
        monitored, file = monitored_points(history, frame), None
        if output is not None:
            atomic.check_target(output, inputs.options.overwrite, inputs.paths)
            attributes = {KIND_ATTRIBUTE: "mcuf", "RMCUFI": interval, "NCUFOR": np.int32(order)}
            file = stack.enter_context(
                creating(output, attributes, inputs.options.history, inputs.options.overwrite)
            )
            _define(file, history)
        for number, field in interval_maxima(history, trajectory.step, interval, order):
            values = field[monitored & np.isfinite(field)]
            if not values.size:
                raise DfiError(
                    f"{history.name} is missing at every monitored point before {end_of(number)}."
                )
            largest = float(values.max())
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
                file.put("mcuf", number - 1, field)
    restarts = restart_intervals([bool(entry["alert"]) for entry in intervals])
    return {
        "variable": history.name,
        "settings": {"RMCUFI": interval, "NCUFOR": order},
        "threshold": threshold,
        "intervals": intervals,
        "restarts": [end_of(number) for number in restarts],
    }


def _define(file: FreshFile, history: History) -> None:
    """The field lies on the input's grid, or for a spectral input on its transform grid."""
    header, geometry = history.first.header, history.geometry
    start = calendars.format_instant(history.first.instant, header.time.calendar).replace("T", " ")
    time = {"standard_name": "time", "long_name": "end of the coupling interval"}
    file.add(
        "time",
        Item(
            ("time",),
            np.empty(0),
            time | {"units": f"seconds since {start}", "calendar": header.time.calendar},
        ),
    )
    shape, positions = geometry.grid_areas.shape, geometry.positions()
    dimensions: tuple[str, ...] = ("y", "x")[: len(shape)] if len(shape) != 1 else ("point",)
    described: dict[str, Any] = {
        "long_name": "largest high-pass filtered ln(ps) in the interval",
        "units": "1",
    }
    if positions is not None:
        latitudes, longitudes = positions
        is_regular = (
            len(shape) == 2
            and not np.ptp(latitudes, axis=1).any()
            and not np.ptp(longitudes, axis=0).any()
        )
        if is_regular:
            dimensions, latitudes, longitudes = ("lat", "lon"), latitudes[:, 0], longitudes[0]
        else:
            described["coordinates"] = "lat lon"
        file.add(
            "lat",
            Item(("lat",) if is_regular else dimensions, latitudes, {"units": "degrees_north"}),
        )
        file.add(
            "lon",
            Item(("lon",) if is_regular else dimensions, longitudes, {"units": "degrees_east"}),
        )
    file.add(
        "mcuf",
        Item(("time", *dimensions), np.empty((0, *shape)), described | {"_FillValue": np.nan}),
    )
