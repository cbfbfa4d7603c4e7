"""These steps make an output that a model can start from, where its family has rules for that."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from dfitool.config.configuration import Configuration, Lookup, request_of
from dfitool.config.settings import Settings
from dfitool.errors import DfiError, listing
from dfitool.families.table import family_of
from dfitool.filters.weights import weights_for
from dfitool.formats.table import format_for
from dfitool.operations.steps.options import Options
from dfitool.schemes.catalogue import scheme_for
from dfitool.states import calendars
from dfitool.states.conventions import StartTimeLimit
from dfitool.states.header import Header
from dfitool.states.output import Output
from dfitool.states.series import State, format_time

log = logging.getLogger(__name__)

_MOST_STEPS_TRIED = 60  # Steps of whole seconds reach a whole minute within so many.


def in_start_file(start: Header, fields: Sequence[str], options: Options) -> list[str]:
    """Return those `fields` that the `start` file has. It must have all that ``-v`` names."""
    shared = [name for name in fields if name in start.variables]
    if not shared or (options.variables and len(shared) < len(fields)):
        lacking = listing(name for name in fields if name not in shared)
        raise DfiError(f"The output is to be {start.name}, but that has no {lacking}.")
    return shared


def warn_of_absent(start: Header, fields: Sequence[str], options: Options) -> None:
    """Warn of the fields of a `start` file that its model filters, but that the run lacks."""
    absent = [
        name
        for name in start.field_names()
        if name not in fields and not start.roles[name].is_recomputed
    ]
    if absent and not (options.variables or options.exclude):
        log.warning(
            "%s would filter %s, but the run lacks that, so it stays as it was.",
            start.start_file_of,
            listing(absent),
        )


def start_attributes(initial: Header) -> dict[str, Any]:
    """Return the global attributes that an output must take from the `initial` state."""
    names = {name for system in initial.conventions for name in system.start_attributes}
    return {name: value for name, value in initial.attributes.items() if name in names}


def redated_attributes(start: Header, instant: float) -> dict[str, Any]:
    """Return the global attributes that change when a model's start file gets another time."""
    if not start.start_file_of:
        return {}
    date = format_time(start, instant)
    changed: dict[str, Any] = {}
    for system in start.conventions:
        changed |= system.redated_attributes(start.attributes, date)
    return changed


def say_if_switched_off(configuration: Configuration | None) -> None:
    """Warn, before all else, if a model's own keys have DFI off, and say how to turn it on."""
    if message := why_switched_off(configuration):
        log.warning("%s", message)


def why_switched_off(configuration: Configuration | None) -> str | None:
    """Return a message if DFI is off by a model's own keys, and not by the user's LDFI."""
    advice = family_of(configuration).switching_advice
    keys = Lookup(configuration)
    if not (configuration and advice) or keys.get("LDFI", True):
        return None
    if "LDFI" in request_of(configuration).entries:
        return None
    return f"DFI is off in the namelist ({keys.origins['LDFI']}). {advice}"


def report_departures(output: Output, stage: str | None, settings: Settings) -> None:
    """Say what the model's own DFI does besides, and warn if the model starts at another time.

    `stage` names the stage that makes `output`. Only the result of the last one starts a forecast.
    """
    if not settings.enabled:
        return
    family = family_of(settings.configuration)
    if undone := family.left_undone(Lookup(settings.configuration)):
        log.info("Unlike %s, dfitool does not %s.", family.name, undone)
    if output.storage.is_series or stage not in (None, scheme_for(settings).stage().name):
        return
    _warn_of_unreadable_time(output, settings)
    wanted = wanted_instant(settings, output.base)
    if wanted is None:
        return
    header = output.base.header
    valid = output.times[0].valid_instant
    tolerance = 0.5 + header.time.quantum  # A namelist tells the time to the second.
    if abs(valid - wanted) > tolerance:
        log.warning(
            "The result is valid at %s, but %s starts at %s.",
            format_time(header, valid),
            family.name,
            format_time(header, wanted),
        )


def _warn_of_unreadable_time(output: Output, settings: Settings) -> None:
    """Warn if a model could not read the time of a state, and say which NSTDFI avoids that."""
    if output.provenance.kind != "state":
        return
    header = output.base.header
    valid = output.times[0].valid_instant
    for limit in filter(None, (system.start_time_limit for system in header.conventions)):
        if limit.format in format_for(output).NAMES and not _is_readable(valid, limit):
            log.warning(
                "The result is valid at %s, but %s. %s",
                format_time(header, valid),
                limit.reason,
                _half_steps_advice(settings, valid, limit),
            )


def _is_readable(instant: float, limit: StartTimeLimit) -> bool:
    return round(instant) % limit.seconds == 0


def _half_steps_advice(settings: Settings, valid: float, limit: StartTimeLimit) -> str:
    """Return the nearest values of NSTDFI that move a result from `valid` to a readable time."""
    if not scheme_for(settings).is_valid_later:
        return "No NSTDFI avoids that in this scheme, whose result has the initial state's time."
    sampling = settings.forward
    start = valid - weights_for(settings, sampling).valid_offset

    def is_remedy(half_steps: int) -> bool:
        if half_steps % settings.every:
            return False
        with suppress(DfiError):
            weights = weights_for(settings, sampling._replace(half_steps=half_steps))
            return _is_readable(start + weights.valid_offset, limit)
        return False

    present = sampling.half_steps
    fewer = range(present - 1, max(present - _MOST_STEPS_TRIED, 0), -1)
    more = range(present + 1, present + _MOST_STEPS_TRIED + 1)
    remedies = []
    if shorter := next(filter(is_remedy, fewer), None):
        remedies.append(f"--set NSTDFI={shorter}")
    if longer := next(filter(is_remedy, more), None):
        remedies.append(f"--set NSTDFI={longer} on a run of {2 * longer} steps")
    if not remedies:
        return "No NSTDFI nearby avoids that with this filter, this step and this first state."
    return f"For a window that begins at the same time, {' or '.join(remedies)} avoids that."


def wanted_instant(settings: Settings, state: State) -> float | None:
    """Return when the namelist's forecast starts, in the calendar of `state`, if that is known.

    After a forward run alone, the forecast starts in the middle of the window.
    """
    date = family_of(settings.configuration).start_date(Lookup(settings.configuration))
    if date is None or not state.is_dated:
        return None
    with suppress(ValueError):  # The date may be no day of the state's calendar.
        start = calendars.parse_instant(date.isoformat(), state.header.time.calendar)
        if scheme_for(settings).is_valid_later:
            return start + weights_for(settings, settings.forward).valid_offset
        return start
    return None
