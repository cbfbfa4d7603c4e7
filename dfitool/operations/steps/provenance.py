"""What an output records of its making, and checks on that when it comes back as an input."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

from dfitool.compat.unfiltered_fields import was_no_field_at_first
from dfitool.config.formatting import assignments
from dfitool.config.settings import Settings
from dfitool.errors import DfiError, listing
from dfitool.operations.steps.options import Options
from dfitool.states.header import Header
from dfitool.states.variables import short

log = logging.getLogger(__name__)

STAGE_ATTRIBUTE = "dfitool_stage"
SETTINGS_ATTRIBUTE = "dfitool_settings"
FIELDS_ATTRIBUTE = "dfitool_filtered"

_FILTER_KEYS = ("NEDFI", "RTDFI", "NSTDFI", "TAUS", "TAUC", "RDFIS", "LDFI", "filter")


def settings_text(settings: Settings) -> str:
    return ", ".join([*assignments(settings).values(), f"filter={settings.filter_name}"])


def check_same_filter(header: Header, settings: str, fields: Sequence[str]) -> None:
    """Filtered states and biases may be combined only if one F made them all."""
    then, now = (
        dict(item.partition("=")[::2] for item in text.split(", "))
        for text in (str(header.attributes.get(SETTINGS_ATTRIBUTE, "")), settings)
    )
    shared = [key for key in _FILTER_KEYS if key in then and key in now]
    if changed := [f"{key}={then[key]}" for key in shared if then[key] != now[key]]:
        log.warning("%s was made with other settings: %s.", header.name, listing(changed))
    if unfiltered := [name for name in fields if name not in _filtered_in(header, fields)]:
        raise DfiError(
            f"{header.name} was made without filtering {listing(unfiltered)}. "
            "Give every step the same -v and -x."
        )


def without_lacking(options: Options, stored: Iterable[Header]) -> Options:
    """Leave out what 0.1.0 took for no field, if a bias or a filtered state was made without it."""
    for header in stored:
        names = [
            n
            for n in header.field_names()
            if was_no_field_at_first(header.variables[n], header.time.instants is None)
        ]
        lacking = [name for name in names if name not in _filtered_in(header, names)]
        lacking = [name for name in lacking if {name, short(name)}.isdisjoint(options.exclude)]
        if lacking and not options.variables:
            log.warning(
                "%s was made without filtering %s, so that is not filtered now either.",
                *(header.name, listing(lacking)),
            )
            options = replace(options, exclude=(*options.exclude, *lacking))
    return options


def check_filtered_pair(first: Header, second: Header, fields: Sequence[str]) -> None:
    """F(a) and F(g). Other programs' files record nothing, and are taken on trust."""
    known = [header for header in (first, second) if FIELDS_ATTRIBUTE in header.attributes]
    if len(known) == 1:
        other = second if first in known else first
        log.warning(
            "dfitool filtered %s, but not %s. Is it the right file?", known[0].name, other.name
        )
    elif known:
        for header, other in ((second, first), (first, second)):
            filtered = [name for name in fields if name in _filtered_in(other, fields)]
            settings = str(other.attributes.get(SETTINGS_ATTRIBUTE, "")) if header is second else ""
            check_same_filter(header, settings, filtered)
        stages = [header.attributes.get(STAGE_ATTRIBUTE) for header in known]
        if stages[0] != stages[1]:
            log.warning(
                "%s and %s come from different stages: %s and %s.", first.name, second.name, *stages
            )


def _filtered_in(header: Header, default: Sequence[str]) -> Sequence[str]:
    listed = header.attributes.get(FIELDS_ATTRIBUTE)
    return default if listed is None else str(listed).split(",")
