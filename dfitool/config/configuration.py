"""A configuration is what the user asked for, before any default is filled in."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

from dfitool.config.dialect import Dialect, Translation
from dfitool.config.entries import Entry
from dfitool.config.filter_names import FILTER_ALIASES, FILTER_NAMES
from dfitool.config.keys import KEYS, SECONDS, Key, Value
from dfitool.config.literals import BadValueError, parse_value
from dfitool.config.namelist import Namelist, read_namelist_file
from dfitool.config.origin import Basis, Origin
from dfitool.errors import DfiError, did_you_mean, printable, raise_if_any

T = TypeVar("T", bool, int, float)

_MODEL_DEFAULT = Origin(Basis.MODEL_DEFAULT)
_SECONDS_IN = {"s": 1, "min": 60, "h": 3600}
_DURATION = re.compile(rf"(?P<count>[0-9]+\.?[0-9]*|\.[0-9]+) ?(?P<unit>{'|'.join(_SECONDS_IN)})")


class Request(NamedTuple):
    """A request holds the files and the options as the user gave them."""

    files: tuple[Namelist, ...]
    overrides: Mapping[str, Entry]
    filter_name: str | None = None
    domain: int | None = None
    every: int = 1

    @property
    def entries(self) -> dict[str, Entry]:
        """Return the keys that were given, with later files and then the overrides winning."""
        in_files = {name: entry for file in self.files for name, entry in file.entries.items()}
        return in_files | dict(self.overrides)

    def configured(self, dialect: Dialect, translation: Translation) -> "Configuration":
        """Return the configuration in which this request has a system's `translation`."""
        return Configuration(translation.entries, translation.filter_name, dialect, self)


@dataclass(frozen=True)
class Configuration:
    """A configuration holds namelists and overrides that were read, but not yet resolved.

    Make one with `configure`, and pass it on to the other functions. Its defaults are filled in
    only when it is used, because the step may have to come from the data.
    """

    _entries: Mapping[str, Entry] = field(default_factory=dict)
    _filter_name: str | None = None
    _dialect: Dialect | None = None
    _request: Request = field(default_factory=lambda: Request((), {}), repr=False)


def read_configuration(
    namelists: Sequence[str | os.PathLike[str]],
    overrides: Mapping[str, Value | str],
    filter_name: str | None,
    domain: int | None,
    dialects: Sequence[Dialect],
    awaited: Dialect | None = None,
    every: int = 1,
) -> Configuration:
    """Read namelist files in order, and then the overrides, each outranking those before it.

    The arguments are those of `dfitool.configure`, with the `dialects` that a file may be in.
    The namelist of the dialect `awaited` may be added later, so its keys are not refused.
    """
    keys = dict(KEYS)
    for dialect in dialects:
        keys.update(dialect.keys)
    files = tuple(read_namelist_file(path, keys) for path in namelists)
    overriding = _read_overrides(overrides, keys)
    chosen_filter = None if filter_name is None else _known_filter(filter_name)
    request = Request(files, overriding, chosen_filter, domain, _checked_every(every))
    entries = request.entries

    for dialect in dialects:
        is_claimed = any(dialect.claims_namelist(file.groups) for file in files)
        if is_claimed or dialect.switch_key in entries:
            translation = dialect.translate(entries, 1 if domain is None else domain, chosen_filter)
            return request.configured(dialect, translation)
    absent = [dialect for dialect in dialects if dialect is not awaited]
    _refuse_foreign_options(overriding, domain, absent)
    return Configuration(entries, chosen_filter, None, request)


def _refuse_foreign_options(
    overriding: Mapping[str, Entry], domain: int | None, dialects: Sequence[Dialect]
) -> None:
    """Refuse an option that would have no effect, because its system's namelist was not given."""
    for dialect in dialects:
        foreign = [name for name in overriding if name in dialect.keys]
        if domain is not None and dialect.has_domains:
            foreign.append("--domain")
        if foreign:
            raise DfiError(
                f"{foreign[0]} is {dialect.name}'s, and needs its namelist or "
                f"--set {dialect.switch_key.lower()}."
            )


def _checked_every(every: object) -> int:
    if isinstance(every, bool) or not isinstance(every, Integral) or int(every) < 1:
        raise DfiError(f"--every must be a whole number of steps, 1 or more, not {every!r}.")
    return int(every)


def _known_filter(spelling: str) -> str:
    name = FILTER_ALIASES.get(spelling.lower(), spelling.lower())
    if name not in FILTER_NAMES:
        raise DfiError(f"No filter is called {name}. Choose: {', '.join(FILTER_NAMES)}.")
    return name


def _read_overrides(
    overrides: Mapping[str, Value | str], keys: Mapping[str, Key]
) -> dict[str, Entry]:
    texts = {}
    for spelling, value in overrides.items():
        name = spelling.strip().upper()
        if name not in keys and f"{name}(2)" in keys:
            # The key takes a list, of which the values from the second on are read.
            later_values = str(value).rstrip(", ").split(",")[1:]
            for element, text in enumerate(later_values, start=2):
                texts[f"{name}({element})"] = text
        else:
            texts[name] = str(value)
    entries = {name: _read_override(name, text, keys) for name, text in texts.items()}
    raise_if_any([entry.problem for entry in entries.values() if entry.problem])
    return entries


def _read_override(name: str, text: str, keys: Mapping[str, Key]) -> Entry:
    option = f"--set {printable(name)}={printable(text)}"
    if name not in keys:
        hint = did_you_mean(name, keys) or " --help lists those that dfitool reads."
        return Entry(None, "--set", f"{option}: there is no such key.{hint}")
    if keys[name].rule is SECONDS and (duration := _DURATION.fullmatch(text.strip().lower())):
        text = repr(float(duration["count"]) * _SECONDS_IN[duration["unit"]])
    try:
        return Entry(parse_value(text.strip().rstrip(",; "), keys[name]), "--set")
    except BadValueError as reason:
        return Entry(None, "--set", f"{option} {reason}.")


def with_half_steps(configuration: Configuration, half_steps: int, origin: str) -> Configuration:
    """Return the same request with another NSTDFI, which NSTDFIA then follows.

    `origin` tells the user where that NSTDFI came from.
    """
    entries = {name: entry for name, entry in configuration._entries.items() if name != "NSTDFIA"}
    return replace(configuration, _entries=entries | {"NSTDFI": Entry(half_steps, origin)})


def with_overrides(
    configuration: Configuration | None, changes: Mapping[str, Value]
) -> Configuration:
    """Return the configuration that further ``--set`` options for dfitool's keys would give."""
    configuration = configuration or Configuration()
    entries = {name: Entry(value, "--set") for name, value in changes.items()}
    request = configuration._request
    request = request._replace(overrides={**request.overrides, **entries})
    given = dict(configuration._entries)
    if configuration._dialect and not entries.keys().isdisjoint(("RTDFI", "NSTDFI")):
        # A system's keys may stand for others by way of the step and the window.
        translation = configuration._dialect.translate(
            request.entries, request.domain or 1, request.filter_name
        )
        given = {name: entry for name, entry in translation.entries.items() if name in given}
    filter_name = request.filter_name if "NTPDFI" in entries else configuration._filter_name
    return Configuration(given | entries, filter_name, configuration._dialect, request)


def namelist_paths(configuration: Configuration) -> tuple[Path, ...]:
    """Return the files that a configuration was read from."""
    return tuple(file.path for file in configuration._request.files if file.path)


def request_of(configuration: Configuration) -> Request:
    """Return what a configuration was made from."""
    return configuration._request


class Lookup:
    """A lookup reads keys from a configuration, and notes their origins and their problems."""

    def __init__(self, configuration: Configuration | None) -> None:
        configuration = configuration or Configuration()
        self.entries = configuration._entries
        self.filter_name = configuration._filter_name
        self.is_filter_chosen = configuration._request.filter_name is not None
        self.every = configuration._request.every
        self.dialect = configuration._dialect
        self.origins: dict[str, Origin] = {}
        self.problems: list[str] = []

    def has(self, name: str) -> bool:
        """Return whether a key was given, even with a bad value."""
        return name in self.entries

    def get(self, name: str, default: T, origin: Origin = _MODEL_DEFAULT) -> T:
        """Return the value given for a key, or else `default`, which `origin` accounts for.

        A bad value gives the default too, and a problem that `check` raises.
        """
        entry = self.entries.get(name)
        if entry is None:
            self.origins[name] = origin
            return default
        self.origins[name] = Origin(Basis.GIVEN, entry.origin)
        if entry.value is None:
            self.problems.append(entry.problem)
            return default
        return cast(T, entry.value)

    def check(self) -> None:
        """Raise one error with all the problems that were noted so far, if there are any."""
        raise_if_any(self.problems)
