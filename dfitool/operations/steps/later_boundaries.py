"""A result that is valid later than the initial state needs boundaries that begin with it."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from dfitool.config.configuration import Configuration
from dfitool.config.settings import Settings
from dfitool.errors import DfiError, printable
from dfitool.families.table import family_of
from dfitool.files import atomic
from dfitool.files.paths import PathLike
from dfitool.operations.steps.output_plan import OutputRequest
from dfitool.schemes.catalogue import scheme_for
from dfitool.states.series import State, format_time

log = logging.getLogger(__name__)


def date_of(state: State, instant: float) -> datetime:
    """Return an instant in a state's calendar as a date, for a model that knows only ours."""
    text = format_time(state.header, instant)
    try:
        date = datetime.fromisoformat(text)
    except ValueError:
        raise DfiError(f"{state.header.name}: the model cannot start on {text}.") from None
    if date.microsecond:
        raise DfiError(f"The model starts only on whole seconds, and not at {text}.")
    return date


def check_later_boundaries(settings: Settings, target: PathLike | None) -> None:
    """Refuse ``--shifted-boundaries`` where there is nothing to shift, or no way to do it."""
    if target is None:
        return
    if family_of(settings.configuration).runner() is None:
        raise DfiError("--shifted-boundaries needs the namelist of a model that dfitool can run.")
    if not (scheme_for(settings).is_valid_later and settings.enabled):
        raise DfiError(
            "--shifted-boundaries is for NEDFI=6, whose result is valid later than the start. "
            "Here the boundaries serve as they are, so leave it out."
        )


def warn_if_redated(request: OutputRequest, configuration: Configuration | None) -> None:
    """Warn that the boundaries need shifting, if an output is a start file with a later date."""
    instant = request.times[0].instant
    advice = family_of(configuration).boundary_advice
    if instant is not None and request.kind == "state" and advice:
        when = format_time(request.base.header, instant)
        log.warning("The forecast must now start at %s. %s", when, advice)


class LaterBoundaries(NamedTuple):
    """The boundaries in `sources` are to be written anew to `target`, if the user gave one."""

    settings: Settings
    sources: Sequence[Path]
    target: PathLike | None
    overwrite: bool

    @contextmanager
    def written_with(self, request: OutputRequest) -> Iterator[None]:
        """Write the boundaries from the time of `request` on, if the block that writes it succeeds.

        Without a target, warn if that output is a start file which got a later date.
        """
        if self.target is None:
            yield
            warn_if_redated(request, self.settings.configuration)
            return
        from dfitool.formats.netcdf import editing

        instant = request.times[0].valid_instant
        runner = family_of(self.settings.configuration).runner()
        assert runner is not None
        with atomic.replacing(self.target, overwrite=self.overwrite) as (partial,):
            start = date_of(request.base, instant)
            state = request.base.header.path
            runner.write_shifted_boundaries(self.sources, partial, state, start, editing)
            yield
        when = format_time(request.base.header, instant)
        log.info("Wrote the boundaries %s, for a forecast from %s.", printable(self.target), when)
