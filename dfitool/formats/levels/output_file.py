"""An output that is a template with some records replaced."""

import json
import math
import time
from abc import abstractmethod
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Self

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


def provenance_text(output: Output) -> bytes:
    """What NetCDF has as global attributes, as JSON."""
    own = {
        KIND_ATTRIBUTE: output.kind,
        "dfitool_version": __version__,
        "dfitool_format": FORMAT_VERSION,
    }
    history = f"{time.ctime()}: {printable(output.history)}"
    return json.dumps({**own, **output.attributes, "history": history}).encode()


def provenance_in(text: bytes, source: str) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(found := json.loads(text), dict) and KIND_ATTRIBUTE in found:
            return {
                key: np.int32(value) if key == "dfitool_format" else str(value)
                for key, value in found.items()
            }
    raise DfiError(f"{source} is damaged: dfitool's record of its making cannot be read.")


class LevelsWriter(Writer):
    """Each record is finished as soon as it is whole; by a worker, if one tile held all of it."""

    @abstractmethod
    def begin(self) -> None: ...

    @abstractmethod
    def packer(self, name: str) -> Callable[[int, Floats], Any]:
        """Takes a record's number in its field, and its values. It must be fit for pickling."""

    @abstractmethod
    def put(self, name: str, index: int, packed: Any) -> None: ...

    def finish(self) -> None:
        """Called once all records were put."""

    def __enter__(self) -> Self:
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

    def _layout(self, name: str) -> tuple[Shape, Shape]:
        header = self.output.computed[name].holder(name).header
        shape = header.state_shape(name)
        rank = len(header.levels_of(name).level) if isinstance(header, LevelsHeader) else len(shape)
        return shape[: len(shape) - rank], shape[len(shape) - rank :]

    def encoder(self, name: str) -> Encoder:
        pack = partial(_packed, self.packer(name), *self._layout(name))
        is_clipped = name in self.output.clipped
        return Encoder(self.partial, name, np.dtype("f8"), non_negative=is_clipped, pack=pack)

    def store(self, piece: Piece) -> None:
        leading, level = self._layout(piece.name)
        for index, is_whole, stored in piece.stored:
            if not is_whole:
                key = piece.name, index
                values, done = self._unfinished.pop(key, None) or (np.empty(level), 0)
                values[piece.box[len(leading) :]] = stored
                if done + stored.size < values.size:
                    self._unfinished[key] = values, done + stored.size
                    continue
                stored = self.packer(piece.name)(index, values.ravel())
            with atomic.writing(self.output.target):
                self.put(piece.name, index, stored)

    def write_at(self, offset: int, data: Array | bytes) -> None:
        stored = data if isinstance(data, bytes) else data.view(np.uint8).data
        atomic.write_at(self.file.fileno(), offset, stored)

    def copy_to(self, offset: int, path: str, start: int, size: int) -> None:
        for done in range(0, size, _COPIED_BYTES):
            data = np.empty(min(_COPIED_BYTES, size - done), np.uint8)
            self.handles.read_at(path, start + done, data)
            self.write_at(offset + done, data)


def _packed(
    packer: Callable[[int, Floats], Any], leading: Shape, level: Shape, values: Floats, box: Box
) -> list[tuple[int, bool, Any]]:
    """For each record in a box: its number, whether it is whole, and it packed or its part."""
    outer, is_whole = box[: len(leading)], values.shape[len(leading) :] == level
    numbers = np.arange(math.prod(leading)).reshape(leading)[outer].ravel().tolist()
    parts = values.reshape(len(numbers), *values.shape[len(leading) :])
    return [
        (index, is_whole, packer(index, part.ravel()) if is_whole else part)
        for index, part in zip(numbers, parts, strict=True)
    ]
