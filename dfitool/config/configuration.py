"""What the user asked for, before any default is filled in."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar, cast

from dfitool.common.text import read_text, source_name
from dfitool.config.entries import Entry
from dfitool.config.filter_names import FILTER_ALIASES, FILTER_NAMES
from dfitool.config.keys import KEYS, SECONDS, WRF_KEYS, Value
from dfitool.config.literals import BadValueError, parse_value
from dfitool.config.namelist import IS_WRF, read_entries
from dfitool.config.origin import Basis, Origin
from dfitool.errors import DfiError, did_you_mean, printable, raise_if_any

T = TypeVar("T", bool, int, float)

_MODEL_DEFAULT = Origin(Basis.MODEL_DEFAULT)
_UNITS = {"s": 1, "min": 60, "h": 3600}
_DURATION = re.compile(rf"([0-9]+\.?[0-9]*|\.[0-9]+) ?({'|'.join(_UNITS)})")


@dataclass(frozen=True)
class Configuration:
    """Namelists and overrides, read but not yet resolved. Make one with `configure`.

    Defaults wait until it is used, because the step may have to come from the data.
    """

    _entries: Mapping[str, Entry] = field(default_factory=dict)
    _filter_name: str | None = None
    _paths: tuple[Path, ...] = ()
    _is_filter_chosen: bool = False  # by --filter
    _wrf_start: str | None = None


def configure(
    *namelists: str | os.PathLike[str],
    overrides: Mapping[str, Value | str] | None = None,
    filter_name: str | None = None,
    domain: int | None = None,
) -> Configuration:
    """Read namelist files in order, later ones overriding earlier ones.

    The keywords are the command line's ``--set``, ``--filter`` and ``--domain``.
    """
    entries: dict[str, Entry] = {}
    for path in namelists:
        entries |= read_entries(read_text(path, "namelist"), source_name(path))
    given = {name.strip().upper(): value for name, value in (overrides or {}).items()}
    for name in given.keys() & {"PARENT_ID", "PARENT_TIME_STEP_RATIO"}:  # a value for each domain
        nests = str(given.pop(name)).rstrip(", ").split(",")[1:]
        given |= {f"{name}({domain})": value for domain, value in enumerate(nests, start=2)}
    overriding = {name: _override(name, str(value)) for name, value in given.items()}
    raise_if_any([entry.problem for entry in overriding.values() if entry.problem])
    if filter_name is not None:
        filter_name = FILTER_ALIASES.get(filter_name.lower(), filter_name.lower())
        if filter_name not in FILTER_NAMES:
            raise DfiError(f"No filter is called {filter_name}. Choose: {', '.join(FILTER_NAMES)}.")
    paths = tuple(Path(path) for path in namelists if path != "-")
    entries, is_chosen, start = entries | overriding, filter_name is not None, None
    if IS_WRF in entries or "DFI_OPT" in entries:
        from dfitool.config.wrf import start_of, translated

        entries, filter_name = translated(entries, 1 if domain is None else domain, filter_name)
        entries[IS_WRF], start = Entry(True, ""), start_of(entries)
    elif domain is not None or not WRF_KEYS.keys().isdisjoint(overriding):
        idle = next((name for name in overriding if name in WRF_KEYS), "--domain")
        raise DfiError(f"{idle} is WRF's, and needs its namelist or --set dfi_opt.")
    return Configuration(entries, filter_name, paths, is_chosen, start)


def _override(name: str, text: str) -> Entry:
    said = f"--set {printable(name)}={printable(text)}"
    if name not in KEYS:
        hint = did_you_mean(name, KEYS) or " --help lists those that dfitool reads."
        return Entry(None, "--set", f"{said}: there is no such key.{hint}")
    if KEYS[name].rule is SECONDS and (duration := _DURATION.fullmatch(text.strip().lower())):
        text = repr(float(duration[1]) * _UNITS[duration[2]])
    try:
        return Entry(parse_value(text.strip().rstrip(",; "), KEYS[name]), "--set")
    except BadValueError as reason:
        return Entry(None, "--set", f"{said} {reason}.")


def with_half_steps(configuration: Configuration, half_steps: int, origin: str) -> Configuration:
    """The same request with another NSTDFI, which NSTDFIA then follows."""
    entries = {name: entry for name, entry in configuration._entries.items() if name != "NSTDFIA"}
    return replace(configuration, _entries=entries | {"NSTDFI": Entry(half_steps, origin)})


def namelist_paths(configuration: Configuration) -> tuple[Path, ...]:
    return configuration._paths


def keeps_hydrometeors(configuration: Configuration | None) -> bool | None:
    """WRF's dfi_savehydmeteors, which was once dfi_radar; None without WRF's namelist."""
    keys = Lookup(configuration)
    is_on = keys.get("DFI_SAVEHYDMETEORS", keys.get("DFI_RADAR", 0))
    keys.check()
    return bool(is_on) if keys.has(IS_WRF) else None


class Lookup:
    """Reads keys from a configuration, noting where each value came from and what was wrong."""

    def __init__(self, configuration: Configuration | None) -> None:
        configuration = configuration or Configuration()
        self._entries = configuration._entries
        self.filter_name = configuration._filter_name
        self.is_filter_chosen = configuration._is_filter_chosen
        self.wrf_start = configuration._wrf_start
        self.origins: dict[str, Origin] = {}
        self.problems: list[str] = []

    def has(self, name: str) -> bool:
        return name in self._entries

    def get(self, name: str, default: T, origin: Origin = _MODEL_DEFAULT) -> T:
        """The value given, or else `default`, with `reason` as the account of it."""
        entry = self._entries.get(name)
        if entry is None:
            self.origins[name] = origin
            return default
        self.origins[name] = Origin(Basis.GIVEN, entry.origin)
        if entry.value is None:
            self.problems.append(entry.problem)
            return default
        return cast(T, entry.value)

    def check(self) -> None:
        raise_if_any(self.problems)
