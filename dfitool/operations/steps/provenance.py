"""An output states how it was made, and that is checked when it comes back as an input."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

from dfitool.compat.unfiltered_fields import exclusions_to_match
from dfitool.config.formatting import assignments
from dfitool.config.settings import Settings
from dfitool.errors import DfiError, listing
from dfitool.operations.steps.naming import flag_value
from dfitool.operations.steps.options import Options
from dfitool.states.header import Header

log = logging.getLogger(__name__)

STAGE_ATTRIBUTE = "dfitool_stage"
SETTINGS_ATTRIBUTE = "dfitool_settings"
FIELDS_ATTRIBUTE = "dfitool_filtered"

_FILTER_KEYS = ("NEDFI", "RTDFI", "NSTDFI", "TAUS", "TAUC", "RDFIS", "LDFI", "filter", "every")


def settings_text(settings: Settings) -> str:
    """Return the settings as an output states them: KEY=value, separated by commas."""
    thinning = [f"every={settings.every}"] if settings.every > 1 else []
    return ", ".join([*assignments(settings).values(), f"filter={settings.filter_name}", *thinning])


def check_same_filter(header: Header, settings: str, fields: Sequence[str]) -> None:
    """Check that a stored bias or filtered state was made by the filter that is used now.

    `settings` are the present ones, from `settings_text`, and a difference from them brings a
    warning. A file that was made without filtering one of `fields` is refused.
    """
    _warn_of_other_settings(header, settings)
    _check_has_filtered([header], fields)


def options_matching(options: Options, stored: Iterable[Header]) -> Options:
    """Return `options` with the exclusions that stored biases or filtered states call for."""
    exclude = exclusions_to_match(stored, options.variables, options.exclude)
    return replace(options, exclude=exclude)


def check_filtered_pair(first: Header, second: Header, fields: Sequence[str]) -> None:
    """Check that F(a) and F(g), with these two headers, were made by one filter of `fields`.

    A file that does not say how it was made is taken to have all its fields filtered.
    """
    in_either = {*filtered_among(fields, first), *filtered_among(fields, second)}
    _check_has_filtered([second, first], [name for name in fields if name in in_either])
    is_first_ours = FIELDS_ATTRIBUTE in first.attributes
    is_second_ours = FIELDS_ATTRIBUTE in second.attributes
    if is_first_ours != is_second_ours:
        ours, foreign = (first, second) if is_first_ours else (second, first)
        log.warning(
            "dfitool has marked %s as filtered, but not %s. Is it the right file?",
            ours.name,
            foreign.name,
        )
    elif is_first_ours:
        _warn_of_other_settings(second, _stated_settings(first))
        _warn_of_other_stages(first, second)


def _warn_of_other_settings(header: Header, settings: str) -> None:
    then = _values_by_key(_stated_settings(header))
    now = _values_by_key(settings)
    shared = [key for key in _FILTER_KEYS if key in then and key in now]
    if changed := [f"{key}={then[key]}" for key in shared if then[key] != now[key]]:
        log.warning("%s was made with other settings: %s.", header.name, listing(changed))


def _warn_of_other_stages(first: Header, second: Header) -> None:
    first_stage = first.attributes.get(STAGE_ATTRIBUTE)
    second_stage = second.attributes.get(STAGE_ATTRIBUTE)
    if first_stage != second_stage:
        log.warning(
            "%s and %s come from different stages: %s and %s.",
            first.name,
            second.name,
            first_stage,
            second_stage,
        )


def _check_has_filtered(headers: Sequence[Header], fields: Sequence[str]) -> None:
    """Refuse files that were made without filtering some of `fields`."""
    problems = []
    to_exclude: list[str] = []
    for header in headers:
        filtered = set(filtered_among(fields, header))
        if unfiltered := [name for name in fields if name not in filtered]:
            problems.append(f"{header.name} was made without filtering {listing(unfiltered)}.")
            to_exclude += unfiltered
    if not problems:
        return
    advice = "Give every step the same -v and -x"
    if len(to_exclude) < len(fields):
        advice += f", or add -x {flag_value(to_exclude, headers[0].variables)} to this one"
    raise DfiError(f"{' '.join(problems)} {advice}.")


def filtered_among(fields: Sequence[str], header: Header) -> Sequence[str]:
    """Return those of `fields` that a file lists as filtered, or all of them if it has no list."""
    listed = header.attributes.get(FIELDS_ATTRIBUTE)
    if listed is None:
        return fields
    filtered = set(str(listed).split(","))
    return [name for name in fields if name in filtered]


def _stated_settings(header: Header) -> str:
    return str(header.attributes.get(SETTINGS_ATTRIBUTE, ""))


def _values_by_key(settings: str) -> dict[str, str]:
    """Return the values in a text from `settings_text`, by their keys."""
    items = (item.partition("=") for item in settings.split(", "))
    values = {key: value for key, _equals, value in items}
    return {"every": "1", **values} if settings else {}
