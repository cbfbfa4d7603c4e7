"""One state that is spread over several files, such as a file for each variable."""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache

from dfitool.common.arrays import Array, Box
from dfitool.common.plain_class import plain_class
from dfitool.errors import listing
from dfitool.files.handles import Handles
from dfitool.states.header import Grain, Header
from dfitool.states.source import FieldReader
from dfitool.states.variables import Variable

log = logging.getLogger(__name__)


@plain_class
class JoinedHeader(Header):
    """It takes its time and its attributes from the first part."""

    records_in: Mapping[Header, int]  # the parts, each with its record at this time
    homes: Mapping[str, Header]

    @cached_property
    def name(self) -> str:
        return listing((part.name for part in self.records_in), 3)

    @property
    def parts(self) -> list[tuple[Header, int]]:
        return list(self.records_in.items())

    def holder(self, name: str, record: int) -> tuple[Header, int]:
        return self.homes[name], self.records_in[self.homes[name]]

    def readers(self, names: Sequence[str]) -> Callable[[str, int], FieldReader]:
        return lambda name, _: self.homes[name].readers([name])(name, self.holder(name, 0)[1])

    def as_stored(self, name: str, record: int, handles: Handles, box: Box | None = None) -> Array:
        home, own = self.holder(name, record)
        return home.as_stored(name, own, handles, box)

    def grain(self, name: str) -> Grain | None:
        return self.homes[name].grain(name)


def joined(parts: Sequence[tuple[Header, int]]) -> tuple[Header, int] | None:
    """None if all hold the same fields, and so are copies of one state."""
    if len({frozenset(_fields(header)) for header, _ in parts}) == 1:
        return None
    records = dict(sorted(parts, key=lambda part: (-len(_fields(part[0])), _fields(part[0]))))
    if len(records) < len(parts):
        return None  # one file has the time twice
    first, *_ = records
    homes, variables = _contents(tuple(records))
    is_one_format = len({part.format for part in records}) == 1
    header = JoinedHeader(
        path=first.path,
        stamps={path: stamp for part in records for path, stamp in part.stamps.items()},
        format=first.format if is_one_format else "netcdf4",
        dimensions=first.dimensions,
        variables=variables,
        attributes=first.attributes,
        time=replace(first.time, dimensions=first.time.dimensions or _time_dimensions(records)),
        roles={name: home.roles[name] for name, home in homes.items()},
        digests={name: home.digests[name] for name, home in homes.items() if name in home.digests},
        domain={key: value for part in records for key, value in part.domain.items()},
        conventions=first.conventions,
        records_in=records,
        homes=homes,
    )
    return header, records[first]


def _fields(header: Header) -> list[str]:
    return sorted(filter(header.varies, header.variables))


def _time_dimensions(parts: Iterable[Header]) -> tuple[str, ...]:
    return next((part.time.dimensions[:1] for part in parts if part.time.dimensions), ())


@lru_cache(maxsize=64)
def _contents(parts: tuple[Header, ...]) -> tuple[dict[str, Header], dict[str, Variable]]:
    """The files may name their time differently; the first one's name serves for all."""
    homes, variables, time = {}, {}, _time_dimensions(parts)
    for part in parts:
        for name, variable in part.variables.items():
            if name not in homes and (part is parts[0] or name not in part.time.names):
                renamed = (
                    {} if part is parts[0] else dict.fromkeys(part.time.dimensions, "".join(time))
                )
                dimensions = tuple(renamed.get(d, d) for d in variable.dimensions)
                is_same = dimensions == variable.dimensions
                homes[name] = part
                variables[name] = variable if is_same else replace(variable, dimensions=dimensions)
    # CMIP has one name for the height of a temperature at 2 m and that of a wind at 10 m.
    for name, home in list(homes.items()):
        values = {part.digests.get(name) for part in parts if name in part.descriptions}
        if not home.variables[name].shape and len(values) > 1:
            log.warning("The files differ in their scalar coordinate %s, so it is left out.", name)
            del homes[name], variables[name]
    return homes, variables
