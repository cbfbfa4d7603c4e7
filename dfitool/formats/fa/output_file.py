"""This module writes an output as FA, with the articles of a template in their order.

Computed fields are stored unpacked, because the 16 bits of a usual packing would distort a small
increment by several per cent.
"""

import logging
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from dfitool.errors import listing
from dfitool.files import atomic
from dfitool.formats.fa import dates
from dfitool.formats.fa.container import Article, laid_out
from dfitool.formats.fa.fields import FIRST_GRIB2, UNPACKED_M_OUTER, unpacked_article
from dfitool.formats.fa.header import FaHeader
from dfitool.formats.fa.provenance import PROVENANCE, provenance_article
from dfitool.formats.levels.arrangement import Truncation
from dfitool.formats.levels.header import naming
from dfitool.formats.levels.output_file import LevelsWriter, Packer, provenance_text
from dfitool.states.layouts import is_spectral
from dfitool.states.output import Output, Treatment
from dfitool.states.roles import Use
from dfitool.states.series import State

log = logging.getLogger(__name__)

_WORD_BYTES = 8
#: A field's article begins with two words, which tell its packing and whether it is spectral.
_LEADING_WORDS = 2

#: An article is copied from another, or has these bytes, or is a field that takes after a state's.
_Content: TypeAlias = Article | bytes | State


class FaWriter(LevelsWriter):
    """This writer lays out the whole file at once, since an unpacked field has a known size."""

    def begin(self) -> None:
        """Lay out the file, and write its index and every article that is not computed."""
        parts = _template_parts(self.output)
        template = parts[0]
        self._articles = _articles_of(parts)
        self._frame = template.frame
        contents = self._contents(parts)
        sizes = {name: self._size(name, content) for name, content in contents.items()}
        index, self._offsets, size = laid_out(sizes, template.container.record_words)
        atomic.check_room(self.output.target, size)
        self.file.truncate(size)
        for offset, data in index.items():
            self.write_at(offset, data)
        for name, content in contents.items():
            if isinstance(content, Article):
                self.copy_to(self._offsets[name], content.path, content.offset, content.size)
            elif isinstance(content, bytes):
                self.write_at(self._offsets[name], content)
            elif name not in self.output.computed:
                self._write_unpacked(name, content)

    def packer(self, name: str) -> Packer:
        """Return the function that makes the unpacked article of the field `name`."""
        return partial(unpacked_article, *self._coefficient_order(name))

    def put(self, name: str, index: int, packed: Any) -> None:
        """Write a field's article, if the file has a place for it. An article has one level."""
        if name in self._offsets:
            self.write_at(self._offsets[name], packed)

    def _contents(self, parts: list[FaHeader]) -> dict[str, _Content]:
        """Return the content of each article of the output, in the order of the file."""
        output = self.output
        template = parts[0]
        new_dates = dates.redated(*template.date, round(output.times[0].valid_instant))
        variables = {name for part in parts for name in part.variables}
        contents: dict[str, _Content] = {}
        for name, article in self._articles.items():
            if name == dates.DATE:
                contents |= new_dates  # This may add the article with the seconds, in its place.
            contents.setdefault(name, article)
            if name in variables and name not in output.computed:
                contents[name] = self._uncomputed_content(name)
        for name, source in output.computed.items():
            if name in contents or name in output.fields:
                contents[name] = source
        contents |= self._added_from_centre(template, contents)
        contents.pop(PROVENANCE, None)  # The new one goes last.
        contents[PROVENANCE] = provenance_article(provenance_text(output), template.frame)
        return contents

    def _added_from_centre(
        self, template: FaHeader, contents: dict[str, _Content]
    ) -> dict[str, _Content]:
        """Return the fields from the middle of the window that `contents` lacks.

        A field that should come from the initial state is not added, and the user is told so.
        """
        header = self.output.base.header
        if left_out := [name for name in header.names_for(Use.AT_START) if name not in contents]:
            log.info("%s lacks %s, and so does the output.", template.name, listing(left_out))
        return {
            name: self._uncomputed_content(name)
            for name in header.names_for(Use.AT_CENTRE)
            if name not in contents
        }

    def _uncomputed_content(self, name: str) -> Article | State:
        """Return the article to copy for a field, or its source if it must be written anew."""
        planned = self.output.variables[name]
        source = planned.source.holder(name)
        if isinstance(source.header, FaHeader) and planned.treatment is not Treatment.ZEROED:
            article = source.header.field_article(name)
            with naming(article):
                article.check_for_copying(self.handles)
            return source.header.container.articles[name]
        return source

    def _write_unpacked(self, name: str, source: State) -> None:
        """Write a field that is zeroed, or that is copied from a file of another format."""
        if self.output.variables[name].treatment is Treatment.ZEROED:
            values = np.zeros(source.header.state_shape(name))
        else:
            values = source.reader(name).read(self.handles)
        self.put(name, 0, self.packer(name)(0, values.ravel()))

    def _coefficient_order(self, name: str) -> tuple[Truncation | None, bool]:
        """Return a field's truncation if it is spectral, and whether n is its outer wavenumber.

        The template's order of coefficients is kept, since older cycles know only n outer.
        """
        if not is_spectral(self.output.variables[name].source.header, name):
            return None, True
        first_word = np.zeros(1, ">i8")
        if article := self._articles.get(name):
            self.handles.read_at(article.path, article.offset, first_word)
        packing = first_word.item()
        is_m_outer = packing == UNPACKED_M_OUTER or packing >= FIRST_GRIB2
        return self._frame.truncation, not is_m_outer

    def _size(self, name: str, content: _Content) -> int:
        """Return the size of an article in bytes."""
        if isinstance(content, Article):
            return content.size
        if isinstance(content, bytes):
            return len(content)
        truncation, n_outer = self._coefficient_order(name)
        value_count = truncation.size(n_outer) if truncation else self._frame.points
        return _WORD_BYTES * (_LEADING_WORDS + value_count)


def _template_parts(output: Output) -> list[FaHeader]:
    """Return the FA files of the first of the output's templates that has any."""
    for template in output.templates:
        parts = [part.header for part in template.parts if isinstance(part.header, FaHeader)]
        if parts:
            return parts
    raise ValueError("an FA output takes after an FA file")


def _articles_of(parts: list[FaHeader]) -> dict[str, Article]:
    """Return the articles of all the files of one state, beginning with those of the first file.

    An article that several files have is taken from the earliest of them.
    """
    articles = dict(parts[0].container.articles)
    for part in reversed(parts):
        articles |= part.container.articles
    return articles
