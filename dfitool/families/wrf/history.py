"""This module tells which run each record of a WRF history file belongs to.

WRF's own DFI writes its backward leg, its forward leg and the forecast under the same names, and
into one file if that takes several frames. A file's attributes are those of its first record.
"""

import itertools
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.states import calendars
from dfitool.states.conventions import Run

_ADVICE = (
    "WRF's forecast overwrites the later files of its DFI leg. For a clean leg, run WRF again with "
    "all run_* at 0, end_* equal to start_* (but later for a nest), and frames_per_outfile=1. Or "
    "let `dfitool run --model wrf:FOLDER` run the legs."
)


def runs_of_records(
    attributes: Mapping[str, Any],
    instants: Floats,
    calendar: str,
    read: Callable[[str], Array | None],
) -> list[Run] | None:
    """Return the run of each record, or None if the file is not the output of wrf.exe."""
    if "OUTPUT FROM WRF" not in str(attributes.get("TITLE")):
        return None
    step = attributes.get("DT")
    is_backward = isinstance(step, np.number) and float(step) < 0
    runs = [Run(_simulation_start(attributes, calendar), is_backward, _ADVICE)]
    counts = read("ITIMESTEP") if len(instants) > 1 else None
    if counts is None:
        return runs * len(instants)
    # The count of steps goes back to zero where a run begins. Only the first can be backward.
    for instant, (before, count) in zip(instants[1:], itertools.pairwise(counts), strict=True):
        begins_here = count == 0 and before > 0
        runs.append(Run(float(instant), False, _ADVICE) if begins_here else runs[-1])
    return runs


def _simulation_start(attributes: Mapping[str, Any], calendar: str) -> float | None:
    with suppress(ValueError, OverflowError):
        return calendars.parse_instant(str(attributes.get("SIMULATION_START_DATE")), calendar)
    return None
