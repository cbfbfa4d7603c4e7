"""What an output needs under WRF's namelist."""

import logging
from collections.abc import Sequence
from contextlib import suppress

from dfitool.config.settings import Settings
from dfitool.errors import DfiError, listing
from dfitool.filters.weights import weights_for
from dfitool.operations.steps.options import Options
from dfitool.schemes.catalogue import scheme_for
from dfitool.states import calendars
from dfitool.states.header import Header
from dfitool.states.output import Output
from dfitool.states.roles.wrf import not_done
from dfitool.states.series import State, format_time

log = logging.getLogger(__name__)


def in_start_file(start: Header, fields: Sequence[str], options: Options) -> list[str]:
    shared = [name for name in fields if name in start.variables]
    if not shared or (options.variables and len(shared) < len(fields)):
        lacking = listing(name for name in fields if name not in shared)
        raise DfiError(f"The output is to be {start.name}, but that has no {lacking}.")
    return shared


def warn_of_absent(start: Header, fields: Sequence[str], options: Options) -> None:
    rest = [name for name in start.field_names() if name not in fields]
    if rest and not (options.variables or options.exclude):
        log.warning(
            "WRF would filter %s, but the run lacks that, so it stays as it was.", listing(rest)
        )


def report_departures(output: Output, settings: Settings) -> None:
    """What WRF does besides; and whether the state is for the forecast's start."""
    if not settings.enabled or settings.keeps_hydrometeors is None:
        return
    log.info("Unlike WRF, dfitool does not %s.", not_done(settings.keeps_hydrometeors))
    is_last = output.stage in (None, scheme_for(settings).stage().name) and not output.is_series
    header, valid = output.base.header, output.times[0].valid_instant
    wanted = wanted_instant(settings, output.base)
    if is_last and wanted is not None and abs(valid - wanted) > 0.5 + header.time.quantum:
        log.warning(
            "The result is valid at %s, but WRF starts at %s.",
            *(format_time(header, instant) for instant in (valid, wanted)),
        )


def wanted_instant(settings: Settings, state: State) -> float | None:
    """When WRF's forecast starts, in the state's calendar. Under option 1 that is mid-window."""
    if settings.wrf_start and state.is_dated:
        with suppress(ValueError):
            start = calendars.parse_instant(settings.wrf_start, state.header.time.calendar)
            is_later = scheme_for(settings).is_valid_later
            return start + is_later * weights_for(settings, settings.forward).valid_offset
    return None
