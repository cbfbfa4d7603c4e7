"""LFI, which holds FA: named articles of big-endian 8-byte words, and an index to them.

The file is cut into records of L words. The first is the header. Two more, of names and of places,
index L/2 articles; further such pairs are listed backwards from the header's end.
"""

import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dfitool.errors import DfiError, printable
from dfitool.files.paths import first_bytes, reading, real_path, truncated
from dfitool.formats.fa import PARTS_MARK

_HEADER_WORDS = 22
_FILLER = b"**FIN D'INDEX** "
_LONGEST_LIST = 2**26  # bytes, of a file that lists its parts


class Article(NamedTuple):
    path: str
    offset: int
    size: int  # bytes


class Container(NamedTuple):
    record_words: int
    articles: Mapping[str, Article]  # in the order of the index


def damaged(path: Path | str, why: str) -> DfiError:
    return DfiError(f"{printable(path)} is a damaged FA file: {why}. Write or copy it again.")


def read_container(path: Path) -> Container:
    with reading(path), open(path, "rb", buffering=0) as file:
        size, head = os.fstat(file.fileno()).st_size, file.read(8 * _HEADER_WORDS)
        if head.startswith(PARTS_MARK):
            return _joined(path)
        words = np.frombuffer(head.ljust(8 * _HEADER_WORDS, b"\0"), ">i8").tolist()
        length, name_size, is_open, _, records, count = words[:6]
        if name_size != 16:
            raise DfiError(f"{printable(path)} is not a big-endian FA file, as the model writes.")
        if is_open:
            raise DfiError(
                f"{printable(path)} was left open by its writer. If the model is still running, "
                "wait; otherwise write it again."
            )
        if not _HEADER_WORDS < length <= 2**20 or length % 2 or count < 0:
            raise damaged(path, "its header is impossible")
        if size < (promised := 8 * length * max(records, 3)):
            raise truncated(
                path, f"this FA file has {size} bytes, and its header promises {promised}"
            )

        def record(number: int) -> bytes:
            if not 0 < number <= size // (8 * length):
                raise damaged(path, "its index lies outside it")
            return os.pread(file.fileno(), 8 * length, 8 * length * (number - 1))

        pairs, reserved = -(-count // (length // 2)), max(words[19], 1)
        if pairs > records // 2:
            raise damaged(path, "it counts more articles than it has room for")
        further = np.frombuffer(record(1), ">i8")[::-1].tolist()
        starts = [*range(2, 2 + 2 * min(reserved, pairs), 2), *further][:pairs]
        names = b"".join(record(start) for start in starts).decode("latin-1")
        places = np.frombuffer(b"".join(record(start + 1) for start in starts), ">i8").tolist()
    articles, absolute = {}, os.path.abspath(path)
    for index in range(min(count, len(places) // 2)):
        if name := names[16 * index : 16 * index + 16].rstrip(" "):  # a blank name is a hole
            article = Article(absolute, 8 * (places[2 * index + 1] - 1), 8 * places[2 * index])
            if (
                name in articles
                or not 0 <= article.size <= size - article.offset <= size - 24 * length
            ):
                raise damaged(path, f"its index is wrong at {printable(name)}")
            articles[name] = article
    if names[16 * count : 16 * count + 16].strip(" \0")[:5] not in ("", "**FIN"):
        raise damaged(path, "its index has more articles than it counts")
    return Container(length, articles)


def _listed(path: Path) -> tuple[list[Path], list[str]]:
    """The IO server writes a text that names the parts, and then the part of each article."""
    with reading(path), open(path, "rb") as file:
        lines = os.fsdecode(file.read(_LONGEST_LIST)).split("\n")
    try:
        count = int(lines[1].split()[0])
        entries = int(lines[2 + count].split()[0])
        # The last line must have its end, or the list was cut short.
        listed, _ = lines[3 + count : 3 + count + entries], lines[3 + count + entries]
    except (ValueError, IndexError):
        raise truncated(path, "its list of FA parts is not whole") from None
    return [real_path(path).parent / line.strip() for line in lines[2 : 2 + count]], listed


def parts_of(path: Path) -> list[Path]:
    return _listed(path)[0] if first_bytes(path).startswith(PARTS_MARK) else []


def _joined(path: Path) -> Container:
    paths, entries = _listed(path)
    if absent := [part for part in paths if not part.is_file() or parts_of(part)]:
        raise DfiError(f"{printable(path)} is in several parts, and lacks {printable(absent[0])}.")
    parts, articles = list(map(read_container, paths)), {}
    for entry in entries:
        number, _, names = entry.lstrip().partition(" ")
        # It may have another name in its part.
        name, there = names[:16].rstrip(), names[17:33] if names[16:17] == "." else names[:16]
        try:
            if name:
                articles[name] = parts[int(number)].articles[there.rstrip()]
        except (ValueError, LookupError):
            raise damaged(path, f"no part has the article {printable(name)}") from None
    return Container(parts[0].record_words if parts else 0, articles)


def laid_out(sizes: Mapping[str, int], length: int) -> tuple[dict[int, bytes], dict[str, int], int]:
    """For a new file: its header and index by offset, each article's offset, and its size."""
    per_pair, words = length // 2, [size // 8 for size in sizes.values()]
    pairs = -(-len(sizes) // per_pair)
    # As in the library's own files, each pair of index records comes before its articles.
    starts, positions, position = [], [], length
    for index, count in enumerate(words):
        if index % per_pair == 0:
            starts.append(-(-position // length) + 1)
            position = (starts[-1] + 1) * length
        positions.append(position)
        position += count
    records = -(-position // length)
    day, clock = (int(time.strftime(form)) for form in ("%Y%m%d", "%H%M%S"))
    header = np.zeros(length, ">i8")
    header[:6] = length, 16, 0, _HEADER_WORDS, records, len(words)
    header[6:9] = min(words), max(words), sum(words)
    header[12:_HEADER_WORDS] = per_pair, *(day, clock) * 3, 1, 0, records
    header[length - pairs + 1 :] = starts[:0:-1]
    names = b"".join(name.encode("latin-1").ljust(16) for name in sizes)
    names += _FILLER * (pairs * per_pair - len(sizes))
    places = np.stack([words, np.add(positions, 1)], axis=1).astype(">i8").tobytes()
    blocks, size = {0: header.tobytes()}, 8 * length
    for pair, start in enumerate(starts):
        blocks[size * (start - 1)] = names[size * pair :][:size] + places[size * pair :][:size]
    return blocks, {n: 8 * at for n, at in zip(sizes, positions, strict=True)}, size * records
