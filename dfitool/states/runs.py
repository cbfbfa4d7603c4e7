"""These functions part the states of several model runs that lie in one set of files.

A model's own DFI may write its legs and the forecast after them under the same names. A window
that mixes two of those gives a field that looks sound and is wrong.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from dfitool.common.arrays import Array
from dfitool.errors import DfiError
from dfitool.files.handles import Handles
from dfitool.states.conventions import Run
from dfitool.states.header import KIND_ATTRIBUTE, Header
from dfitool.states.series import Series, State, format_time, series_of_states

Moments = Sequence[Sequence[State]]

_RUNS: WeakKeyDictionary[Header, Sequence[Run] | None] = WeakKeyDictionary()


def run_of(state: State) -> Run | None:
    """Return the run that a state belongs to, or None if its file does not tell."""
    part = state.parts[0]
    if part.header not in _RUNS:
        _RUNS[part.header] = _runs_in(part.header)
    runs = _RUNS[part.header]
    return None if runs is None else runs[part.record]


def _runs_in(header: Header) -> Sequence[Run] | None:
    # What dfitool wrote keeps the attributes of a run, but is no step of it.
    if header.time.instants is None or KIND_ATTRIBUTE in header.attributes:
        return None

    def read(name: str) -> Array | None:
        if name not in header.variables or header.time_axis(name) is None:
            return None
        with Handles() as handles:
            return np.array([header.as_stored(name, k, handles) for k in range(header.records)])

    answers = (
        system.runs_of_records(header.attributes, header.time.instants, header.time.calendar, read)
        for system in header.conventions
    )
    return next(filter(None, answers), None)


def runs_among(states: Iterable[State]) -> list[Run]:
    """Return the distinct runs that some states are known to belong to, in order."""
    return list(dict.fromkeys(filter(None, map(run_of, states))))


def has_several(moments: Moments) -> bool:
    """Return whether some moments are known to hold the states of more than one run."""
    return len(runs_among(state for moment in moments for state in moment)) > 1


def in_direction(series: Series, is_backward: bool) -> Series:
    """Return a series without the states of runs that went the other way, if any are left then."""
    states = [part for moment in series.moments for state in moment for part in state.parts]
    if len({run.is_backward for run in runs_among(states)}) < 2:
        return series
    kept = [
        state
        for state in states
        if (run := run_of(state)) is None or run.is_backward == is_backward
    ]
    label = f"{series.label} (without the {'forward' if is_backward else 'backward'} run)"
    return replace(series_of_states(kept, series.headers), label=label)


def by_run(moments: Moments) -> list[Moments]:
    """Return the moments of each run apart. States whose run is unknown go with every run."""
    runs = runs_among(state for moment in moments for state in moment)
    return [_only(moments, run) for run in runs] or [moments]


def _only(moments: Moments, run: Run | None) -> Moments:
    kept = ([state for state in moment if run_of(state) in (run, None)] for moment in moments)
    return [moment for moment in kept if moment]


def covering_runs(moments: Moments) -> list[Run | None]:
    """Return the runs that have a state in each of the moments; or just None if none is known."""
    runs = runs_among(state for moment in moments for state in moment)
    if not runs:
        return [None]
    return [run for run in runs if len(_only(moments, run)) == len(moments)]


def of_one_run(moments: Moments) -> Moments:
    """Return a window's moments with only the states of the one run that covers them all.

    Where several do, it is the one that began with the window, as a leg does. If that leaves a
    doubt, all states stay, and must then be equal.
    """
    covering = covering_runs(moments)
    if not covering:
        raise _mixture(moments)
    if len(covering) > 1:
        covering = [run for run in covering if run and run.start == moments[0][0].instant]
    return _only(moments, covering[0]) if len(covering) == 1 else moments


def _mixture(moments: Moments) -> DfiError:
    first, *_ = runs_among(state for moment in moments for state in moment)
    stranger = next(moment[0] for moment in moments if not _only([moment], first))
    second, *_ = runs_among([stranger])

    def described(run: Run) -> str:
        direction = "a backward run" if run.is_backward else "a run"
        if run.start is None:
            return direction
        return f"{direction} from {format_time(stranger.header, run.start)}"

    return DfiError(
        f"The window comes from two runs, and cannot be filtered. It begins in {described(first)}, "
        f"but {stranger} belongs to {described(second)}.\n{second.advice}"
    )
