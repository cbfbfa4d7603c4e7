"""Opening what the user named, and finding the windows and states in it."""

import logging
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from dfitool.classes import plain_class
from dfitool.config.configuration import Configuration, namelist_paths
from dfitool.config.settings import Settings, has_step, resolve
from dfitool.errors import DfiError, listing, number
from dfitool.filters.weights import Weights
from dfitool.operations.options import Options
from dfitool.schemes.catalogue import Stage
from dfitool.storage import paths
from dfitool.storage.consistency import check_alike
from dfitool.storage.header import Header
from dfitool.storage.repeats import single_state
from dfitool.storage.series import (
    Series,
    State,
    check_calendars,
    check_kind,
    dated_series,
    ordered_series,
    read_headers,
)
from dfitool.storage.spacing import TYPING_ERROR, usual_spacing
from dfitool.storage.windows import WindowFinder

log = logging.getLogger(__name__)

_TYPED_TIME_SLACK = 0.99  # a time on the command line may leave out the fraction of a second


class Inputs:
    """Opens an operation's files, and remembers them so that none is overwritten."""

    def __init__(self, configuration: Configuration | None, options: Options) -> None:
        self.configuration, self.options = configuration, options
        self.paths: list[Path] = list(namelist_paths(configuration)) if configuration else []

    def headers(self, files: paths.Files, kinds: Collection[str] = ("state",)) -> list[Header]:
        named = paths.as_list(files)
        headers = read_headers(named, self.options.time_variable)
        self.paths += [header.path for header in headers] + paths.list_files(named)
        check_kind(headers, kinds)
        return headers

    def series(self, headers: Sequence[Header], step: float | None = None) -> Series:
        """`step` spaces files that tell no time; by default it is RTDFI."""
        if not self.is_undated(headers):
            return dated_series(headers)
        if step is None and not has_step(self.configuration):
            raise DfiError("--in-order needs the step between states. Add, say, --set TSTEP=600.")
        return ordered_series(headers, step or resolve(self.configuration).forward.step)

    def is_undated(self, headers: Sequence[Header]) -> bool:
        return self.options.in_order and all(header.time.instants is None for header in headers)

    def extra(self, file: paths.PathLike, flag: str, kind: str = "state") -> "Extra":
        headers = self.headers([file], (kind,))
        return Extra(self.series(headers, step=1.0), flag)

    def starting_state(self, file: paths.PathLike, at: str | None) -> State:
        """The state that a model is to start from."""
        headers = self.headers([file])
        if headers[0].time.instants is None:
            raise DfiError(
                f"A run needs the time of {headers[0].name}, but {headers[0].time.why_timeless}."
            )
        extra = Extra(dated_series(headers), "The initial file")
        if at is not None:
            return extra.at(extra.series.first, extra.series.parse(at))
        if extra.only_state is None:
            raise DfiError(
                f"{extra.series.label} holds several times, {extra.series.span()}. "
                "Choose one with --at."
            )
        return extra.at(extra.only_state, extra.only_state.instant)


@plain_class
class Extra:
    """A file given beside the window, such as ``--initial``."""

    series: Series
    flag: str

    @property
    def only_state(self) -> State | None:
        return self.series.first if len(self.series.instants) == 1 else None

    def at(self, reference: State, instant: float, fields: Sequence[str] = ()) -> State:
        """Its state at `instant`, a time of the series that `reference` belongs to."""
        series = self.series
        if not (reference.is_dated and series.first.is_dated):
            if self.only_state is None:
                raise DfiError(
                    f"{self.flag} {series.label} must hold one state when times are unknown."
                )
            return self.only_state
        check_calendars(reference.header, series.first.header)
        nearest = int(np.argmin(np.abs(series.instants - instant)))
        slack = max(series.quantum, reference.header.time.quantum) + 0.01
        if abs(series.instants[nearest] - instant) > slack:
            raise DfiError(
                f"{self.flag} {series.label} has {series.span()}, but the result is valid at "
                f"{series.format(instant)}. States that are valid at different times "
                "cannot be combined."
            )
        moment = series.moments[nearest]
        names = fields or moment[0].header.field_names()
        check_alike(moment[0], moment, names)
        return single_state(moment, names)


def settings_for(inputs: Inputs, headers: Sequence[Header], default_scheme: int = 7) -> Settings:
    """The settings, with the step of the data where the namelists give none."""
    if has_step(inputs.configuration):
        return resolve(inputs.configuration, default_scheme=default_scheme)
    series = inputs.series(headers)
    spacing = usual_spacing(series.instants, series.quantum)
    if spacing is None:
        raise DfiError(
            f"{series.label} holds {series.span()}, and a filter needs a series of states."
        )
    log.info("No namelist gives the step, so it is that of the data, %s s.", number(spacing.step))
    return resolve(inputs.configuration, spacing.step, default_scheme)


def window_finder(series: Series, settings: Settings, stage: Stage) -> WindowFinder:
    step_key, count_key = ("RTDFIA", "NSTDFIA") if stage.adiabatic else ("RTDFI", "NSTDFI")
    step, half_steps = stage.sampling
    both = settings.scheme not in (0, 6) and settings.backward_step == settings.forward.step

    def step_advice(data_step: float) -> str:
        keys = ("RTDFI", "RTDFIA") if both else (step_key,)
        fix = " ".join(f"--set {key}={number(data_step)}" for key in keys)
        origin = settings.origins[step_key]
        return f"{step_key} is {number(step)} s ({origin}). To use the data's step: {fix}"

    from_data = settings.origins["RTDFI"].endswith("the data") and step == settings.forward.step
    size_advice = f" {count_key} is {half_steps} ({settings.origins[count_key]})."
    return WindowFinder(
        series, step, stage.sampling.size, None if from_data else step_advice, size_advice
    )


def choose_window(
    finder: WindowFinder, weights: Weights, at: str | None, anchor: State | None, take_first: bool
) -> int:
    """The window valid at `at`, or at the time of `anchor`, or else the only one."""
    series = finder.series
    if at is not None:
        if not series.first.is_dated:
            raise DfiError("--at needs files that tell time. Give just the files of one window.")
        return finder.starting_at(series.parse(at) - weights.valid_offset, _TYPED_TIME_SLACK)
    if anchor is not None and anchor.is_dated and series.first.is_dated:
        check_calendars(series.first.header, anchor.header)
        try:
            return finder.starting_at(
                anchor.instant - weights.valid_offset, anchor.header.time.quantum
            )
        except DfiError as error:
            raise DfiError(f"{error}\nThe result must be valid at the time of {anchor}.") from None
    if take_first or len(series.instants) <= finder.size or not (starts := finder.all_starts()):
        is_long = series.instants[-1] - series.instants[0] > finder.span * (1 + TYPING_ERROR)
        if is_long and not take_first:
            finder.check_step(series.instants)
        return finder.starting_at(float(series.instants[0]))
    if not series.first.is_dated:
        raise DfiError(
            f"The window is {finder.size} states long, but {series.label} hold "
            f"{len(series.instants)}.{finder.size_advice} Give just the files of one window."
        )
    times = [series.format(valid_instant(series, start, weights)) for start in starts]
    raise DfiError(
        f"{series.label}: {len(series.instants)} states are more than one window of {finder.size}. "
        f"Choose the valid time with --at. Possible times: {listing(times)}."
    )


def is_centred(weights: Weights) -> bool:
    return weights.valid_offset == len(weights.values) // 2 * weights.dt


def nearest_position(weights: Weights) -> int:
    """The state of a window that is closest to its valid time."""
    return min(max(round(weights.valid_offset / weights.dt), 0), len(weights.values) - 1)


def valid_instant(series: Series, start: int, weights: Weights) -> float:
    if is_centred(weights):
        return float(series.instants[start + nearest_position(weights)])
    return float(series.instants[start]) + weights.valid_offset


def headers_in(moments: Sequence[Sequence[State]], centre: int) -> list[Header]:
    """Those of a window, its centre's first."""
    ordered = [moments[centre], *moments]
    return list(dict.fromkeys(state.header for moment in ordered for state in moment))


def checked_states(
    moments: Sequence[Sequence[State]], reference: State, fields: Sequence[str]
) -> list[State]:
    """One state for each moment, all alike."""
    check_alike(reference, (state for moment in moments for state in moment), fields)
    return [single_state(moment, fields) for moment in moments]
