"""Messages that seem to hold the same field at the same time are told apart here, or dropped."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.files.handles import Handles
from dfitool.formats.grib import grib1, times
from dfitool.formats.grib.identity import PERIOD, REPEAT, Entry, Kind, Qualifiers
from dfitool.formats.grib.vertical import differing_key
from dfitool.formats.levels import eccodes_library, grib2
from dfitool.formats.levels.eccodes_library import Keys
from dfitool.formats.levels.header import naming
from dfitool.formats.levels.packing import BadLevelError

#: These keys concern a message's time, framing or packing, and not which field it holds.
_IRRELEVANT_KEY = re.compile(
    r"(?i).*(date|time|step|year|month|day|hour|minute|second|century|length|offset|md5|section"
    r"|bit|scalefactor$|reference|pack|laplac|values|missing|edition|table|padding|^P[12]?$|ccsds"
    r"|^NV$|^pvlLocation$).*"
)
#: With these values, these keys only tell an analysis from a forecast of the same quantity.
_ANALYSIS_OR_FORECAST = {
    "typeOfProcessedData": {"an", "fc", "af", "missing", "255"},
    "typeOfGeneratingProcess": {"0", "1", "2", "255"},
    "marsType": {"an", "fc", "fg", "ia", "oi", "3v", "4v"},
}
#: An analysis and a forecast come from different programs, so they may differ in these keys too.
_PROGRAM_KEYS = (
    *("generatingProcessIdentifier", "backgroundProcess", "marsStream"),
    *("localDefinitionNumber", "grib2LocalSectionNumber"),
)
_FLOAT_ROUNDING = 1e-6  # of a field's largest value, in edition 1


class _Lookalike:
    """A lookalike is one of the messages that seem to hold one field. It reads only on demand."""

    def __init__(self, entry: Entry, handles: Handles) -> None:
        self.entry = entry
        self._bytes = entry.message.standalone(handles)

    @cached_property
    def period(self) -> int | None:
        """Return the seconds over which the field is taken, or None if it claims to be instant."""
        return times.period_of(self._bytes)

    @cached_property
    def keys(self) -> dict[str, str]:
        """Return the stored keys of single values that may say which field the message holds."""
        message = self.entry.message
        first_of_values = grib1.DATA if message.edition == 1 else grib2.REPRESENTATION
        values_start, _ = message.sections[first_of_values]
        if not message.is_alone:
            values_start = grib2.INDICATOR_BYTES + sum(
                end - start
                for number, (start, end) in message.sections.items()
                if number < first_of_values
            )
        found = {}
        with eccodes_library.opened(self._bytes) as (codes, handle):
            keys = Keys(codes, handle)
            for key in filter(_may_identify, keys.stored()):
                is_single = codes.codes_get_size(handle, key) == 1
                if is_single and codes.codes_get_offset(handle, key) < values_start:
                    found[key] = keys.get(key, str, "")
        return found

    @cached_property
    def resolution(self) -> float:
        """Return the step between two values that its packing can hold, or 0 for floats."""
        with eccodes_library.opened(self._bytes) as (codes, handle):
            keys = Keys(codes, handle)
            if not keys.get("bitsPerValue", int) or "ieee" in keys.get("packingType", str, ""):
                return 0.0
            binary = keys.get("binaryScaleFactor", int, 0)
            decimal = keys.get("decimalScaleFactor", int, 0)
        return float(2.0**binary * 10.0**-decimal)

    @cached_property
    def values(self) -> Floats:
        """Return the decoded values."""
        return eccodes_library.decoded(self._bytes, self.entry.field.grid.points)

    def is_copy_of(self, original: "_Lookalike") -> bool:
        """Return whether both have the same values, to within rounding if packed differently."""
        if self._bytes == original._bytes:
            return True
        field, original_field = self.entry.field, original.entry.field
        definitions = field.level_definition, original_field.level_definition
        if field.grid is not original_field.grid or (
            all(definitions) and differing_key(*definitions)
        ):
            return False
        try:
            found, expected = self.values, original.values
        except BadLevelError:
            return False
        slack = 0.0
        is_same_edition = self.entry.message.edition == original.entry.message.edition
        if not is_same_edition or self.resolution != original.resolution:
            largest = np.fmax.reduce(np.abs(expected), initial=0)
            slack = (self.resolution + original.resolution) / 2 + _FLOAT_ROUNDING * largest
        return bool(np.allclose(found, expected, rtol=0, atol=slack, equal_nan=True))


def _may_identify(key: str) -> bool:
    # The keys of the "SecondFixedSurface" are about a level, and not about seconds.
    return key.endswith("Surface") or not _IRRELEVANT_KEY.fullmatch(key)


def without_duplicates(entries: Sequence[Entry], handles: Handles) -> list[Entry]:
    """Return the entries of one time in their order, so that no two have the same field.

    Where some key or the period tells such messages apart, it becomes a qualifier of their kinds.
    Of messages with the same values the most precise is kept. Any other is qualified as a `REPEAT`.
    """
    lookalikes: dict[Hashable, list[int]] = {}
    for index, (field, _) in enumerate(entries):
        lookalikes.setdefault((field.kind, field.member, field.level), []).append(index)
    kept: list[Entry | None] = list(entries)
    for indices in lookalikes.values():
        if len(indices) > 1:
            with naming(entries[indices[0]].message):
                resolved = _told_apart([_Lookalike(entries[index], handles) for index in indices])
            for index, entry in zip(indices, resolved, strict=True):
                kept[index] = entry
    return [entry for entry in kept if entry is not None]


def _told_apart(lookalikes: Sequence[_Lookalike]) -> list[Entry | None]:
    """Return each entry with the qualifiers that set it apart, or None if it is a mere copy."""
    resolved: list[Entry | None] = [None] * len(lookalikes)
    originals: dict[Qualifiers, list[int]] = {}
    kept = list(lookalikes)
    for index, qualifiers in enumerate(_differences(lookalikes)):
        alike = originals.setdefault(qualifiers, [])
        lookalike = lookalikes[index]
        place = next((known for known in alike if lookalike.is_copy_of(kept[known])), None)
        if place is None:
            alike.append(index)
        elif lookalike.resolution < kept[place].resolution:
            kept[place] = lookalike
    for qualifiers, indices in originals.items():
        for count, index in enumerate(indices, start=1):
            repeat = ((REPEAT, str(count)),) if count > 1 else ()
            resolved[index] = _qualified(kept[index].entry, qualifiers + repeat)
    return resolved


def _qualified(entry: Entry, qualifiers: Qualifiers) -> Entry:
    kind = entry.field.kind
    kind = kind._replace(qualifiers=kind.qualifiers + qualifiers)
    return Entry(entry.field._replace(kind=kind), entry.message)


def _differences(lookalikes: Sequence[_Lookalike]) -> list[Qualifiers]:
    """Return each message's values of the keys that differ, and the rank of its period.

    A period grows with the step, so it goes by its rank. The longest needs no qualifier.
    """
    keys = _differing_keys(lookalikes)
    differences = [tuple((key, lookalike.keys[key]) for key in keys) for lookalike in lookalikes]
    periods: dict[Qualifiers, set[int]] = {}
    for lookalike, qualifiers in zip(lookalikes, differences, strict=True):
        if lookalike.period is not None:
            periods.setdefault(qualifiers, set()).add(lookalike.period)
    for index, lookalike in enumerate(lookalikes):
        if lookalike.period is not None:
            longer = sum(period > lookalike.period for period in periods[differences[index]])
            if longer:
                differences[index] += ((PERIOD, str(longer + 1)),)
    return differences


def _differing_keys(lookalikes: Sequence[_Lookalike]) -> list[str]:
    """Return the keys that all the messages have, and by which they hold different quantities."""
    if len({lookalike.entry.message.edition for lookalike in lookalikes}) > 1:
        return []  # the editions code one field differently
    described = [lookalike.keys for lookalike in lookalikes]
    shared = [key for key in described[0] if all(key in keys for keys in described)]
    values = {key: {keys[key] for keys in described} for key in shared}
    differing = [key for key in shared if len(values[key]) > 1]
    free = [key for key in differing if values[key] <= _ANALYSIS_OR_FORECAST.get(key, set())]
    if free:
        free += _PROGRAM_KEYS
    return [key for key in differing if key not in free]


def with_periods_matched(
    entries_at: Mapping[int, list[Entry]], earlier: Mapping[int, Sequence[Entry]], handles: Handles
) -> Mapping[int, list[Entry]]:
    """Return the entries of each time, where a lone total has the kind of those that begin with it.

    A bucket's total thus keeps its name at a time, or in an input, that lacks the run's total.
    `earlier` has the entries of the command's earlier inputs at their times.
    """
    moments = [*earlier.items(), *entries_at.items()]
    ranked = {
        field.kind.without(PERIOD)
        for _, entries in moments
        for field, _ in entries
        if field.kind.qualifiers and field.kind.has(PERIOD)
    }
    if not ranked:
        return entries_at

    def beginning(entry: Entry, instant: int) -> tuple[Kind, int]:
        period = times.period_of(entry.message.standalone(handles)) or 0
        return entry.field.kind.without(PERIOD), instant - period

    kinds: dict[tuple[Kind, int], Kind] = {}
    for instant, entries in moments:
        lone = _lone_kinds(entries, ranked)
        for entry in entries:
            if entry.field.kind.without(PERIOD) in ranked - lone:
                kinds.setdefault(beginning(entry, instant), entry.field.kind)
    matched = {instant: list(entries) for instant, entries in entries_at.items()}
    for instant, entries in matched.items():
        lone = _lone_kinds(entries, ranked)
        for index, entry in enumerate(entries):
            if entry.field.kind in lone:
                kind = kinds.get(beginning(entry, instant), entry.field.kind)
                entries[index] = Entry(entry.field._replace(kind=kind), entry.message)
    return matched


def _lone_kinds(entries: Sequence[Entry], ranked: set[Kind]) -> set[Kind]:
    """Return those of the `ranked` kinds that these entries have over only one period."""
    counts = Counter(kind.without(PERIOD) for kind in {field.kind for field, _ in entries})
    return {kind for kind in ranked if counts[kind] == 1}


def conflicts_among(
    by_name: Mapping[str, Sequence[Entry]], names: Mapping[Kind, str]
) -> dict[str, str]:
    """Return why each variable cannot be summed that has a repeat among one time's messages."""
    conflicts = {}
    for stack in by_name.values():
        field, repeat = stack[0]
        if field.kind.has(REPEAT):
            name = names[field.kind.without(REPEAT)]
            original = next(
                message
                for namesake, message in by_name[name]
                if (namesake.member, namesake.level) == (field.member, field.level)
            )
            top, _ = field.level
            conflicts[name] = (
                f"One time stands twice with different values of {field.kind.short_name} on "
                f"level {top:g}, and nothing tells them apart:\n{original}\n{repeat}\n"
                "Give the files of one run, or remove one of the two."
            )
    return conflicts
