"""Writing FA: the template's articles in their order, with computed fields unpacked.

The 16 bits of a usual packing would distort a small increment by several per cent.
"""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.errors import listing
from dfitool.files import atomic
from dfitool.formats.fa import dates
from dfitool.formats.fa.container import Article, laid_out
from dfitool.formats.fa.fields import FIRST_GRIB2, UNPACKED_M_OUTER, unpacked_article
from dfitool.formats.fa.header import PROVENANCE, FaHeader
from dfitool.formats.levels.arrangement import Truncation
from dfitool.formats.levels.output_file import LevelsWriter, provenance_text
from dfitool.states.layouts import is_spectral
from dfitool.states.roles import Use
from dfitool.states.series import State

log = logging.getLogger(__name__)


class FaWriter(LevelsWriter):
    def begin(self) -> None:
        output = self.output
        states = filter(None, [output.donor if output.adopt_from_donor else None, output.base])
        templates = (
            [p.header for p in state.parts if isinstance(p.header, FaHeader)] for state in states
        )
        template, *others = next(filter(None, templates))
        self._articles = {
            n: a for part in (*others[::-1], template) for n, a in part.container.articles.items()
        }
        self._articles = {
            name: self._articles[name] for name in (*template.container.articles, *self._articles)
        }
        self._fields = {name for part in (template, *others) for name in part.variables}
        self._frame = template.frame
        contents = self._contents(template)
        sizes = {name: self._size(name, content) for name, content in contents.items()}
        index, self._offsets, size = laid_out(sizes, template.container.record_words)
        atomic.check_room(output.target, size)
        self.file.truncate(size)
        for offset, data in index.items():
            self.write_at(offset, data)
        for name, content in contents.items():
            if isinstance(content, Article):
                self.copy_to(self._offsets[name], *content)
            elif isinstance(content, bytes):
                self.write_at(self._offsets[name], content)
            elif name not in output.computed:
                values = np.zeros(content.header.state_shape(name))
                if name not in output.zeroed:
                    values = content.reader(name).read(self.handles)
                self.put(name, 0, self.packer(name)(0, values.ravel()))

    def _contents(self, template: FaHeader) -> dict[str, Article | bytes | State]:
        """For each article: where to copy it from, its bytes, or the state that defines it."""
        output, contents = self.output, dict[str, Article | bytes | State]()
        moved = dates.redated(*template.date, round(output.times[0].valid_instant))
        for name, article in self._articles.items():
            contents |= moved if name == dates.DATE else {}
            contents.setdefault(name, article)
            if name in self._fields and name not in output.computed:
                contents[name] = self._copy_of(name)
        contents |= {
            n: s for n, s in output.computed.items() if n in contents or n in output.fields
        }
        absent = [
            n
            for n in output.base.header.names_for(Use.AT_CENTRE, Use.AT_START)
            if n not in contents
        ]
        for name in absent:
            if output.base.header.roles[name].use is Use.AT_CENTRE:
                contents[name] = self._copy_of(name)
        if left_out := [name for name in absent if name not in contents]:
            log.info("%s lacks %s, and so does the output.", template.name, listing(left_out))
        contents.pop(PROVENANCE, None)
        text = provenance_text(output)
        return contents | {PROVENANCE: text + b" " * (-len(text) % 8)}

    def _copy_of(self, name: str) -> Article | State:
        origin = self.output.origin(name).holder(name)
        if isinstance(origin.header, FaHeader) and name not in self.output.zeroed:
            return origin.header.container.articles[name]
        return origin

    def _order(self, name: str) -> tuple[Truncation | None, bool]:
        """The template's order of coefficients stays, since older cycles know only n outer."""
        if not is_spectral(self.output.origin(name).header, name):
            return None, True
        packing = np.zeros(1, ">i8")
        if article := self._articles.get(name):
            self.handles.read_at(article.path, article.offset, packing)
        return self._frame.truncation, UNPACKED_M_OUTER != packing[0] < FIRST_GRIB2

    def _size(self, name: str, content: Article | bytes | State) -> int:
        if not isinstance(content, State):
            return len(content) if isinstance(content, bytes) else content.size
        truncation, n_outer = self._order(name)
        return 16 + 8 * (truncation.size(n_outer) if truncation else self._frame.points)

    def packer(self, name: str) -> Callable[[int, Floats], Any]:
        return partial(unpacked_article, *self._order(name))

    def put(self, name: str, index: int, packed: Any) -> None:
        if name in self._offsets:
            self.write_at(self._offsets[name], packed)
