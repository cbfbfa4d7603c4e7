"""Small unpacked FA files of a limited area, written and read without dfitool."""

from pathlib import Path

import numpy as np

RECORD = 512  # words


def wavenumbers(truncation: int) -> np.ndarray:
    """(m, n) of each coefficient, m outer."""
    pairs = np.indices((truncation + 1, truncation + 1)).reshape(2, -1).T
    return pairs[(pairs**2).sum(axis=1) <= truncation**2]


def frame(truncation: int, spacing: float, levels: int) -> dict[str, np.ndarray]:
    side, rows = 2 * truncation + 2, np.bincount(wavenumbers(truncation)[:, 1])
    ends = 4 * np.cumsum(rows)
    length, (east, north) = side * spacing, (0.1, 0.8)
    corners = [east - 0.01, north - 0.01, east + 0.01, north + 0.01]
    geometry = [-1, np.sin(north), east, north, east, north, spacing, spacing, length, length]
    half_levels = np.linspace(0, 1, levels + 1)
    return {
        "CADRE-DIMENSIONS": np.array([truncation, side, side, levels, -truncation]),
        "CADRE-FRANKSCHMI": np.zeros(4),
        "CADRE-REDPOINPOL": np.array(
            [
                1,
                1,
                1,
                side - 2,
                1,
                side - 2,
                1,
                1,
                truncation,
                truncation,
                *np.stack([ends - 4 * rows + 1, ends], 1).flat,
            ]
        ),
        "CADRE-SINLATITUD": np.array([*geometry, *[2 * np.pi / length] * 2, *corners, 0, 0]),
        "CADRE-FOCOHYBRID": np.array(
            [101325, *(half_levels - half_levels**2) / 2, *half_levels**2]
        ),
        "DFITOOL-EXAMPLE": np.array([1]),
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
    """`lead` is seconds after 2020 began. Fields of shape (ncoef, 4) are spectral.

    `changes` are articles to replace, to add or, with None, to leave out.
    """
    articles = frame(truncation, spacing, levels)
    articles["DATE-DES-DONNEES"] = np.array([2020, 1, 1, 0, 0, 1, int(lead / 3600), 0, 10, 0, 0])
    articles["DATX-DES-DONNEES"] = np.array([1, 0, 0, int(lead), 0, 0, 0, 0, 0, 0, 0])
    for name, values in fields.items():
        is_spectral = values.shape[1] == 4
        head = np.array([-1 if is_spectral else 0, is_spectral])
        articles[name] = np.concatenate([head, values.astype("f8").ravel().view("i8")])
    write_articles(path, {n: a for n, a in (articles | changes).items() if a is not None})


def write_articles(path: Path | str, articles: dict[str, np.ndarray]) -> None:
    data = [np.asarray(words).view("i8") for words in articles.values()]
    lengths = np.array([len(words) for words in data])
    records = 3 + -(-lengths.sum() // RECORD)
    file = np.zeros((records, RECORD), ">i8")
    file[0, :9] = RECORD, 16, 0, 22, records, len(data), lengths.min(), lengths.max(), lengths.sum()
    file[0, 12:22] = RECORD // 2, *(20200101, 0) * 3, 1, 0, records
    names = "".join(name.ljust(16) for name in articles) + "**FIN D'INDEX** " * RECORD
    file[1] = np.frombuffer(names.encode(), ">i8", RECORD)
    starts = 3 * RECORD + 1 + np.cumsum(lengths) - lengths
    file[2, : 2 * len(data)] = np.stack([lengths, starts], axis=1).ravel()
    file[3:].flat[: lengths.sum()] = np.concatenate(data)
    file.tofile(path)


def read_articles(path: Path | str) -> dict[str, np.ndarray]:
    """Of a file with one pair of index records."""
    words = np.fromfile(path, ">i8").astype("i8")
    length, count = words[0], words[5]
    names = words[length : length + 2 * count].astype(">i8").view("S16")
    places = words[2 * length : 2 * length + 2 * count].reshape(-1, 2)
    return {
        name.decode("latin-1").rstrip(): words[start - 1 : start - 1 + size]
        for name, (size, start) in zip(names, places, strict=True)
    }


def read_unpacked(path: Path | str, name: str) -> np.ndarray:
    return read_articles(path)[name][2:].view("f8")
