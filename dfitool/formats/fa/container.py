"""FA is stored in an LFI file, which holds named articles of big-endian 8-byte words.

The file is cut into blocks of L words, numbered from 1. The first block is the header. The next
two, one of names and one of places, are a pair that indexes L/2 articles. The numbers of the blocks
at which further pairs start are listed backwards from the header's end.

The model's IO server may instead write several such files, the parts, and a text that lists them.
"""

import os
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfitool.errors import DfiError, printable
from dfitool.files.paths import first_bytes, reading, real_path, truncated
from dfitool.formats.fa import PARTS_MARK

WORD_BYTES = 8
INTEGER, REAL = ">i8", ">f8"  # the two types of a word

_HEADER_WORDS = 22
_RESERVED_PAIRS_AT = 19  # the word that counts the index pairs straight after the header
_CREATION_DATE_AT = 13
_LARGEST_BLOCK = 2**20  # words
_LEAST_BLOCKS = 3  # the header and one index pair
_NAME_BYTES = 16
_FILLER = b"**FIN D'INDEX** "  # the name of each unused entry of an index
_LONGEST_LIST = 2**26  # bytes, of a file that lists its parts


class Article(NamedTuple):
    """An article is a run of bytes in a file."""

    path: str
    offset: int
    size: int  # bytes


class Container(NamedTuple):
    """A container tells where the articles of an LFI file are, or those of all its parts."""

    record_words: int  # L, the length of a block, which LFI calls a physical record
    articles: Mapping[str, Article]  # by name, in the order of the index


class _Counts(NamedTuple):
    """The header of an LFI file declares these sizes."""

    block_words: int
    blocks: int
    articles: int
    reserved_pairs: int


def damaged(path: Path | str, why: str) -> DfiError:
    """Return the error for a damaged FA file, with the clause `why` as its reason."""
    return DfiError(f"{printable(path)} is a damaged FA file: {why}. Write or copy it again.")


def words_of(data: bytes) -> list[int]:
    """Return the integers that these bytes hold."""
    words: list[int] = np.frombuffer(data, INTEGER).tolist()
    return words


def ceiling_ratio(count: int, group: int) -> int:
    """Return how many groups of this size it takes to hold `count` things."""
    return (count + group - 1) // group


def read_container(path: Path) -> Container:
    """Read and check the index of an LFI file, or of a text that lists its parts."""
    with reading(path), open(path, "rb", buffering=0) as file:
        file_size = os.fstat(file.fileno()).st_size
        head = file.read(WORD_BYTES * _HEADER_WORDS)
        if head.startswith(PARTS_MARK):
            return _join_parts(path)
        counts = _checked_counts(path, head, file_size)
        names, places = _read_index(path, file.fileno(), file_size, counts)
    return Container(counts.block_words, _checked_articles(path, file_size, counts, names, places))


def _checked_counts(path: Path, head: bytes, file_size: int) -> _Counts:
    """Return the sizes that the header declares, if it is that of a whole and closed file."""
    words = words_of(head.ljust(WORD_BYTES * _HEADER_WORDS, b"\0"))
    block_words, name_bytes, is_open, _, blocks, articles, *_ = words
    if name_bytes != _NAME_BYTES:
        raise DfiError(f"{printable(path)} is not a big-endian FA file, as the model writes.")
    if is_open:
        raise DfiError(
            f"{printable(path)} was left open by its writer. If the model is still running, "
            "wait; otherwise write it again."
        )
    if not _HEADER_WORDS < block_words <= _LARGEST_BLOCK or block_words % 2 or articles < 0:
        raise damaged(path, "its header is impossible")
    promised = WORD_BYTES * block_words * max(blocks, _LEAST_BLOCKS)
    if file_size < promised:
        raise truncated(
            path, f"this FA file has {file_size} bytes, and its header promises {promised}"
        )
    if words[_CREATION_DATE_AT] <= 0:
        raise damaged(path, "its header lacks the date of its making")
    return _Counts(block_words, blocks, articles, max(words[_RESERVED_PAIRS_AT], 1))


def _read_index(
    path: Path, descriptor: int, file_size: int, counts: _Counts
) -> tuple[str, list[int]]:
    """Return the index: all its names as one text, and each article's length and position."""
    block_bytes = WORD_BYTES * counts.block_words

    def read_block(number: int) -> bytes:
        if not 0 < number <= file_size // block_bytes:
            raise damaged(path, "its index lies outside it")
        return os.pread(descriptor, block_bytes, block_bytes * (number - 1))

    pairs = ceiling_ratio(counts.articles, counts.block_words // 2)
    if pairs > counts.blocks // 2:
        raise damaged(path, "it counts more articles than it has room for")
    reserved_starts = [2 + 2 * pair for pair in range(min(counts.reserved_pairs, pairs))]
    further_starts = words_of(read_block(1))[::-1]
    starts = (reserved_starts + further_starts)[:pairs]
    names = b"".join(read_block(start) for start in starts).decode("latin-1")
    places = words_of(b"".join(read_block(start + 1) for start in starts))
    return names, places


def _checked_articles(
    path: Path, file_size: int, counts: _Counts, names: str, places: Sequence[int]
) -> dict[str, Article]:
    """Return the articles of an index, each of which must lie between it and the file's end."""
    absolute = os.path.abspath(path)
    first_offset = _LEAST_BLOCKS * WORD_BYTES * counts.block_words
    articles = {}
    for index in range(min(counts.articles, len(places) // 2)):
        name = names[_NAME_BYTES * index : _NAME_BYTES * (index + 1)].rstrip(" ")
        if not name:  # a deleted article leaves a blank name
            continue
        length, position = places[2 * index], places[2 * index + 1]  # in words, counted from 1
        offset, size = WORD_BYTES * (position - 1), WORD_BYTES * length
        if name in articles or size < 0 or offset < first_offset or offset + size > file_size:
            raise damaged(path, f"its index is wrong at {printable(name)}")
        articles[name] = Article(absolute, offset, size)
    end = _NAME_BYTES * counts.articles
    next_name = names[end : end + _NAME_BYTES].strip(" \0")
    if next_name and not next_name.startswith("**FIN"):
        raise damaged(path, "its index has more articles than it counts")
    return articles


def parts_of(path: Path) -> list[Path]:
    """Return the paths of the parts that this file lists, or none if it is an ordinary file."""
    if not first_bytes(path).startswith(PARTS_MARK):
        return []
    part_paths, _ = _read_list(path)
    return part_paths


def _read_list(path: Path) -> tuple[list[Path], list[str]]:
    """Return the parts that the IO server's text names, and its line for each article.

    After the mark come a line that counts the parts, and those; then the same for the articles.
    """
    with reading(path), open(path, "rb") as file:
        lines = os.fsdecode(file.read(_LONGEST_LIST)).split("\n")
    try:
        parts_end = 2 + int(lines[1].split()[0])
        entries_end = parts_end + 1 + int(lines[parts_end].split()[0])
        _ = lines[entries_end]  # this is there only if the last entry has its line end
    except (ValueError, IndexError):
        raise truncated(path, "its list of FA parts is not whole") from None
    part_paths = [real_path(path).parent / line.strip() for line in lines[2:parts_end]]
    return part_paths, lines[parts_end + 1 : entries_end]


def _join_parts(path: Path) -> Container:
    """Return one container for all the articles that the IO server's text lists."""
    part_paths, entries = _read_list(path)
    if absent := [part for part in part_paths if not part.is_file() or parts_of(part)]:
        raise DfiError(f"{printable(path)} is in several parts, and lacks {printable(absent[0])}.")
    parts = [read_container(part) for part in part_paths]
    articles = {}
    for entry in entries:
        part_number, _, names = entry.lstrip().partition(" ")
        name, rest = names[:_NAME_BYTES].rstrip(), names[_NAME_BYTES:]
        if not name:
            continue
        # After a dot comes the name that the article has in its part, if that is another.
        name_in_part = rest[1 : 1 + _NAME_BYTES].rstrip() if rest.startswith(".") else name
        try:
            articles[name] = parts[int(part_number)].articles[name_in_part]
        except (ValueError, LookupError):
            raise damaged(path, f"no part has the article {printable(name)}") from None
    return Container(parts[0].record_words if parts else 0, articles)


class FileLayout(NamedTuple):
    """A layout says where everything goes in a new LFI file. All its numbers count bytes."""

    header_and_pairs: dict[int, bytes]  # the bytes of the header and of each index pair, by offset
    offsets: dict[str, int]  # of each article, by name
    size: int


def laid_out(sizes: Mapping[str, int], block_words: int) -> FileLayout:
    """Lay out a new file for articles of these names and sizes in bytes, in this order."""
    block_bytes = WORD_BYTES * block_words
    per_pair = block_words // 2
    lengths = [size // WORD_BYTES for size in sizes.values()]

    # As in the files of Météo-France's library, each index pair comes before its articles.
    pair_starts, positions = [], []
    position = block_words  # in words, counted from 0
    for index, length in enumerate(lengths):
        if index % per_pair == 0:
            blocks_used = ceiling_ratio(position, block_words)
            pair_starts.append(blocks_used + 1)
            position = (blocks_used + 2) * block_words
        positions.append(position)
        position += length
    blocks = ceiling_ratio(position, block_words)

    names = b"".join(name.encode("latin-1").ljust(_NAME_BYTES) for name in sizes)
    names += _FILLER * (len(pair_starts) * per_pair - len(sizes))
    places = np.stack([lengths, np.add(positions, 1)], axis=1).astype(INTEGER).tobytes()
    header_and_pairs = {0: _header_block(block_words, blocks, lengths, pair_starts)}
    for pair, start in enumerate(pair_starts):
        share = slice(block_bytes * pair, block_bytes * (pair + 1))
        header_and_pairs[block_bytes * (start - 1)] = names[share] + places[share]
    offsets = {name: WORD_BYTES * word for name, word in zip(sizes, positions, strict=True)}
    return FileLayout(header_and_pairs, offsets, block_bytes * blocks)


def _header_block(
    block_words: int, blocks: int, lengths: Sequence[int], pair_starts: Sequence[int]
) -> bytes:
    """Return the header of a closed file with articles of these lengths in words."""
    now = [int(time.strftime("%Y%m%d")), int(time.strftime("%H%M%S"))]
    is_open, reserved_pairs, holes = 0, 1, 0
    words = [block_words, _NAME_BYTES, is_open, _HEADER_WORDS, blocks, len(lengths)]
    words += [min(lengths), max(lengths), sum(lengths)]
    words += [0, 0, 0]  # no article has been rewritten
    words += [block_words // 2, *now, *now, *now]  # the articles of a pair, and three time stamps
    words += [reserved_pairs, holes, blocks]
    header = np.zeros(block_words, INTEGER)
    header[:_HEADER_WORDS] = words
    further_starts = pair_starts[1:]
    header[block_words - len(further_starts) :] = further_starts[::-1]
    return header.tobytes()
