"""This module writes and reads small unpacked FA files of a limited area, without dfitool."""

import math
from pathlib import Path

import numpy as np

BLOCK = 512  # words of 8 bytes
HEAD_BLOCKS = 3  # the file's description, the articles' names, and their lengths and places


def wavenumbers(truncation: int) -> np.ndarray:
    """Return the (m, n) of each coefficient, one pair to a row, with m varying slowest."""
    pairs = np.indices((truncation + 1, truncation + 1)).reshape(2, -1).T
    return pairs[(pairs**2).sum(axis=1) <= truncation**2]


def frame(truncation: int, spacing: float, levels: int) -> dict[str, np.ndarray]:
    """Return the articles that describe a square domain whose points are `spacing` m apart."""
    side = 2 * truncation + 2
    _, n = wavenumbers(truncation).T
    words_per_n = 4 * np.bincount(n)
    ends = np.cumsum(words_per_n)
    first_and_last_words = np.stack([ends - words_per_n + 1, ends], axis=1)
    inner_range = [1, side - 2]  # the points of an axis that are not in the extension zone
    coupling_widths = [min(1, truncation - 1)] * 2  # the smallest area has no room for that zone
    zones = [1, 1, *inner_range, *inner_range, *coupling_widths, truncation, truncation]

    length = side * spacing
    wavenumber = 2 * np.pi / length
    east, north = 0.1, 0.8  # radians
    corners = [east - 0.01, north - 0.01, east + 0.01, north + 0.01]
    projection = [-1, np.sin(north), east, north, east, north]
    sizes = [spacing, spacing, length, length, wavenumber, wavenumber]

    half_levels = np.linspace(0, 1, levels + 1)
    hybrid_a = (half_levels - half_levels**2) / 2
    hybrid_b = half_levels**2
    return {
        "CADRE-DIMENSIONS": np.array([truncation, side, side, levels, -truncation]),
        "CADRE-FRANKSCHMI": np.zeros(4),
        "CADRE-REDPOINPOL": np.array([*zones, *first_and_last_words.flat]),
        "CADRE-SINLATITUD": np.array([*projection, *sizes, *corners, 0, 0]),
        "CADRE-FOCOHYBRID": np.array([101325, *hybrid_a, *hybrid_b]),
        "DFITOOL-EXAMPLE": np.array([1]),
    }


def date_articles(lead: float) -> dict[str, np.ndarray]:
    """Return the two articles that date a forecast, `lead` seconds after 2020 began."""
    return {
        "DATE-DES-DONNEES": np.array([2020, 1, 1, 0, 0, 1, int(lead / 3600), 0, 10, 0, 0]),
        "DATX-DES-DONNEES": np.array([1, 0, 0, int(lead), 0, 0, 0, 0, 0, 0, 0]),
    }


def write_fa(
    path: Path | str,
    lead: float,
    fields: dict[str, np.ndarray],
    truncation: int,
    spacing: float,
    levels: int = 2,
    **changes: np.ndarray | None,
) -> None:
    """Write a state that is valid `lead` seconds after 2020 began.

    Fields of shape (ncoef, 4) are spectral, and others are on the grid. `changes` are articles to
    replace, to add or, with None, to leave out.
    """
    articles = frame(truncation, spacing, levels) | date_articles(lead)
    for name, values in fields.items():
        is_spectral = values.shape[1] == 4
        packing = -1 if is_spectral else 0  # both mean unpacked
        head = np.array([packing, is_spectral])
        articles[name] = np.concatenate([head, values.astype("f8").ravel().view("i8")])
    articles |= changes
    write_articles(path, {name: words for name, words in articles.items() if words is not None})


def write_articles(path: Path | str, articles: dict[str, np.ndarray]) -> None:
    """Write named arrays of 8-byte numbers as an LFI file, which is FA's container."""
    data = [np.asarray(words).view("i8") for words in articles.values()]
    lengths = np.array([len(words) for words in data])
    blocks = HEAD_BLOCKS + math.ceil(lengths.sum() / BLOCK)
    file = np.zeros((blocks, BLOCK), ">i8")
    description, name_index, place_index = file[:HEAD_BLOCKS]

    name_length, description_length = 16, 22
    description[:6] = BLOCK, name_length, 0, description_length, blocks, len(data)
    description[6:9] = lengths.min(), lengths.max(), lengths.sum()
    names_per_block = BLOCK // 2
    dates_and_times = (20200101, 0) * 3  # when the file was made and changed
    description[12:description_length] = names_per_block, *dates_and_times, 1, 0, blocks

    names = "".join(name.ljust(name_length) for name in articles) + "**FIN D'INDEX** " * BLOCK
    name_index[:] = np.frombuffer(names.encode(), ">i8", BLOCK)
    starts = HEAD_BLOCKS * BLOCK + 1 + np.cumsum(lengths) - lengths  # words count from 1
    place_index[: 2 * len(data)] = np.stack([lengths, starts], axis=1).ravel()
    file[HEAD_BLOCKS:].flat[: lengths.sum()] = np.concatenate(data)
    file.tofile(path)


def read_articles(path: Path | str) -> dict[str, np.ndarray]:
    """Return the words of each article by name, from a file whose index is one pair of blocks."""
    words = np.fromfile(path, ">i8").astype("i8")
    block, _, _, _, _, article_count = words[:6]
    names = words[block : block + 2 * article_count].astype(">i8").view("S16")
    places = words[2 * block : 2 * block + 2 * article_count].reshape(-1, 2)
    return {
        name.decode("latin-1").rstrip(): words[start - 1 : start - 1 + size]
        for name, (size, start) in zip(names, places, strict=True)
    }


def read_unpacked(path: Path | str, name: str) -> np.ndarray:
    """Return the flat values of an unpacked field, which follow the two words of its head."""
    return read_articles(path)[name][2:].view("f8")
