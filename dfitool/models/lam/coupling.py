"""Davies relaxation towards boundary states, and the extension zone."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.models.lam.domain import Domain
from dfitool.models.protocol import Fields


def relaxation_weights(domain: Domain, points: int) -> Floats:
    """The boundary state's share: 1 on the outermost row and in the extension zone, 0 inside."""

    def kept(size: int) -> Floats:
        index = np.arange(size)
        from_edge = np.minimum(index, size - domain.basis.extension - 1 - index)
        return np.asarray(np.sin(np.pi / 2 * np.clip(from_edge / points, 0, 1)) ** 2)

    return 1 - np.outer(*map(kept, domain.shape))


def extended(field: Floats, points: int) -> Floats:
    """Add `points` rows and columns that lead smoothly from each far edge back to the near one."""
    t = np.arange(1, points + 1)[:, np.newaxis] / (points + 1)
    for _ in "yx":
        # The cubic that matches value and slope at both edges.
        leaving = (points + 1) * (field[-1] - field[-2])
        entering = (points + 1) * (field[1] - field[0])
        bridge = field[-1] + (field[0] - field[-1]) * t**2 * (3 - 2 * t)
        bridge += t * (1 - t) * ((1 - t) * leaving - t * entering)
        field = np.concatenate([field, bridge]).T
    return field


class Boundaries:
    """Boundary states, linear in time between `offsets`.

    Before the first, `mode` holds it or extrapolates. If it is fixed, all times get that of 0.
    """

    def __init__(
        self,
        domain: Domain,
        offsets: Sequence[float],
        load: Callable[[int], Fields],
        mode: str = "hold",
    ) -> None:
        self._offsets, self.mode = offsets, mode

        @lru_cache(maxsize=2)
        def unpacked(index: int) -> tuple[Array, Floats]:
            state = load(index)
            return domain.unpack(state), state["q"]

        self._unpacked = unpacked

    def at(self, offset: float) -> tuple[Array, Floats]:
        """(u, v, z) in Fourier space, and the humidity."""
        offset = 0.0 if self.mode == "fixed" else offset
        later = max(bisect_right(self._offsets, offset), self.mode == "extrapolate")
        if later in (0, len(self._offsets)):
            return self._unpacked(max(0, later - 1))
        share = (offset - self._offsets[later - 1]) / (
            self._offsets[later] - self._offsets[later - 1]
        )
        before, humidity_before = self._unpacked(later - 1)
        after, humidity_after = self._unpacked(later)
        humidity = humidity_before + share * (humidity_after - humidity_before)
        return before + share * (after - before), humidity
