"""This module opens the files that the user named, as series and single states."""

import logging
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from dfitool.common.plain_class import plain_class
from dfitool.config.configuration import Configuration, Lookup, namelist_paths
from dfitool.config.keys import BACKWARD_THEN_FORWARD
from dfitool.config.settings import Settings, has_step, resolve
from dfitool.errors import DfiError, number
from dfitool.families.table import FAMILIES, family_of
from dfitool.files import paths
from dfitool.files.atomic import check_targets
from dfitool.formats.table import read_headers
from dfitool.operations.steps.options import Options
from dfitool.states.format import ReadingContext
from dfitool.states.header import Header
from dfitool.states.likeness import check_alike
from dfitool.states.repeats import single_state
from dfitool.states.series import (
    Series,
    State,
    check_calendars,
    check_kind,
    dated_series,
    ordered_series,
)
from dfitool.states.sorting_files import check_one_experiment, with_static_marked
from dfitool.states.window_finder import usual_spacing

log = logging.getLogger(__name__)

#: Equal times may differ by this many seconds, on top of the precision of their files.
TIME_SLACK = 0.01


def headers_of(
    files: paths.Files, time_variable: str | None = None, earlier: Sequence[Header] = ()
) -> list[Header]:
    """Read the headers of some files, in any format and of any modelling system.

    `time_variable` is the user's ``--time-variable``, and `earlier` are the headers of inputs
    that these files will be combined with.
    """
    return read_headers(files, ReadingContext(FAMILIES, time_variable, earlier))


class Inputs:
    """This opens an operation's files, and remembers their `paths` so that none is overwritten."""

    def __init__(self, configuration: Configuration | None, options: Options) -> None:
        self.configuration = configuration
        self.options = options
        self.paths: list[Path] = list(namelist_paths(configuration)) if configuration else []
        self._opened: list[Header] = []
        self._starts_a_model = False

    def check_targets(self, *targets: paths.PathLike | None) -> None:
        """Refuse to write to an input, or over any file unless the options allow it."""
        check_targets(targets, self.options.overwrite, self.paths)

    def series(self, files: paths.Files, kinds: Collection[str] = ("state",)) -> Series:
        """Open `files` as one series, and refuse any file that is not of one of the `kinds`."""
        return self.series_of(self._headers(files, kinds))

    def _headers(self, files: paths.Files, kinds: Collection[str] = ("state",)) -> list[Header]:
        """Read and remember the headers of `files`, which must be of one of the `kinds`."""
        named = paths.as_list(files)
        headers = headers_of(named, self.options.time_variable, self._opened)
        # Headers that share their variables are alike, so one of them is enough to keep.
        self._opened += {id(header.variables): header for header in headers}.values()
        self.paths += [path for header in headers for path in header.stamps]
        self.paths += paths.list_files(named)
        check_kind(headers, kinds)
        return self.with_roles(headers)

    def with_roles(self, headers: list[Header]) -> list[Header]:
        """Return the headers with the roles that the DFI of the namelist's model gives."""
        keys = Lookup(self.configuration)
        if keys.dialect is None:
            return headers
        family = family_of(self.configuration)
        model = family.name if family.needs_start_file else None
        # The files of a run share their roles, so those are worked out once.
        distinct = {id(header.roles): header.roles for header in headers}
        changed = {key: family.roles_in_dfi(roles, keys) for key, roles in distinct.items()}
        return [
            replace(header, roles=changed[id(header.roles)], start_file_of=model)
            for header in headers
        ]

    def series_of(self, headers: Sequence[Header]) -> Series:
        """Return the states of `headers` in the order of their times.

        Under ``--in-order``, states that tell no time stay in the order given. A static file is
        joined to every state. Files of different experiments are refused.
        """
        headers = with_static_marked(headers)
        check_one_experiment(headers)
        are_dated = [header.time.instants is not None for header in headers if not header.is_static]
        if self.options.in_order and not all(are_dated):
            return ordered_series(headers)
        return dated_series(
            headers, "" if all(are_dated) else self._timeless_advice(any(are_dated))
        )

    def _timeless_advice(self, are_some_dated: bool) -> str:
        """Return what the user can do about a file that tells no time."""
        if self._starts_a_model:  # Such a command has no --in-order.
            return "A model run needs the time of every input."
        advice = "--in-order takes the states in the order given, one step apart."
        if not has_step(self.configuration):
            advice += " Give that step too, as with --set TSTEP=600."
        if are_some_dated:
            return f"If it is no state of the run, leave it out. Otherwise {advice}"
        return advice

    def side_input(self, file: paths.PathLike, flag: str, kind: str = "state") -> "SideInput":
        """Open a `file` of one `kind`, which the user gave with the option `flag`."""
        return SideInput(self.series([file], (kind,)), flag)

    def starting_state(self, file: paths.PathLike, at: str | None) -> State:
        """Return the state that a model is to start from: the file's only one, or that at `at`."""
        self._starts_a_model = True
        headers = self._headers([file])
        if headers[0].time.instants is None:
            raise DfiError(
                f"A run needs the time of {headers[0].name}, but {headers[0].time.why_timeless}."
            )
        return SideInput(dated_series(headers), "The initial file").chosen(at)


@plain_class
class SideInput:
    """A side input is a file that is given beside the window, such as ``--initial``.

    Messages call it by its `flag`.
    """

    series: Series
    flag: str

    @property
    def only_state(self) -> State | None:
        """Return the file's state if it holds just one, and None if it holds several."""
        return self.series.first if len(self.series.instants) == 1 else None

    def chosen(self, at: str | None) -> State:
        """Return the state at the time that the user typed as `at`, or else the only state."""
        series = self.series
        if at is None and self.only_state is None:
            raise DfiError(
                f"{series.label} holds several times, {series.span()}. Choose one with --at."
            )
        instant = series.first.instant if at is None else series.parse(at)
        return self.at(series.first, instant, "--at asks for")

    def at(self, reference: State, instant: float, why: str = "the result is valid at") -> State:
        """Return the state at `instant`, a time of the series that `reference` belongs to.

        If there is none, the refusal puts the words `why` before the time that is wanted.
        """
        series = self.series
        if not (reference.is_dated and series.first.is_dated):
            if self.only_state is None:
                raise DfiError(
                    f"{self.flag} {series.label} must hold one state when times are unknown."
                )
            return self.only_state
        check_calendars(reference.header, series.first.header)
        nearest = int(np.argmin(np.abs(series.instants - instant)))
        slack = max(series.quantum, reference.header.time.quantum) + TIME_SLACK
        if abs(series.instants[nearest] - instant) > slack:
            raise DfiError(
                f"{self.flag} {series.label} has {series.span()}, but {why} "
                f"{series.format(instant)}. States of different times cannot stand in for "
                "each other."
            )
        moment = series.moments[nearest]
        names = moment[0].header.field_names()
        check_alike(moment[0], moment, names)
        return single_state(moment, names)


def first_only_state(side_inputs: Iterable[SideInput]) -> State | None:
    """Return the state of the first input that holds only one, or None if all hold several."""
    return next((side.only_state for side in side_inputs if side.only_state), None)


def settings_for(
    inputs: Inputs, series: Series, default_scheme: int = BACKWARD_THEN_FORWARD
) -> Settings:
    """Return the settings in force, with the step of `series` if the namelists give none.

    `default_scheme` is the value of NEDFI if they do not give that.
    """
    if has_step(inputs.configuration):
        return resolve(inputs.configuration, default_scheme=default_scheme)
    if not series.first.is_dated:
        raise DfiError("--in-order needs the step between states. Add, say, --set TSTEP=600.")
    spacing = usual_spacing(series.instants, series.quantum)
    if spacing is None:
        raise DfiError(
            f"{series.label} holds {series.span()}, and a filter needs a series of states."
        )
    log.info("No namelist gives the step, so it is that of the data, %s s.", number(spacing.step))
    return resolve(inputs.configuration, spacing.step, default_scheme)
