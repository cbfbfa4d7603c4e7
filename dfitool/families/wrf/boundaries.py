"""This module writes lateral boundaries for a run that starts at any time, in either direction.

A record of `wrfbdy_d01` has values `*_B??` and tendencies `*_BT??`. WRF sets the boundary to the
value plus the tendency times a clock of its own. That clock starts at zero whatever the record's
date, and goes back to zero only when a record is read at exactly its date. So a run that starts
anywhere else needs records of its own, which are made here from the user's.
"""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dfitool.common.arrays import Array
from dfitool.errors import DfiError, printable
from dfitool.families.wrf.conventions import DATE_FORMAT, WrfConventions
from dfitool.models.driven import NetcdfEditor

_BEGINS = "md___thisbdytimee_x_t_d_o_m_a_i_n_m_e_t_a_data_"
_ENDS = "md___nextbdytimee_x_t_d_o_m_a_i_n_m_e_t_a_data_"
_GRID_DIMENSIONS = ("west_east", "south_north", "bottom_top")
_TENDENCY = re.compile(r"(?P<field>\w+)_BT(?P<side>[XY][SE])")
#: A leg's last record is said to last this many seconds longer, so that WRF asks for no other.
_SPARE_SECONDS = 3600


class _Interval(NamedTuple):
    """One record of the user's files holds the boundaries between two times, in seconds."""

    begin: int
    end: int
    path: Path
    record: int


class Boundaries:
    """The user's boundaries are a function of time, which is linear within each interval.

    Times are seconds after `start`. `mode` says what holds outside the first interval's reach:
    "extrapolate" and "hold" are for times before it, and "fixed" keeps the start's values always.
    """

    def __init__(
        self, files: Sequence[Path], start: datetime, mode: str, editor: NetcdfEditor
    ) -> None:
        self._start = start
        self._mode = mode
        self._editor = editor
        self._intervals = sorted(part for path in files for part in self._intervals_in(path))
        for earlier, later in itertools.pairwise(self._intervals):
            if earlier.end != later.begin:
                raise DfiError(
                    f"The boundaries in {printable(earlier.path)} end at "
                    f"{self._date(earlier.end)}, but the next, in {printable(later.path)}, begin "
                    f"at {self._date(later.begin)}. Give the files of one run, without a gap."
                )

    def check_grid(self, state: Path) -> None:
        """Refuse boundaries of another grid than that of the file `state`. WRF would take them."""
        expected = self._grid_of(state)
        for path in dict.fromkeys(interval.path for interval in self._intervals):
            for name, value in self._grid_of(path).items():
                if name in expected and not np.allclose(value, expected[name], rtol=1e-6, atol=0):
                    raise DfiError(
                        f"{printable(path)} holds the boundaries of another grid: {name} is "
                        f"{value}, but in {printable(state)} it is {expected[name]}. Give those "
                        "that real.exe made with that file."
                    )

    def _grid_of(self, path: Path) -> dict[str, Any]:
        with self._editor.opened(path) as file:
            sizes = {name: len(axis) for name, axis in file.dimensions.items()}
            stated = {name: file.getncattr(name) for name in file.ncattrs()}
        sizes = {name: sizes[name] for name in _GRID_DIMENSIONS if name in sizes}
        return sizes | {
            name: value
            for name, value in stated.items()
            if WrfConventions.domain_attributes.fullmatch(name) and isinstance(value, np.number)
        }

    def check_reach(self, latest: Fraction) -> None:
        """Refuse boundaries that do not cover the start, and the time up to `latest`."""
        first, last = self._intervals[0], self._intervals[-1]
        needed = 0 if self._mode == "fixed" else math.ceil(latest)
        if first.begin > 0 or last.end < needed or last.end <= 0:
            raise DfiError(
                f"{printable(first.path)} has boundaries from {self._date(first.begin)} to "
                f"{self._date(last.end)}, but they are needed from {self._date(0)} to "
                f"{self._date(needed)}. Make them for that time with real.exe."
            )

    def write_forward(self, target: Path, times: Sequence[Fraction]) -> None:
        """Write the boundary file of a forward leg whose steps fall at `times`."""
        pieces = self._pieces(times)

        def records() -> Iterator[Mapping[str, Array]]:
            clock_zero = times[0]
            for piece in pieces:
                if piece[0].denominator == 1:  # Dates have whole seconds, so only these are hit.
                    clock_zero = piece[0]
                spare = _SPARE_SECONDS if piece is pieces[-1] else 0
                line = self._line(piece[0], piece[-1], clock_zero)
                yield self._dated(line, math.floor(piece[0]), math.floor(piece[-1]) + spare)

        self._editor.write_like(self._intervals[0].path, target, records())

    def write_backward(self, stem: Path, times: Sequence[Fraction]) -> dict[Fraction, Path]:
        """Write the boundary files of a backward leg, and return the one for each step's start.

        Going backward, WRF opens its file anew at each step and reads the first record. So there
        is a file for each stretch of time over which the boundaries are linear.
        """
        files: dict[Fraction, Path] = {}
        for number, piece in enumerate(self._pieces(times)):
            target = stem.with_name(f"{stem.name}.{number}")
            line = self._line(piece[0], piece[-1], clock_zero=times[0])
            record = self._dated(line, int(times[0]), int(times[0]) + _SPARE_SECONDS)
            self._editor.write_like(self._intervals[0].path, target, [record])
            files |= dict.fromkeys(piece, target)
        return files

    def write_from_start(self, target: Path) -> None:
        """Write the user's boundaries for a forecast from the start, with nothing before it."""
        self.check_reach(Fraction(0))
        first, *later = (interval for interval in self._intervals if interval.end > 0)
        shifted = _advanced(self._read(first), -first.begin)
        records = itertools.chain([self._dated(shifted, 0, first.end)], map(self._read, later))
        self._editor.write_like(first.path, target, records)

    def _intervals_in(self, path: Path) -> list[_Interval]:
        with self._editor.opened(path) as file:
            if not {_BEGINS, _ENDS} <= set(file.variables) or not len(file[_BEGINS]):
                raise DfiError(f"{printable(path)} is no boundary file of WRF's.")
            spans = list(zip(file[_BEGINS][:], file[_ENDS][:], strict=True))
        return [
            _Interval(self._seconds(begin, path), self._seconds(end, path), path, record)
            for record, (begin, end) in enumerate(spans)
        ]

    def _seconds(self, characters: Array, path: Path) -> int:
        try:
            date = datetime.strptime(characters.tobytes().decode(), DATE_FORMAT)
        except ValueError:
            raise DfiError(f"{printable(path)} has a record without a readable date.") from None
        return int((date - self._start).total_seconds())

    def _date(self, seconds: int) -> str:
        return (self._start + timedelta(seconds=seconds)).strftime(DATE_FORMAT)

    def _pieces(self, times: Sequence[Fraction]) -> list[Sequence[Fraction]]:
        """Cut a leg's times into stretches of even tendency, each with both of its ends.

        A step that crosses the start of an interval is a stretch of its own.
        """
        corners = [interval.begin for interval in self._intervals]
        if self._mode != "hold":
            corners = corners[1:] if self._mode == "extrapolate" else []
        cuts = {0, len(times) - 1}
        for index, pair in enumerate(itertools.pairwise(times)):
            for corner in corners:
                if min(pair) < corner < max(pair):
                    cuts |= {index, index + 1}
                elif corner == pair[0]:
                    cuts.add(index)
        return [times[first : last + 1] for first, last in itertools.pairwise(sorted(cuts))]

    def _line(self, first: Fraction, last: Fraction, clock_zero: Fraction) -> dict[str, Array]:
        """Return a record that is right at the times `first` and `last`, and linear between.

        Its values are those at `clock_zero`, the time from which WRF then counts.
        """
        # Each end is taken from the interval on its inner side, as two may not quite meet.
        inward = Fraction(1 if last > first else -1, 10**6)
        at_first = self._at(first, first + inward)
        at_last = self._at(last, last - inward)
        for value, tendency in _values_and_tendencies(at_first):
            at_first[tendency] = (at_last[value] - at_first[value]) / float(last - first)
        return _advanced(at_first, float(clock_zero - first))

    def _at(self, time: Fraction, inside: Fraction) -> dict[str, Array]:
        """Return the values at `time`, by the interval that holds the time `inside`."""
        if self._mode == "fixed":
            time = inside = Fraction(0)
        earliest = self._intervals[0]
        if self._mode == "hold":
            time = max(time, Fraction(earliest.begin))
        begun = [interval for interval in self._intervals if interval.begin <= inside]
        interval = begun[-1] if begun else earliest
        return _advanced(self._read(interval), float(time - interval.begin))

    def _read(self, interval: _Interval) -> dict[str, Array]:
        with self._editor.opened(interval.path) as file:
            return {name: values[interval.record] for name, values in file.variables.items()}

    def _dated(self, record: Mapping[str, Array], begin: int, end: int) -> dict[str, Array]:
        dates = {"Times": begin, _BEGINS: begin, _ENDS: end}
        texts = {name: np.array(list(self._date(time)), "S1") for name, time in dates.items()}
        return {**record, **texts}


def _values_and_tendencies(record: Mapping[str, Array]) -> list[tuple[str, str]]:
    """Return pairs of names such as U_BXS and U_BTXS."""
    matches = filter(None, map(_TENDENCY.fullmatch, record))
    pairs = [(f"{match['field']}_B{match['side']}", match[0]) for match in matches]
    return [(value, tendency) for value, tendency in pairs if value in record]


def _advanced(record: Mapping[str, Array], seconds: float) -> dict[str, Array]:
    """Return a record whose values have moved along their tendencies, in double precision."""
    moved = {
        value: record[value] + seconds * record[tendency].astype(np.float64)
        for value, tendency in _values_and_tendencies(record)
    }
    return {**record, **moved}
