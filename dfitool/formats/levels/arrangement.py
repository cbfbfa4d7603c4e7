"""Where a record keeps each spectral coefficient: among its packed numbers, or its exact ones.

Our layouts have the model's order, m outer. FA's own older order has n outer.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.common.plain_class import plain_class
from dfitool.spectral.bifourier import elliptic_truncation


class Truncation(NamedTuple):
    n: int
    m: int | None = None  # the largest zonal wavenumber of a limited area; None on the sphere

    @property
    def parts(self) -> int:
        return 2 if self.m is None else 4

    def wavenumbers(self) -> tuple[Array, Array]:
        """m and n of each coefficient."""
        return _wavenumbers(self)

    def size(self, n_outer: bool = False) -> int:
        """The count of numbers. With n outer, the sphere has no imaginary parts for m = 0."""
        if self.m is None:
            return (self.n + 1) * (self.n + 1 if n_outer else self.n + 2)
        return 4 * len(self.wavenumbers()[0])


@lru_cache(maxsize=4)
def _wavenumbers(truncation: Truncation) -> tuple[Array, Array]:
    n, m = truncation
    orders, degrees = np.triu_indices(n + 1) if m is None else elliptic_truncation(m, n)
    return orders.astype(np.int32), degrees.astype(np.int32)


class Subset(NamedTuple):
    """The coefficients that are exact. On the sphere it is always those up to `n`."""

    n: int
    m: int = 0
    shape: str = "diamond"  # or a rectangle, or an ellipse
    with_axes: bool = True

    def holds(self, m: Array, n: Array) -> Array:
        across, up = m * np.int64(self.n), n * np.int64(self.m)
        inside = (m <= self.m) & (n <= self.n)
        if self.shape != "rectangle":
            power = 1 if self.shape == "diamond" else 2
            inside &= across**power + up**power <= (self.m * self.n) ** power
        return np.asarray(inside | (self.with_axes & ((m == 0) | (n == 0))))


@plain_class
class Arrangement:
    slots: Array  # for each value, its place among the packed numbers
    packed_count: int
    exact_places: Array  # the values that are not packed
    exact_slots: Array  # for each, its place among the exact numbers; −1 if it is always zero
    exact_count: int
    classes: Array  # for each value, its place in the next
    log_laplacians: Floats  # ln(n(n+1)), or ln(m² + n²), rising


@lru_cache(maxsize=8)
def factors_of(order: Arrangement, power: float) -> Floats:
    """For each class, what undoes a power of the Laplacian."""
    with np.errstate(over="ignore"):
        return np.exp(-power * order.log_laplacians)


@lru_cache(maxsize=2)
def arrangement(truncation: Truncation, subset: Subset | None, n_outer: bool) -> Arrangement:
    m, n = truncation.wavenumbers()
    is_sphere, parts = truncation.m is None, truncation.parts
    is_exact = np.zeros(len(m), bool)
    if subset:
        is_exact = n <= subset.n if is_sphere else subset.holds(m, n)
    exact_count = parts * int(is_exact.sum())
    if is_sphere and n_outer:
        exact_count = (min(subset.n, truncation.n) + 1) ** 2 if subset else 0
        centres = n * (n + 1) - np.where(is_exact, 0, exact_count).astype(np.int32)
        slots = np.stack([centres + m, centres - m], axis=1)
    else:
        order = np.argsort(n, kind="stable") if n_outer else slice(None)
        ranks, stored = np.empty_like(m), is_exact[order]
        exact_so_far = np.cumsum(stored, dtype=np.int32)
        ranks[order] = np.where(
            stored, exact_so_far - 1, np.arange(len(m), dtype="i4") - exact_so_far
        )
        slots = parts * ranks[:, np.newaxis] + np.arange(parts, dtype=np.int32)
    is_apart = np.repeat(is_exact, parts).reshape(-1, parts)
    if is_sphere:
        is_apart[m == 0, 1], slots[m == 0, 1] = True, -1
    places = np.flatnonzero(is_apart).astype(np.int32)
    slots = slots.ravel()
    exact_slots, slots[places] = slots[places], 0
    laplacians = n * (n + 1) if is_sphere else m * m + n * n
    distinct = np.unique(laplacians)
    classes = np.repeat(np.searchsorted(distinct, laplacians).astype(np.int32), parts)
    packed_count = truncation.size(n_outer) - exact_count
    logs = np.log(distinct.clip(min=1))
    return Arrangement(slots, packed_count, places, exact_slots, exact_count, classes, logs)
