"""Writing GRIB: the template's messages in their order, with computed fields encoded anew."""

import logging
import os
import tempfile
from collections.abc import Callable
from functools import partial
from typing import Any, cast

from dfitool.common.arrays import Floats
from dfitool.errors import DfiError, listing
from dfitool.formats.grib import times, values
from dfitool.formats.grib.header import GribHeader
from dfitool.formats.grib.messages import TRAILER_MARK, Message
from dfitool.formats.levels.header import naming
from dfitool.formats.levels.output_file import LevelsWriter, provenance_text

log = logging.getLogger(__name__)


class GribWriter(LevelsWriter):
    """A message's size is known only once it is encoded, so new ones wait in a second file."""

    def begin(self) -> None:
        output, donor = self.output, self.output.donor
        headers = [donor.header] if donor and output.adopt_from_donor else []
        self._templates = [h for h in (*headers, output.base.header) if isinstance(h, GribHeader)]
        origins = {name: output.origin(name).header for name in output.names()}
        self._origins = {n: h for n, h in origins.items() if h.is_data(n) and n in h.variables}
        for name, header in self._origins.items():
            if not isinstance(header, GribHeader) and not (
                name in output.computed and self._home(name)
            ):
                raise DfiError(
                    f"{header.name} is not GRIB, so {name} has no message to take after. "
                    "Add --format netcdf4."
                )
        if len(self._templates) > 1 and (added := set(output.fields) - set(headers[0].variables)):
            log.warning(
                "%s lacks %s, which the output has besides.",
                headers[0].name,
                listing(sorted(added)),
            )
        self._instant = round(output.times[0].valid_instant)
        spool = tempfile.TemporaryFile(dir=self.partial.parent)  # noqa: SIM115
        self._spool = self.closing.enter_context(spool)
        self._spooled: dict[tuple[str, int], tuple[int, int]] = {}

    def _home(self, name: str) -> GribHeader | None:
        return next((header for header in self._templates if name in header.messages), None)

    def _messages(self, name: str) -> list[Message]:
        header = self._home(name) if name in self.output.computed else self._origins[name]
        return [message for _, message in cast(GribHeader, header).messages[name]]

    def packer(self, name: str) -> Callable[[int, Floats], Any]:
        return partial(
            values.encoded, self._messages(name), self._instant, self.output.keeps_small_scales
        )

    def put(self, name: str, index: int, packed: Any) -> None:
        self._spooled[name, index] = self._spool.tell(), self._spool.write(packed)

    def finish(self) -> None:
        self._spool.flush()
        order = [place for h in self._templates for place in h.order if h is self._home(place[0])]
        messages = {name: self._messages(name) for name in self._origins}
        offset = 0
        for name, index in (place for place in order if place[0] in messages):
            if name in self.output.computed:
                start, size = self._spooled[name, index]
                data = os.pread(self._spool.fileno(), size, start)
            else:
                with naming(message := messages[name][index]):
                    data = times.redated(message.standalone(self.handles), self._instant)
            self.write_at(offset, data)
            offset += len(data)
        if self.output.kind != "state":
            # Readers pass over what follows the last message, unless it looks like another.
            text = provenance_text(self.output).replace(b"GRIB", rb"\u0047RIB")
            self.write_at(offset, TRAILER_MARK + text + b"\n")
