"""These are the questions that a modelling system can answer about its namelist.

dfitool's own keys are those of NAMDFI and NAMINI. A system with other keys translates them.
"""

from collections.abc import Mapping, Set
from types import MappingProxyType
from typing import NamedTuple

from dfitool.config.entries import Entry
from dfitool.config.keys import Key


class Translation(NamedTuple):
    """A translation is what a system's namelist asks for, in dfitool's own terms."""

    entries: Mapping[str, Entry]
    filter_name: str | None


class Dialect:
    """A dialect is one system's namelist. The defaults are those of a system with no keys."""

    #: Messages call the system by this name.
    name = ""
    #: dfitool reads these keys from its namelist, and `--set` takes them.
    keys: Mapping[str, Key] = MappingProxyType({})
    #: This key turns its DFI on. Setting it makes the settings this system's, even without a file.
    switch_key = ""
    #: Its namelist describes several domains, among which `--domain` chooses.
    has_domains = False

    def claims_namelist(self, groups: Set[str]) -> bool:
        """Return whether a file with these groups, in capitals, is this system's namelist."""
        return False

    def translate(
        self, entries: Mapping[str, Entry], domain: int, filter_name: str | None
    ) -> Translation:
        """Add to the `entries` the keys of dfitool's that the system's own keys stand for.

        `domain` and `filter_name` are the user's ``--domain`` and ``--filter``. Whatever the user
        gave in dfitool's terms must stay as it is.
        """
        return Translation(entries, filter_name)
