"""This module names the words of a frame, and refuses those that Météo-France's library refuses."""

from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.formats.fa.container import INTEGER, REAL

_LARGEST_SIDE = 2**15  # points
_LARGEST_REFERENCE_PRESSURE = 1e6  # pascals
_GLOBAL_KINDS = (1, 2)  # the pole of interest is the north pole, or any other point
_ZONE_WORDS = 8
_LEAST_PROJECTION_WORDS = 16


class BadFrameError(ValueError):
    """A frame cannot be used. The text is a clause that gives the reason."""


class Zones(NamedTuple):
    """These words open the article REDPOINPOL of a limited area. Points count from 1."""

    subtruncation: int
    representation: int  # 1 if the file may hold spectral fields, and otherwise 0 or −1
    first_column: int  # these four bound the area without its extension zone
    last_column: int
    first_row: int
    last_row: int
    coupling_columns: int
    coupling_rows: int


class FrameWords(NamedTuple):
    """These are all the words of a frame's five articles."""

    n: int  # the truncation
    rows: int
    columns: int
    levels: int
    kind: int  # positive on the sphere; on a limited area, minus the zonal truncation
    pole: Floats  # the sine of its latitude, the cosine and sine of its longitude, the stretching
    #: On the sphere these are the points of each northern row, and then each one's largest zonal
    #: wavenumber. On a limited area they are the `Zones`, and then an index of the coefficients.
    counts: Array
    #: These are the sines of the northern rows' latitudes, or a limited area's projection.
    geometry: Floats
    hybrid: Floats  # a reference pressure, A divided by it, and B

    @property
    def is_global(self) -> bool:
        """Return whether the frame is that of the whole sphere."""
        return self.kind > 0

    @property
    def northern_rows(self) -> int:
        """Return how many rows of the sphere the frame describes. The south mirrors them."""
        return (self.rows + 1) // 2

    @property
    def zones(self) -> Zones:
        """Return the zones of a limited area."""
        return Zones(*self.counts[:_ZONE_WORDS].tolist())

    @property
    def coefficient_index(self) -> Array:
        """Return the words in which a limited area says where each wavenumber is stored."""
        return self.counts[_ZONE_WORDS:]


def checked_words(
    dimensions: bytes, pole: bytes, counts: bytes, geometry: bytes, hybrid: bytes
) -> FrameWords:
    """Return the words of the frame's five articles, or raise `BadFrameError`."""
    sizes, pole_words = np.frombuffer(dimensions, INTEGER).tolist(), np.frombuffer(pole, REAL)
    _require(len(sizes) == 5 and len(pole_words) == 4, "an article has the wrong length")
    n, rows, columns, levels, kind = sizes
    words = FrameWords(
        n,
        rows,
        columns,
        levels,
        kind,
        pole_words,
        np.frombuffer(counts, INTEGER),
        np.frombuffer(geometry, REAL),
        np.frombuffer(hybrid, REAL),
    )
    _require(1 <= rows <= _LARGEST_SIDE and 1 <= columns <= _LARGEST_SIDE, "it has no grid")
    _require(0 <= n <= 2 * rows and -kind <= columns, "the grid does not fit the truncation")
    _require(levels > 0, "it has no levels")
    _require(len(words.hybrid) == 1 + 2 * (levels + 1), "A and B do not fit the levels")
    is_pressure_possible = 0 <= words.hybrid[0] <= _LARGEST_REFERENCE_PRESSURE
    _require(is_pressure_possible, "the reference pressure is out of range")
    if words.is_global:
        _check_sphere(words)
        _check_rows(words)
    else:
        _check_limited_area(words)
    return words


def _require(condition: bool | np.bool_, complaint: str) -> None:
    if not condition:
        raise BadFrameError(complaint)


def _check_sphere(words: FrameWords) -> None:
    _require(words.kind in _GLOBAL_KINDS, "the kind of its sphere is unknown")
    most_waves = min(words.columns, 4 * (words.rows // 2))
    _require(2 * words.n < most_waves, "the grid does not fit the truncation")
    *sines_and_cosine, stretching = words.pole.tolist()
    _, longitude_cosine, longitude_sine = sines_and_cosine
    _require(stretching >= 1, "the stretching is less than 1")
    _require(
        np.abs(sines_and_cosine).max() <= 1
        and abs(longitude_cosine**2 + longitude_sine**2 - 1) <= 1e-5,
        "the pole is not on the sphere",
    )


def _check_rows(words: FrameWords) -> None:
    """Check a sphere's rows, which must run from the pole to the equator and never get shorter."""
    northern, sines = words.northern_rows, words.geometry
    is_each_described = len(words.counts) == 2 * northern and len(sines) == northern
    _require(is_each_described, "the rows do not fit the grid")
    lengths, wavenumbers = words.counts.reshape(2, northern)
    _require(_rises_within(lengths, 1, words.columns), "the points of the rows do not fit the grid")
    if words.n > 0:  # a frame without a truncation has no use for the wavenumbers
        _require(
            _rises_within(wavenumbers, 0, words.n) and np.all(2 * wavenumbers < lengths),
            "the wavenumbers of the rows do not fit their points",
        )
    _require(
        np.all(np.abs(sines) <= 1) and np.all(np.diff(sines) < 0),
        "the rows do not run from north to south",
    )


def _rises_within(values: Array, least: int, greatest: int) -> bool:
    """Return whether the values never fall, and all lie between the two bounds."""
    return bool(values.min() >= least and values.max() <= greatest and np.all(np.diff(values) >= 0))


def _check_limited_area(words: FrameWords) -> None:
    is_whole = len(words.counts) >= _ZONE_WORDS and len(words.geometry) >= _LEAST_PROJECTION_WORDS
    _require(is_whole, "an article has the wrong length")
    zones = words.zones
    _require(abs(zones.representation) <= 1, "the kind of its area is unknown")
    _require(
        1 <= zones.first_column <= zones.last_column <= words.columns
        and 1 <= zones.first_row < zones.last_row <= words.rows,
        "the area without the extension zone does not fit the grid",
    )
    _require(
        2 * zones.coupling_columns <= zones.last_column - zones.first_column
        and 2 * zones.coupling_rows <= zones.last_row - zones.first_row,
        "the coupling zone does not fit the area",
    )
