"""What an output needs under WRF's namelist."""

import logging
from collections.abc import Sequence

from dfitool.config.settings import Settings
from dfitool.errors import DfiError, listing
from dfitool.operations.steps.options import Options
from dfitool.schemes.catalogue import scheme_for
from dfitool.states.header import Header
from dfitool.states.output import Output
from dfitool.states.roles.wrf import not_done
from dfitool.states.series import format_time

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
    """What WRF does besides; and whether options 2 and 3 gave a state for the forecast's start."""
    if not settings.enabled or settings.keeps_hydrometeors is None:
        return
    log.info("Unlike WRF, dfitool does not %s.", not_done(settings.keeps_hydrometeors))
    is_last = output.stage in (None, scheme_for(settings).stage().name) and not output.is_series
    if is_last and settings.wrf_start and settings.scheme != 6 and output.base.is_dated:
        valid = format_time(output.base.header, output.records[0].valid_instant)
        if valid != settings.wrf_start:
            log.warning(
                "The result is valid at %s, but WRF starts at %s.", valid, settings.wrf_start
            )
