"""An output's last article says how dfitool made it.

Météo-France's library takes every article for a field, and complains of one that is none. So this
article is a field of zeros, at one bit for each point, and its JSON follows where the library has
stopped reading. Release 0.2.0 wrote the JSON alone.
"""

import struct

from dfitool.formats.fa import grib0
from dfitool.formats.fa.container import WORD_BYTES, Article
from dfitool.formats.fa.fields import field_kind
from dfitool.formats.fa.frame import Frame

#: The model, which reads by name, never sees this article.
PROVENANCE = "DFITOOL-RECORD"

#: These words say that the packing is 1, that the field is on the grid, and that it has one bit.
_FIELD_HEAD = struct.pack(">3q", 1, 0, 1)


def provenance_article(text: bytes, frame: Frame) -> bytes:
    """Return the article that holds the JSON `text` in a file with this frame."""
    return _field_of_zeros(frame) + _in_whole_words(text, b" ")


def text_within(article: Article, head: bytes, frame: Frame) -> Article | None:
    """Return the part of the article, which begins with `head`, that holds the JSON.

    There is none if another program has copied the article as a field, and so lost the text.
    """
    if not field_kind(PROVENANCE, article.size, head, frame):
        return article
    field_size = len(_field_of_zeros(frame))
    if not head.startswith(_FIELD_HEAD) or article.size <= field_size:
        return None
    return article._replace(offset=article.offset + field_size, size=article.size - field_size)


def _field_of_zeros(frame: Frame) -> bytes:
    return _in_whole_words(_FIELD_HEAD + grib0.message_of_zeros(frame.points), b"\0")


def _in_whole_words(data: bytes, filler: bytes) -> bytes:
    return data.ljust(len(data) + -len(data) % WORD_BYTES, filler)
