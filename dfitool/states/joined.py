"""This module joins a state that is spread over several files, such as one for each variable."""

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
    """A joined header stands for several files. Its time and attributes are the first one's."""

    #: Each of the files has this state at the given record.
    records_in: Mapping[Header, int]
    #: Each variable is read from the given file.
    homes: Mapping[str, Header]

    @cached_property
    def name(self) -> str:
        """Return the names of the first few files, as messages print them."""
        return listing((part.name for part in self.records_in), 3)

    @property
    def parts(self) -> list[tuple[Header, int]]:
        """Return the files that this header joins, each with its record."""
        return list(self.records_in.items())

    def holder(self, name: str, record: int) -> tuple[Header, int]:
        """Return the header of the file that holds a variable, and this state's record there."""
        return self.homes[name], self.records_in[self.homes[name]]

    def readers(self, names: Sequence[str]) -> Callable[[str, int], FieldReader]:
        """Return a function that makes a variable's reader from the file that holds it."""

        def reader(name: str, record: int) -> FieldReader:
            home, record_at_home = self.holder(name, record)
            return home.readers([name])(name, record_at_home)

        return reader

    def as_stored(self, name: str, record: int, handles: Handles, box: Box | None = None) -> Array:
        """Return a variable's undecoded values from the file that holds it."""
        home, record_at_home = self.holder(name, record)
        return home.as_stored(name, record_at_home, handles, box)

    def grain(self, name: str) -> Grain | None:
        """Return the block in which a variable is stored in the file that holds it."""
        return self.homes[name].grain(name)


def joined(parts: Sequence[tuple[Header, int]]) -> tuple[Header, int] | None:
    """Return one header and record for files that share a time, or None if they are copies.

    `parts` gives each file with its record at that time. They count as copies of one state if all
    hold the same fields, or if one file has the time twice.
    """
    if len({frozenset(_fields(header)) for header, _ in parts}) == 1:
        return None
    records = dict(sorted(parts, key=_most_fields_first))
    if len(records) < len(parts):
        return None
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


def with_stand_ins(
    main: tuple[Header, int], donor: tuple[Header, int], names: Sequence[str]
) -> Header:
    """Return the header of the state `main`, with the variables `names` added from `donor`.

    Each state is a header and a record.
    """
    (header, _), (donor_header, _) = main, donor
    homes = dict.fromkeys(header.variables, header) | dict.fromkeys(names, donor_header)
    return JoinedHeader(
        path=header.path,
        stamps={**header.stamps, **donor_header.stamps},
        format=header.format,
        dimensions=header.dimensions,
        variables={name: home.variables[name] for name, home in homes.items()},
        attributes=header.attributes,
        time=header.time,
        roles={name: home.roles[name] for name, home in homes.items()},
        digests=header.digests,
        domain=header.domain,
        conventions=header.conventions,
        records_in=dict([main, donor]),
        homes=homes,
    )


def _fields(header: Header) -> list[str]:
    return sorted(filter(header.varies, header.variables))


def _most_fields_first(part: tuple[Header, int]) -> tuple[int, list[str]]:
    """Return a key that sorts files the same way at every time, whatever their names."""
    header, _ = part
    fields = _fields(header)
    return -len(fields), fields


def _time_dimensions(parts: Iterable[Header]) -> tuple[str, ...]:
    """Return the time dimension of the first file that has one, as a tuple that may be empty."""
    return next((part.time.dimensions[:1] for part in parts if part.time.dimensions), ())


@lru_cache(maxsize=64)
def _contents(parts: tuple[Header, ...]) -> tuple[dict[str, Header], dict[str, Variable]]:
    """Return for each variable the first file that holds it, and its joined definition.

    The files may name their time differently. The first one's name serves for all.
    """
    first, *later = parts
    homes = dict.fromkeys(first.variables, first)
    variables = dict(first.variables)
    time_dimension = "".join(_time_dimensions(parts))
    for part in later:
        new_names = dict.fromkeys(part.time.dimensions, time_dimension)
        for name, variable in part.variables.items():
            if name not in homes and name not in part.time.names:
                homes[name] = part
                variables[name] = _with_dimensions_renamed(variable, new_names)
    # CMIP has one name for the height of a temperature at 2 m and that of a wind at 10 m.
    for name, home in list(homes.items()):
        digests = {part.digests.get(name) for part in parts if name in part.descriptions}
        if not home.variables[name].shape and len(digests) > 1:
            log.warning("The files differ in their scalar coordinate %s, so it is left out.", name)
            del homes[name], variables[name]
    return homes, variables


def _with_dimensions_renamed(variable: Variable, new_names: Mapping[str, str]) -> Variable:
    dimensions = tuple(new_names.get(dimension, dimension) for dimension in variable.dimensions)
    if dimensions == variable.dimensions:
        return variable
    return replace(variable, dimensions=dimensions)
