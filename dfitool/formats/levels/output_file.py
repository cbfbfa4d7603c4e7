"""This module has what the writers share whose formats pack each level by itself."""

import json
import math
import time
from abc import abstractmethod
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from dfitool.common.arrays import Array, Box, Floats, Shape
from dfitool.errors import DfiError, printable
from dfitool.files import atomic
from dfitool.files.handles import Handles
from dfitool.formats.levels.header import LevelsHeader
from dfitool.states.format import Writer
from dfitool.states.header import FORMAT_VERSION, KIND_ATTRIBUTE
from dfitool.states.output import Output
from dfitool.states.pieces import Encoder, Piece
from dfitool.version import __version__

_COPIED_BYTES = 2**22

#: A packer takes a level's index in its field and the level's values, and returns what is stored.
Packer: TypeAlias = Callable[[int, Floats], Any]


def provenance_text(
    output: Output, extras: Mapping[str, str] | None = None, has_history: bool = True
) -> bytes:
    """Return as JSON the account of an output's making, which NetCDF has as global attributes.

    `extras` are further attributes, of one format. The history tells the command and its time.
    """
    provenance = output.provenance
    attributes = {
        KIND_ATTRIBUTE: provenance.kind,
        "dfitool_version": __version__,
        "dfitool_format": FORMAT_VERSION,
        **provenance.attributes,
        **(extras or {}),
    }
    if has_history:
        attributes["history"] = f"{time.ctime()}: {printable(provenance.command)}"
    return json.dumps(attributes).encode()


def provenance_in(text: bytes, source: str) -> dict[str, Any]:
    """Return the attributes that `provenance_text` stored as `text` in the file `source`."""
    with suppress(ValueError):
        found = json.loads(text)
        if isinstance(found, dict) and KIND_ATTRIBUTE in found:
            return {
                key: np.int32(value) if key == "dfitool_format" else str(value)
                for key, value in found.items()
            }
    raise DfiError(f"{source} is damaged: dfitool's record of its making cannot be read.")


class _Layout(NamedTuple):
    """A layout splits a field's shape into the axes that count its levels, and those of a level."""

    leading: Shape
    level: Shape


class LevelsWriter(Writer):
    """This writer packs each level as soon as it is whole, and lets a subclass store it.

    A worker packs a level that lies within one tile. The writer gathers and packs any other.
    """

    @abstractmethod
    def begin(self) -> None:
        """Prepare the open `file` to take levels. All that enters `closing` closes with it."""

    @abstractmethod
    def packer(self, name: str) -> Packer:
        """Return the function that packs a level of the field `name`. It must bear pickling."""

    @abstractmethod
    def put(self, name: str, index: int, packed: Any) -> None:
        """Store what the packer made of the level at `index` of the field `name`."""

    def finish(self) -> None:
        """Complete the file, once all levels have been put."""

    def __enter__(self) -> Self:
        # A level that has come in part has its values here, with the count of those that came.
        self._unfinished: dict[tuple[str, int], tuple[Floats, int]] = {}
        with ExitStack() as stack, atomic.writing(self.output.target):
            self.closing = stack
            self.handles = stack.enter_context(Handles())
            self.file = stack.enter_context(open(self.partial, "r+b", buffering=0))
            self.begin()
            self.closing = stack.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        with atomic.writing(self.output.target), self.closing:
            if kind is None:
                self.finish()

    def encoder(self, name: str) -> Encoder:
        """Return the encoder that cuts a field's pieces into levels, and packs the whole ones."""
        pack = partial(_packed_levels, self.packer(name), self._layout(name))
        is_clipped = self.output.variables[name].is_clipped
        return Encoder(self.partial, name, np.dtype("f8"), non_negative=is_clipped, pack=pack)

    def store(self, piece: Piece) -> None:
        """Store each level that a piece holds or completes, and keep the parts of the others."""
        for index, is_whole, stored in piece.stored:
            packed = stored
            if not is_whole:
                values = self._gathered(piece, index, stored)
                if values is None:
                    continue
                packed = self.packer(piece.name)(index, values.ravel())
            with atomic.writing(self.output.target):
                self.put(piece.name, index, packed)

    def write_at(self, offset: int, data: Array | bytes) -> None:
        """Write `data` into the file, from the byte at `offset` on."""
        stored = data if isinstance(data, bytes) else data.view(np.uint8).data
        atomic.write_at(self.file.fileno(), offset, stored)

    def copy_to(self, offset: int, path: str, start: int, size: int) -> None:
        """Copy `size` bytes, which begin at `start` in the file at `path`, to `offset`."""
        for done in range(0, size, _COPIED_BYTES):
            data = np.empty(min(_COPIED_BYTES, size - done), np.uint8)
            self.handles.read_at(path, start + done, data)
            self.write_at(offset + done, data)

    def _layout(self, name: str) -> _Layout:
        """Return a field's layout. A field from a format without levels counts as one level."""
        header = self.output.variables[name].source.holder(name).header
        shape = header.state_shape(name)
        if not isinstance(header, LevelsHeader):
            return _Layout((), shape)
        leading_axes = len(shape) - len(header.levels_of(name).level)
        return _Layout(shape[:leading_axes], shape[leading_axes:])

    def _gathered(self, piece: Piece, index: int, part: Floats) -> Floats | None:
        """Add a piece's `part` to the level at `index`, and return the level if it is now whole."""
        layout = self._layout(piece.name)
        key = piece.name, index
        values, count = self._unfinished.pop(key, None) or (np.empty(layout.level), 0)
        values[piece.box[len(layout.leading) :]] = part
        count += part.size
        if count < values.size:
            self._unfinished[key] = values, count
            return None
        return values


def _packed_levels(
    packer: Packer, layout: _Layout, values: Floats, box: Box
) -> list[tuple[int, bool, Any]]:
    """Return each level in a box as its index, whether it is whole, and its data.

    The data of a whole level are packed. Those of any other are its values within the box.
    """
    leading_axes = len(layout.leading)
    part_shape = values.shape[leading_axes:]
    is_whole = part_shape == layout.level
    all_indices = np.arange(math.prod(layout.leading)).reshape(layout.leading)
    indices = all_indices[box[:leading_axes]].ravel().tolist()
    parts = values.reshape(len(indices), *part_shape)
    return [
        (index, is_whole, packer(index, part.ravel()) if is_whole else part)
        for index, part in zip(indices, parts, strict=True)
    ]
