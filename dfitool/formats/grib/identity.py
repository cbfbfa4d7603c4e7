"""What field a message holds, and when. ecCodes is asked once for all that differ only in time."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

from dfitool.files.handles import Handles
from dfitool.formats.grib import times
from dfitool.formats.grib.grids import GribGrid, grid_of
from dfitool.formats.grib.messages import Message, Scanner
from dfitool.formats.levels import eccodes_library
from dfitool.formats.levels.header import naming
from dfitool.runtime import crashes

#: Keys that make another field of one parameter, wherever a message has them.
_QUALIFIERS = (
    *("constituentType", "aerosolType", "scaledValueOfFirstWavelength", "scaledValueOfFirstSize"),
    *("percentileValue", "probabilityType", "scaledValueOfLowerLimit", "scaledValueOfUpperLimit"),
    *("derivedForecast", "directionNumber", "frequencyNumber", "channel", "tileIndex"),
)
_HYBRID = {1: (9, 109, slice(10, 12)), 2: (22, 105, slice(24, 28))}  # the level's type and number
#: Keys that say nothing of which field it is.
_NO_DIFFERENCE = re.compile(
    r"(?i).*(date|time|step|year|month|day|hour|minute|second|century|length|offset|md5|section"
    r"|bit|scalefactor$|reference|pack|laplac|values|missing|edition|table|padding|^P[12]?$|ccsds).*"
)


class Kind(NamedTuple):
    """What the levels and members of one variable share."""

    short_name: str
    level_type: str
    step_type: str
    parameter: int
    grid: tuple[str, int]  # its type and its size
    qualifiers: tuple[tuple[str, str], ...]

    @property
    def traits(self) -> str:
        """What tells it from other fields of its name and step type, at any resolution."""
        return " ".join([self.level_type, self.grid[0], *map("=".join, self.qualifiers)])


class Field(NamedTuple):
    kind: Kind
    member: int
    level: tuple[float, float]  # the top and the bottom of a layer, or one level twice
    units: str
    long_name: str
    grid: GribGrid
    coefficients: tuple[float, ...]  # of hybrid levels


class Sighting(NamedTuple):
    """A message whose field is not yet known. ecCodes loads its tables while the scan goes on."""

    message: Message
    instant: int
    ask: Callable[[], Field]
    level: int | None  # where `ask` serves all levels

    def field(self) -> Field:
        level = self.level
        return self.ask() if level is None else self.ask()._replace(level=(level, level))


class Identifier:
    def __init__(self, handles: Handles, earlier: Iterable[GribGrid]) -> None:
        self._handles, self._earlier = handles, list(earlier)
        self._known: dict[tuple[bytes, ...], Callable[[], Field]] = {}
        self._grids: dict[bytes, GribGrid] = {}

    def sight(self, scanner: Scanner, message: Message) -> Sighting:
        read = partial(scanner.section, message)
        if message.edition == 1:
            product, grid, places, origin = read(1), read(2), None, b""
            instant = sum(times.first_edition_times(product))
        else:
            discipline = scanner.read(message.offset + 6, 1)
            identification, local, grid, product = map(read, (1, 2, 3, 4))
            places = times.places_in(product, partial(message.standalone, self._handles))
            instant = sum(times.second_edition_times(identification, product, places))
            origin = discipline + identification[5:11] + local
        # Hybrid levels are many, and name no parameter, so one look serves them all.
        at, hybrid, number = _HYBRID[message.edition]
        is_plain = message.edition == 1 or (
            product[7:9] in (b"\0\0", b"\0\1") and product[23:29:5] == b"\0\xff"
        )
        level = int.from_bytes(product[number]) if is_plain and product[at] == hybrid else None
        if level is not None:
            product = (
                product[: number.start] + bytes(number.stop - number.start) + product[number.stop :]
            )
        key = origin, grid, times.without_times(product, places), bytes([level is None])
        if key not in self._known:
            eccodes_library.load_tables(message.edition)
            self._known[key] = cache(partial(self._asked, message, grid))
        return Sighting(message, instant, self._known[key], level)

    def _asked(self, message: Message, grid_section: bytes) -> Field:
        crashes.note_reading(message.path)
        with (
            naming(message),
            eccodes_library.opened(message.standalone(self._handles)) as (codes, handle),
        ):

            def get(key: str, kind: type = str, default: Any = None) -> Any:
                return (
                    codes.codes_get(handle, key, kind)
                    if codes.codes_is_defined(handle, key)
                    else default
                )

            if grid_section not in self._grids:
                new = grid_of(get, message, hash(grid_section))
                known = dict.fromkeys([*self._earlier, *self._grids.values()])
                self._grids[grid_section] = next(filter(new.is_like, known), new)
            grid, name = self._grids[grid_section], get("shortName", str, "unknown")
            if name in ("unknown", "~"):
                keys = (
                    ("discipline", "parameterCategory", "parameterNumber")
                    if message.edition == 2
                    else ("table2Version", "indicatorOfParameter")
                )
                name = "param" + ".".join(str(get(key, int)) for key in keys)
            qualifiers = tuple(
                (key, str(value)) for key in _QUALIFIERS if (value := get(key, int)) is not None
            )
            kind = Kind(
                name,
                get("typeOfLevel", str, "unknown").replace("isobaricInPa", "isobaricInhPa"),
                get("stepType", str, "instant"),
                get("paramId", int, 0),
                (grid.type, grid.points),
                qualifiers,
            )
            level = get("level", float, 0.0)
            if message.edition == 2 and kind.level_type == "isobaricInhPa":  # `level` rounds them
                tens = get("scaleFactorOfFirstFixedSurface", int) + 2
                level = get("scaledValueOfFirstFixedSurface", int) / 10**tens
            elif get("typeOfLevel") == "isobaricInPa":
                level /= 100
            is_layer = "Layer" in kind.level_type
            ends = (
                (get("topLevel", float, level), get("bottomLevel", float, level))
                if is_layer
                else (level, level)
            )
            has_levels = kind.level_type == "hybrid" and get("NV", int, 0) > 2
            coefficients = tuple(codes.codes_get_array(handle, "pv").tolist()) if has_levels else ()
            about = get("units", str, ""), get("name", str, name)
            return Field(kind, get("number", int, 0), ends, *about, grid, coefficients)


def differences(messages: Sequence[Message], handles: Handles) -> list[tuple[tuple[str, str], ...]]:
    """For messages of one field and time: a few keys by which any others tell them apart."""
    described = []
    for message in messages:
        with eccodes_library.opened(message.standalone(handles)) as (codes, handle):
            keys, iterator = {}, codes.codes_keys_iterator_new(handle)
            codes.codes_skip_computed(iterator)
            while codes.codes_keys_iterator_next(iterator):
                key = codes.codes_keys_iterator_get_name(iterator)
                if (
                    key.endswith("Surface") or not _NO_DIFFERENCE.fullmatch(key)
                ) and codes.codes_get_size(handle, key) == 1:
                    keys[key] = codes.codes_get_string(handle, key)
            codes.codes_keys_iterator_delete(iterator)
        described.append(keys)
    shared = [key for key in described[0] if all(key in keys for keys in described)]
    telling = [key for key in shared if len({keys[key] for keys in described}) > 1]
    is_one_edition = len({message.edition for message in messages}) == 1
    return [tuple((key, keys[key]) for key in telling if is_one_edition) for keys in described]
