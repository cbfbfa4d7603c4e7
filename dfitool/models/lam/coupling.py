"""The model's edge is relaxed towards boundary states, and its fields are made periodic."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.models.lam.domain import Domain
from dfitool.models.protocol import Fields


def relaxation_weights(domain: Domain, points: int) -> Floats:
    """Return the boundary state's share at each grid point, for Davies relaxation.

    It is 1 on the outermost row and in the extension zone, and falls to 0 over `points` points.
    """

    def interior_share(size: int) -> Floats:
        index = np.arange(size)
        from_edge = np.minimum(index, size - domain.basis.extension - 1 - index)
        return np.asarray(np.sin(np.pi / 2 * np.clip(from_edge / points, 0, 1)) ** 2)

    rows, columns = domain.shape
    return 1 - np.outer(interior_share(rows), interior_share(columns))


def extended(field: Floats, points: int) -> Floats:
    """Return a grid with `points` more rows and columns, which make it smoothly periodic."""
    return _with_bridge(_with_bridge(field, points).T, points).T


def _with_bridge(field: Floats, points: int) -> Floats:
    """Append rows that lead from the last row back to the first.

    They lie on the cubic that matches the value and the slope at both edges.
    """
    t = np.arange(1, points + 1)[:, np.newaxis] / (points + 1)
    slope_leaving = (points + 1) * (field[-1] - field[-2])
    slope_entering = (points + 1) * (field[1] - field[0])
    bridge = field[-1] + (field[0] - field[-1]) * t**2 * (3 - 2 * t)
    bridge += t * (1 - t) * ((1 - t) * slope_leaving - t * slope_entering)
    return np.concatenate([field, bridge])


class BoundaryState(NamedTuple):
    """This is the state towards which the edge is relaxed at one time."""

    fourier: Array  # (u, v, z)
    humidity: Floats


class Boundaries:
    """This interpolates boundary states linearly in time, and loads each when it is needed.

    `offsets` are their times, in seconds after the initial state, and `load` returns the one at an
    index. Before the first of them, the `mode` "hold" keeps that state and "extrapolate" continues
    its trend. The `mode` "fixed" gives the state of offset 0 at all times.
    """

    def __init__(
        self,
        domain: Domain,
        offsets: Sequence[float],
        load: Callable[[int], Fields],
        mode: str = "hold",
    ) -> None:
        self._offsets = offsets
        self.mode = mode

        @lru_cache(maxsize=2)  # the states on either side of the present step
        def unpacked(index: int) -> BoundaryState:
            state = load(index)
            return BoundaryState(domain.unpack(state), state["q"])

        self._unpacked = unpacked

    def at(self, offset: float) -> BoundaryState:
        """Return the boundary state `offset` seconds after the initial state."""
        if self.mode == "fixed":
            offset = 0.0
        later = bisect_right(self._offsets, offset)
        if later == 0:
            if self.mode != "extrapolate":
                return self._unpacked(0)
            later = 1  # the line through the first two states is continued backward
        if later == len(self._offsets):
            return self._unpacked(later - 1)
        start, end = self._offsets[later - 1], self._offsets[later]
        share = (offset - start) / (end - start)
        before, after = self._unpacked(later - 1), self._unpacked(later)
        return BoundaryState(
            before.fourier + share * (after.fourier - before.fourier),
            before.humidity + share * (after.humidity - before.humidity),
        )
