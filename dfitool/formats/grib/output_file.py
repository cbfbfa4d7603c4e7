"""This module writes an output as GRIB, with the messages of its templates in their order."""

import logging
import os
import tempfile
from functools import partial
from typing import Any, cast

from dfitool.errors import DfiError, listing
from dfitool.formats.grib import times, values
from dfitool.formats.grib.header import GribHeader
from dfitool.formats.grib.messages import Message
from dfitool.formats.grib.trailer import trailer_of
from dfitool.formats.levels.header import naming
from dfitool.formats.levels.output_file import LevelsWriter, Packer

log = logging.getLogger(__name__)


class GribWriter(LevelsWriter):
    """This writer encodes the computed fields anew, and copies the other messages with a new date.

    A message's size is known only once it is encoded, so the new ones wait in a second file.
    """

    def begin(self) -> None:
        """Check that every variable has messages to take after, and open the second file."""
        output = self.output
        self._templates = [
            state.header for state in output.templates if isinstance(state.header, GribHeader)
        ]
        # Times and coordinates have no messages, since each message tells them for itself.
        self._sources = {
            name: planned.source.header
            for name, planned in output.variables.items()
            if planned.source.header.is_data(name)
        }
        for name in self._sources:
            self._check_has_messages(name)
        self._warn_of_added_fields()
        self._instant = round(output.times[0].valid_instant)
        spool = tempfile.TemporaryFile(dir=self.partial.parent)  # noqa: SIM115
        self._spool = self.closing.enter_context(spool)
        # Each encoded level has its offset and its size here, under its field's name and its index.
        self._spooled: dict[tuple[str, int], tuple[int, int]] = {}

    def packer(self, name: str) -> Packer:
        """Return the function that encodes a level of the field `name` as a message."""
        keeps_small_scales = self.output.storage.keeps_small_scales
        return partial(values.encoded, self._messages(name), self._instant, keeps_small_scales)

    def put(self, name: str, index: int, packed: Any) -> None:
        """Keep the message of one level in the second file, until `finish` puts it in its place."""
        start = self._spool.tell()
        size = self._spool.write(packed)
        self._spooled[name, index] = start, size

    def finish(self) -> None:
        """Write all messages in order, and then the trailer that tells how they were made."""
        self._spool.flush()
        messages = {name: self._messages(name) for name in self._sources}
        offset = 0
        order = self._order()
        for name, index in order:
            if name in self.output.computed:
                start, size = self._spooled[name, index]
                data = os.pread(self._spool.fileno(), size, start)
            else:
                message = messages[name][index]
                with naming(message):
                    data = times.redated(message.standalone(self.handles), self._instant)
            self.write_at(offset, data)
            offset += len(data)
        self.write_at(offset, trailer_of(self.output, (name for name, _ in order)))

    def _check_has_messages(self, name: str) -> None:
        """Raise an error if no GRIB file has messages that a variable could take after."""
        header = self._sources[name]
        if isinstance(header, GribHeader):
            return
        if name in self.output.computed and self._template_with(name):
            return
        if name in self.output.fields:
            headers = (template.header for template in self.output.templates)
            header = next(candidate for candidate in headers if name in candidate.variables)
        raise DfiError(
            f"{header.name} is not GRIB, so {name} has no message to take after. "
            "Add --format netcdf4."
        )

    def _warn_of_added_fields(self) -> None:
        """Warn of the fields that the first template lacks, and that a second one supplies."""
        if len(self._templates) < 2:
            return
        first = self._templates[0]
        if added := sorted(set(self.output.fields) - set(first.variables)):
            log.warning("%s lacks %s, which the output has besides.", first.name, listing(added))

    def _template_with(self, name: str) -> GribHeader | None:
        """Return the first template that has messages of a variable, if any has."""
        return next((header for header in self._templates if name in header.messages), None)

    def _messages(self, name: str) -> list[Message]:
        """Return the messages that the levels of a variable are copied from, or take after."""
        header = self._template_with(name) if name in self.output.computed else self._sources[name]
        return [message for _, message in cast(GribHeader, header).messages[name]]

    def _order(self) -> list[tuple[str, int]]:
        """Return the variable's name and the level's index of each message, in the file's order."""
        return [
            (name, index)
            for template in self._templates
            for name, index in template.order
            if name in self._sources and template is self._template_with(name)
        ]
