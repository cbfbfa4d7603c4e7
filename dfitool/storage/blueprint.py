"""What an output file will hold: its variables, and where their values come from."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import field, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from dfitool.arrays import Shape, inserted, removed
from dfitool.classes import plain_class
from dfitool.errors import DfiError
from dfitool.storage import encoding
from dfitool.storage.attributes import OF_THE_ROUNDING, OF_THE_VALUES
from dfitool.storage.series import State
from dfitool.storage.variables import Variable


class Record(NamedTuple):
    """One output time. `state` gives the variables that tell time, and those that are copied."""

    state: State
    instant: float | None = None  # the valid time, if it is not that of `state`


class Content(Enum):
    COMPUTED = auto()
    COPIED = auto()
    ZERO = auto()
    TIME = auto()


class Planned(NamedTuple):
    variable: Variable  # as it will be defined
    content: Content
    time_axis: int | None  # in the output
    origin: State  # the state whose definition it follows


@plain_class
class Blueprint:
    """The file takes after its first record's, with the changes given here."""

    records: Sequence[Record]
    computed: Mapping[str, State] = field(default_factory=dict)  # each with a state that has it
    donor: State | None = None  # gives the data that are not computed, where it has them
    adopt_from_donor: bool = True  # whether variables that only the donor has are added
    zeroed: Collection[str] = ()
    omitted: Collection[str] = ()
    dropped_attributes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by field
    attributes: Mapping[str, Any] = field(default_factory=dict)
    history: str = ""
    format: str | None = None
    deflate: int | None = None

    @property
    def base(self) -> State:
        return self.records[0].state

    @property
    def time_dimension(self) -> str | None:
        """A series needs one, even if each input has a scalar time."""
        header = self.base.header
        if header.time.dimensions or len(self.records) == 1:
            return next(iter(header.time.dimensions), None)
        own = [*header.time.valid, *header.time.leads][:1]
        return next(
            n for n in [*own, "time", "record"] if n not in header.dimensions and "/" not in n
        )

    def origin(self, name: str) -> State:
        """The state that gives a variable which is not filtered."""
        header, donor = self.base.header, self.donor
        if donor is None or name not in donor.header.variables:
            return self.base
        return donor if header.is_data(name) else self.base

    def names(self) -> list[str]:
        names = [*self.base.header.variables, *self.computed]
        if self.donor and self.adopt_from_donor:
            header = self.donor.header
            names += [name for name in header.variables if name not in header.time.names]
        return [name for name in dict.fromkeys(names) if name not in self.omitted]

    def plan(self, tiles: Mapping[str, Shape]) -> dict[str, Planned]:
        """`tiles` are the boxes in which the computed fields will arrive."""
        header = self.base.header
        serial = {
            *filter(header.varies, header.variables),
            *header.time.valid,
            *header.time.leads,
            *self.computed,
        }
        return {name: self._planned(name, tiles.get(name), name in serial) for name in self.names()}

    def _planned(self, name: str, tile: Shape | None, varies: bool) -> Planned:
        base = self.base.header
        origin, content = self.origin(name), Content.ZERO if name in self.zeroed else Content.COPIED
        if name in self.computed:
            origin = self.base if name in base.variables else self.computed[name]
            content = Content.COMPUTED
        elif name in base.time.valid or name in base.time.leads:
            is_moved = len(self.records) > 1 or self.records[0].instant is not None
            content = Content.TIME if is_moved else content
        variable, own_axis = origin.header.variables[name], origin.header.time_axis(name)

        axis, dimension = own_axis, self.time_dimension
        if name in base.variables and (base_axis := base.time_axis(name)) is not None:
            dimension = base.variables[name].dimensions[base_axis]
            axis = base_axis if len(origin.header.state_shape(name)) >= base_axis else 0
        elif len(self.records) > 1 and varies:
            axis = 0
        elif dimension is None or name in base.variables:
            axis = None
        chunks = variable.chunks and inserted(removed(variable.chunks, own_axis), axis, 1)
        is_whole_copy = content is Content.COPIED and (
            (own_axis is None or variable.shape[own_axis] == 1)
            and (axis is None or len(self.records) == 1)
        )
        attributes = {
            key: value
            for key, value in variable.attributes.items()
            if not (
                key.startswith(self.dropped_attributes.get(name, ()))
                or (OF_THE_VALUES.fullmatch(key) and not is_whole_copy)
                or (OF_THE_ROUNDING.fullmatch(key) and content is Content.COMPUTED)
            )
        }
        variable = replace(
            variable,
            attributes=attributes,
            dimensions=inserted(removed(variable.dimensions, own_axis), axis, dimension),
            shape=inserted(removed(variable.shape, own_axis), axis, len(self.records)),
            chunks=chunks if len(chunks or ()) > 1 or axis is None else None,
            filters=self._filters(variable),
        )
        if tile is not None:
            variable = _tiled(_unpacked(variable), inserted(tile, axis, 1))
        return Planned(variable, content, axis, origin)

    def _filters(self, variable: Variable) -> Mapping[str, Any]:
        if self.deflate is None or variable.dtype.kind == "O":
            return variable.filters
        return {"zlib": True, "complevel": self.deflate, "shuffle": True} if self.deflate else {}

    def dimensions(self, planned: Mapping[str, Planned]) -> dict[str, int]:
        header = self.base.header
        sizes = dict(header.dimensions) | dict.fromkeys(header.time.dimensions, len(self.records))
        for name, (variable, _, _, origin) in planned.items():
            for dimension, size in zip(variable.dimensions, variable.shape, strict=True):
                if sizes.setdefault(dimension, size) != size:
                    raise DfiError(
                        f"{origin.header.name}: {name} has {dimension}={size}, but in "
                        f"{header.name} that dimension is {sizes[dimension]}."
                    )
        return sizes


def _unpacked(variable: Variable) -> Variable:
    """The definition of a computed field."""
    if variable.dtype.kind == "f" and not variable.is_packed:
        return variable
    attributes = dict(variable.attributes)
    # CF: packed values unpack to the type of their packing attributes.
    packing = [np.asarray(attributes[n]) for n in ("scale_factor", "add_offset") if n in attributes]
    is_single = packing and all(value.dtype == np.float32 for value in packing)
    dtype = np.dtype(np.float32 if is_single and variable.dtype.itemsize <= 2 else np.float64)
    for name in encoding.PACKING_ATTRIBUTES + encoding.RANGE_ATTRIBUTES:
        attributes.pop(name, None)
    for name in encoding.MISSING_ATTRIBUTES:
        if name in attributes:
            attributes[name] = encoding.default_fill(dtype)
    return replace(variable, dtype=dtype, attributes=attributes)


def _tiled(variable: Variable, tile: Shape) -> Variable:
    """A compressed chunk is written once, so it must lie within one tile."""
    if not variable.filters or not tile:
        return variable
    chunks = tuple(map(min, variable.chunks or tile, variable.shape))
    aligned = all(
        t % c == 0 or t >= n for t, c, n in zip(tile, chunks, variable.shape, strict=True) if c
    )
    return replace(variable, chunks=chunks if aligned and all(chunks) else tile)
