"""These are the keys of WRF's namelist that dfitool reads."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import cast

from dfitool.config.entries import Entry
from dfitool.config.keys import NOT_NEGATIVE, POSITIVE, SECONDS, Key, between
from dfitool.errors import DfiError

DATE_PARTS = ("YEAR", "MONTH", "DAY", "HOUR", "MINUTE", "SECOND")
MOST_DOMAINS = 21

KEYS = {
    "DFI_OPT": Key("DFI_CONTROL", int, between(0, 3)),
    "DFI_NFILTER": Key("DFI_CONTROL", int, between(0, 8)),
    "DFI_CUTOFF_SECONDS": Key("DFI_CONTROL", float, SECONDS),
    "DFI_SAVEHYDMETEORS": Key("DFI_CONTROL", int, between(0, 1)),
    "DFI_RADAR": Key("DFI_CONTROL", int, between(0, 1)),
    **{
        f"DFI_{end}STOP_{part}": Key("DFI_CONTROL", int)
        for end in ("BCK", "FWD")
        for part in DATE_PARTS
    },
    **{f"START_{part}": Key("TIME_CONTROL", int, is_array=True) for part in DATE_PARTS},
    "RESTART": Key("TIME_CONTROL", bool),
    "TIME_STEP": Key("DOMAINS", int, NOT_NEGATIVE),
    "TIME_STEP_DFI": Key("DOMAINS", int),
    "TIME_STEP_FRACT_NUM": Key("DOMAINS", int, NOT_NEGATIVE),
    "TIME_STEP_FRACT_DEN": Key("DOMAINS", int, NOT_NEGATIVE),
    "MAX_DOM": Key("DOMAINS", int, between(1, MOST_DOMAINS)),
    **{
        f"{name}({domain})": Key("DOMAINS", int, POSITIVE, is_array=True, element=domain)
        for name in ("PARENT_ID", "PARENT_TIME_STEP_RATIO")
        for domain in range(2, MOST_DOMAINS + 1)
    },
}


class WrfKeys:
    """This reads the values of WRF's keys, and raises at once if one is bad."""

    def __init__(self, entries: Mapping[str, Entry]) -> None:
        self.entries = entries

    def get(self, name: str, default: int | None = None) -> int:
        """Return a key's value, or else `default`. Without a default the key must be there."""
        entry = self.entries.get(name, Entry(default, "", f"WRF's namelist lacks {name.lower()}."))
        if entry.value is None:
            raise DfiError(entry.problem)
        return cast(int, entry.value)

    def place(self, name: str) -> str:
        """Return where a key was given, in words for a message."""
        return self.entries[name].origin if name in self.entries else "WRF's default"

    def origin(self, name: str) -> str:
        """Return a key's name and where it was given, in words for a message."""
        return f"{name.lower()}: {self.place(name)}"

    def date(self, prefix: str) -> datetime | None:
        """Return the date in the six keys that begin with `prefix`, or None if it has no year.

        WRF's default for such a date is a day in 1993 or 2004, which no user means.
        """
        if f"{prefix}_YEAR" not in self.entries:
            return None
        year, month, day, hour, minute, second = (
            self.get(f"{prefix}_{part}", 0) for part in DATE_PARTS
        )
        try:
            time_of_day = timedelta(hours=hour, minutes=minute, seconds=second)
            return datetime(year, month, day) + time_of_day
        except (ValueError, OverflowError):
            origin = self.origin(f"{prefix}_YEAR")
            raise DfiError(f"{origin}: {prefix.lower()}_* is no date.") from None
