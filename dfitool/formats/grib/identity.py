"""This module finds out which field a GRIB message holds, and for what time.

ecCodes is slow, so it is asked once for all the messages that differ only in time or hybrid level.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cache, partial
from typing import NamedTuple, TypeAlias

from dfitool.files.handles import Handles
from dfitool.formats.grib import grib1, times
from dfitool.formats.grib.grids import GribGrid, grid_of
from dfitool.formats.grib.messages import Message, Scanner
from dfitool.formats.grib.vertical import Definition, Definitions, top_and_bottom
from dfitool.formats.levels import eccodes_library, grib2
from dfitool.formats.levels.eccodes_library import Keys
from dfitool.formats.levels.header import naming
from dfitool.runtime import crashes

#: These are keys of ecCodes with their values, which tell fields of one parameter apart.
Qualifiers: TypeAlias = tuple[tuple[str, str], ...]

#: These qualifiers are ours. They count the periods of a total, from the longest down, and the
#: messages with different values that nothing tells apart. The first of either has no qualifier.
PERIOD, REPEAT = "period", "repeat"

#: These keys name an experiment, wherever a message has them.
_EXPERIMENT_KEYS = ("expver", "class")

#: These keys make another field of one parameter, wherever a message has them.
_QUALIFYING_KEYS = (
    "constituentType",
    "aerosolType",
    "scaledValueOfFirstWavelength",
    "scaledValueOfFirstSize",
    "percentileValue",
    "probabilityType",
    "scaledValueOfLowerLimit",
    "scaledValueOfUpperLimit",
    "derivedForecast",
    "directionNumber",
    "frequencyNumber",
    "channel",
    "tileIndex",
)
#: In each edition, these keys number a parameter that has no name.
_PARAMETER_KEYS = {
    1: ("table2Version", "indicatorOfParameter"),
    2: ("discipline", "parameterCategory", "parameterNumber"),
}

# These are places in the product section of edition 1, and its code of hybrid levels.
_GRIB1_LEVEL_TYPE, _GRIB1_LEVEL = 9, slice(10, 12)
_GRIB1_HYBRID = 109

# Edition 2 has these places in the product templates of a forecast and of an ensemble member.
_GRIB2_PLAIN_TEMPLATES = (b"\0\0", b"\0\1")
_GRIB2_LEVEL_TYPE_AND_SCALE, _GRIB2_LEVEL = slice(22, 24), slice(24, 28)
_GRIB2_SECOND_LEVEL_TYPE = slice(28, 29)
_GRIB2_UNSCALED_HYBRID, _GRIB2_NO_LEVEL = bytes([105, 0]), bytes([255])

_GRIB2_DISCIPLINE_AT = 6  # in the message
_GRIB2_CENTRE_AND_TABLES = slice(5, 11)  # in the identification section


class Kind(NamedTuple):
    """A kind is what the levels and members of one variable share."""

    short_name: str
    level_type: str
    step_type: str
    parameter: int
    grid_type: str
    points: int
    qualifiers: Qualifiers

    @property
    def traits(self) -> str:
        """Return the words that tell it from others of its name and step type, at any grid size."""
        return " ".join([self.level_type, self.grid_type, *map("=".join, self.qualifiers)])

    def has(self, key: str) -> bool:
        """Return whether one of its qualifiers has this key."""
        return any(known == key for known, _ in self.qualifiers)

    def without(self, key: str) -> "Kind":
        """Return the kind that lacks the qualifier with this key, and is otherwise the same."""
        kept = tuple((known, value) for known, value in self.qualifiers if known != key)
        return self._replace(qualifiers=kept)


class Field(NamedTuple):
    """A field is what one message holds, whatever its time: one level of one ensemble member."""

    kind: Kind
    member: int
    level: tuple[float, float]  # the top and the bottom of a layer, or one level twice
    units: str
    long_name: str
    grid: GribGrid
    level_definition: Definition  # fields with like definitions share one instance
    experiment: Qualifiers


class Entry(NamedTuple):
    """An entry pairs a field with the message that holds it at one time."""

    field: Field
    message: Message


class Sighting(NamedTuple):
    """A sighting is a message whose time has been read, but whose field has not been looked up yet.

    The look-up waits so that ecCodes can load its tables while the scan goes on.
    """

    message: Message
    reference: int  # the reference time, in seconds since 1970
    step: int | None  # seconds from then to the valid time; None in a template that is unknown
    look_up: Callable[[], Field]

    def entry(self) -> Entry:
        """Look up the message's field, and return the two together."""
        return Entry(self.look_up(), self.message)


def valid_instants(sightings: Sequence[Sighting]) -> list[int]:
    """Return the valid time of each message of a file, in seconds since 1970.

    A message whose step cannot be read takes that of the last one before it with the same reference
    time, or else of the first after it. If it has no such, it joins a file's only state.
    """
    steps: dict[int, int] = {}  # by reference time
    dated = set()
    for sighting in sightings:
        if sighting.step is not None:
            steps.setdefault(sighting.reference, sighting.step)
            dated.add(sighting.reference + sighting.step)
    lone_references = {sighting.reference for sighting in sightings} - steps.keys()
    if len(dated) == 1 and len(lone_references) == 1:
        reference = lone_references.pop()
        steps[reference] = dated.pop() - reference
    instants = []
    for sighting in sightings:
        if sighting.step is not None:
            steps[sighting.reference] = sighting.step
        instants.append(sighting.reference + steps.get(sighting.reference, 0))
    return instants


class Identifier:
    """An identifier tells the fields of a series' messages, and remembers what it has looked up.

    A grid that is like one of `earlier_grids`, those of the command's earlier inputs, becomes that.
    The same goes for the definition of a level, and `earlier_levels`.
    """

    def __init__(
        self,
        handles: Handles,
        earlier_grids: Iterable[GribGrid],
        earlier_levels: Iterable[Definition],
    ) -> None:
        self._definitions = Definitions(earlier_levels)
        self._handles = handles
        self._earlier_grids = list(earlier_grids)
        self._look_ups: dict[Hashable, Callable[[], Field]] = {}
        self._look_ups_by_level: dict[Hashable, Callable[[], Field]] = {}
        self._grids_by_section: dict[bytes, GribGrid] = {}

    def sight(self, scanner: Scanner, message: Message) -> Sighting:
        """Read the time of a message that the scanner has found, and prepare its look-up."""
        step: int | None
        if message.edition == 1:
            origin = b""  # the product names the centre and its table
            product = scanner.section(message, grib1.PRODUCT)
            grid_section = scanner.section(message, grib1.GRID)
            reference, step = times.grib1_times(product)
            hybrid_level, product = _split_off_grib1_level(product)
            product = times.grib1_without_times(product)
        else:
            discipline = scanner.read(message.offset + _GRIB2_DISCIPLINE_AT, 1)
            identification = scanner.section(message, grib2.IDENTIFICATION)
            local_use = scanner.section(message, grib2.LOCAL_USE)
            origin = discipline + identification[_GRIB2_CENTRE_AND_TABLES] + local_use
            grid_section = scanner.section(message, grib2.GRID)
            product = scanner.section(message, grib2.PRODUCT)
            offsets = times.time_offsets(product, partial(message.standalone, self._handles))
            reference, step = times.grib2_times(identification, product, offsets)
            step = step if offsets.is_known else None
            hybrid_level, product = _split_off_grib2_level(product)
            product = times.grib2_without_times(product, offsets)
        signature = origin, grid_section, product, hybrid_level is None
        if signature not in self._look_ups:
            eccodes_library.load_tables(message.edition)
            self._look_ups[signature] = cache(partial(self._look_up, message, grid_section))
        look_up = self._look_ups[signature]
        if hybrid_level is not None:
            key = look_up, hybrid_level
            if key not in self._look_ups_by_level:
                self._look_ups_by_level[key] = cache(partial(_on_level, look_up, hybrid_level))
            look_up = self._look_ups_by_level[key]
        return Sighting(message, reference, step, look_up)

    def _look_up(self, message: Message, grid_section: bytes) -> Field:
        """Ask ecCodes which field a message holds."""
        crashes.note_reading(message.path)
        with (
            naming(message),
            eccodes_library.opened(message.standalone(self._handles)) as (codes, handle),
        ):
            keys = Keys(codes, handle)
            if grid_section not in self._grids_by_section:
                grid = grid_of(keys, message, hash(grid_section))
                known = dict.fromkeys([*self._earlier_grids, *self._grids_by_section.values()])
                self._grids_by_section[grid_section] = next(filter(grid.is_like, known), grid)
            return _field_of(
                keys, message.edition, self._grids_by_section[grid_section], self._definitions
            )


def _on_level(look_up: Callable[[], Field], level: int) -> Field:
    """Return the field of a look-up that all hybrid levels share, on one of those levels."""
    return look_up()._replace(level=(level, level))


def _split_off_grib1_level(product: bytes) -> tuple[int | None, bytes]:
    """Return the number of a hybrid level, or None for any other, and the product without it."""
    if product[_GRIB1_LEVEL_TYPE] != _GRIB1_HYBRID:
        return None, product
    return _split_off(product, _GRIB1_LEVEL)


def _split_off_grib2_level(product: bytes) -> tuple[int | None, bytes]:
    """Return the number of a plain hybrid level, or else None, and the product without it."""
    if (
        product[times.GRIB2_TEMPLATE] in _GRIB2_PLAIN_TEMPLATES
        and product[_GRIB2_LEVEL_TYPE_AND_SCALE] == _GRIB2_UNSCALED_HYBRID
        and product[_GRIB2_SECOND_LEVEL_TYPE] == _GRIB2_NO_LEVEL
    ):
        return _split_off(product, _GRIB2_LEVEL)
    return None, product


def _split_off(product: bytes, place: slice) -> tuple[int, bytes]:
    """Return the level at this place of a product, and the product with zeros there.

    Only hybrid levels are treated so. They are many, and unlike a height of 2 m or 10 m their
    number never changes the parameter's name, so one look-up serves them all.
    """
    level = product[place]
    return int.from_bytes(level), product[: place.start] + bytes(len(level)) + product[place.stop :]


def kind_of(keys: Keys, edition: int, grid: GribGrid) -> Kind:
    """Return the kind of field that the keys of a message on this grid describe."""
    short_name = keys.get("shortName", str, "unknown")
    if short_name in ("unknown", "~"):
        short_name = "param" + ".".join(str(keys.get(key, int)) for key in _PARAMETER_KEYS[edition])
    qualifiers = tuple(
        (key, str(value)) for key in _QUALIFYING_KEYS if (value := keys.get(key, int)) is not None
    )
    # A step that ecCodes cannot interpret may well be a period, and must not pass for an instant.
    usual_step_type = "unknown" if keys.is_defined("stepType") else "instant"
    return Kind(
        short_name=short_name,
        level_type=keys.get("typeOfLevel", str, "unknown").replace("isobaricInPa", "isobaricInhPa"),
        step_type=keys.get("stepType", str, usual_step_type),
        parameter=keys.get("paramId", int, 0),
        grid_type=grid.type,
        points=grid.points,
        qualifiers=qualifiers,
    )


def _field_of(keys: Keys, edition: int, grid: GribGrid, definitions: Definitions) -> Field:
    kind = kind_of(keys, edition, grid)
    return Field(
        kind=kind,
        level=top_and_bottom(keys, edition, kind.level_type),
        level_definition=definitions.read(keys, edition, kind.level_type),
        experiment=tuple((key, value) for key in _EXPERIMENT_KEYS if (value := keys.get(key))),
        units=keys.get("units", str, ""),
        long_name=keys.get("name", str, kind.short_name),
        member=keys.get("number", int, 0),
        grid=grid,
    )
