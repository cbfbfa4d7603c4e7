"""A packed level keeps each spectral coefficient among its packed numbers or its exact ones.

This module works out where. dfitool lays coefficients out in the model's order, in which the
zonal wavenumber m is the outer loop. FA's older order has n as the outer loop, and is called
"n outer" here. A "value" is one real part of a coefficient, in dfitool's order.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.common.plain_class import plain_class
from dfitool.spectral.bifourier import elliptic_truncation

_IMAGINARY = 1  # the second part of a coefficient on the sphere
_ALWAYS_ZERO = -1  # the slot of a value that is never read


class Truncation(NamedTuple):
    """A truncation is triangular on the sphere, and elliptic on a limited area."""

    n: int  # the largest total wavenumber on the sphere, or meridional one on a limited area
    m: int | None = None  # the largest zonal wavenumber of a limited area; None on the sphere

    @property
    def is_spherical(self) -> bool:
        """Return whether it truncates spherical harmonics, and not a bi-Fourier series."""
        return self.m is None

    @property
    def parts(self) -> int:
        """Return how many real numbers make up one coefficient."""
        return 2 if self.m is None else 4

    def wavenumbers(self) -> tuple[Array, Array]:
        """Return the m and the n of each coefficient, in the model's order."""
        return _wavenumbers(self)

    def size(self, n_outer: bool = False) -> int:
        """Return how many real numbers a level stores, in the model's order or with n outer.

        With n outer, the sphere stores no imaginary parts for m = 0.
        """
        if self.m is None:
            return (self.n + 1) * (self.n + 1 if n_outer else self.n + 2)
        m, _ = self.wavenumbers()
        return 4 * len(m)


@lru_cache(maxsize=4)
def _wavenumbers(truncation: Truncation) -> tuple[Array, Array]:
    n, m = truncation
    orders, degrees = np.triu_indices(n + 1) if m is None else elliptic_truncation(m, n)
    return orders.astype(np.int32), degrees.astype(np.int32)


class Subset(NamedTuple):
    """A subset holds the large scales, which are stored exactly as floats and not packed.

    On the sphere only `n` counts, and the subset is all coefficients up to that wavenumber.
    """

    n: int
    m: int = 0
    shape: str = "diamond"  # or "rectangle", or "ellipse"
    with_axes: bool = True  # whether all coefficients with m = 0 or n = 0 belong to it too

    def holds(self, m: Array, n: Array) -> Array:
        """Return whether each bi-Fourier coefficient with these wavenumbers is in the subset."""
        inside = (m <= self.m) & (n <= self.n)
        if self.shape != "rectangle":
            # This is (m/M)^p + (n/N)^p ≤ 1, multiplied out so that it is exact in integers.
            power = 1 if self.shape == "diamond" else 2
            across, up = m * np.int64(self.n), n * np.int64(self.m)
            inside &= across**power + up**power <= (self.m * self.n) ** power
        if self.with_axes:
            inside |= (m == 0) | (n == 0)
        return np.asarray(inside)


@plain_class
class Arrangement:
    """An arrangement maps the values of a spectral level to the slots in which they are stored.

    Values with the same eigenvalue of the Laplacian form a class, and share a scale factor.
    """

    slots: Array  # for each value, its slot among the packed numbers; 0 if it is not packed
    packed_count: int
    exact_places: Array  # the indices of the values that are not packed, rising
    exact_slots: Array  # for each of those, its slot among the exact numbers; −1 if always zero
    exact_count: int
    classes: Array  # for each value, its index in `log_laplacians`
    log_laplacians: Floats  # for each class, ln(n(n+1)) or ln(m² + n²), rising


@lru_cache(maxsize=8)
def factors_of(arrangement: Arrangement, power: float) -> Floats:
    """Return, for each class of values, the factor that undoes this power of the Laplacian."""
    with np.errstate(over="ignore"):
        return np.exp(-power * arrangement.log_laplacians)


@lru_cache(maxsize=2)
def arrangement_of(truncation: Truncation, subset: Subset | None, n_outer: bool) -> Arrangement:
    """Work out where a level of this truncation stores each of its values.

    The coefficients in `subset` are stored apart from the rest; without one there is a single
    run of numbers. Both runs are in the model's order, unless `n_outer` is set.
    """
    m, n = truncation.wavenumbers()
    parts = truncation.parts
    is_exact = _is_in_subset(truncation, subset)
    if truncation.is_spherical and n_outer:
        exact_count = (min(subset.n, truncation.n) + 1) ** 2 if subset else 0
        slots = _slots_around_each_degree(m, n, is_exact, exact_count)
    else:
        exact_count = parts * int(is_exact.sum())
        slots = _slots_in_sequence(n, is_exact, parts, n_outer)

    is_not_packed = np.repeat(is_exact, parts).reshape(-1, parts)
    if truncation.is_spherical:  # a real field has no imaginary parts at m = 0
        is_not_packed[m == 0, _IMAGINARY] = True
        slots[m == 0, _IMAGINARY] = _ALWAYS_ZERO
    exact_places = np.flatnonzero(is_not_packed).astype(np.int32)
    slots = slots.ravel()
    exact_slots = slots[exact_places]
    slots[exact_places] = 0  # any valid slot will do, since the exact value replaces what it gives

    laplacians = n * (n + 1) if truncation.is_spherical else m * m + n * n
    distinct = np.unique(laplacians)
    return Arrangement(
        slots=slots,
        packed_count=truncation.size(n_outer) - exact_count,
        exact_places=exact_places,
        exact_slots=exact_slots,
        exact_count=exact_count,
        classes=np.repeat(np.searchsorted(distinct, laplacians).astype(np.int32), parts),
        log_laplacians=np.log(distinct.clip(min=1)),
    )


def _is_in_subset(truncation: Truncation, subset: Subset | None) -> Array:
    """Return whether each coefficient of the truncation is stored exactly."""
    m, n = truncation.wavenumbers()
    if subset is None:
        return np.zeros(len(m), bool)
    return n <= subset.n if truncation.is_spherical else subset.holds(m, n)


def _slots_around_each_degree(m: Array, n: Array, is_exact: Array, exact_count: int) -> Array:
    """Return the slots on the sphere with n outer: n² + n + m is real, and n² + n − m imaginary.

    The exact numbers come first in that sequence, so the packed ones count from their end.
    """
    centres = n * (n + 1) - np.where(is_exact, 0, exact_count).astype(np.int32)
    return np.stack([centres + m, centres - m], axis=1)


def _slots_in_sequence(n: Array, is_exact: Array, parts: int, n_outer: bool) -> Array:
    """Return the slots where the parts of each coefficient are stored side by side."""
    stored_order = np.argsort(n, kind="stable") if n_outer else slice(None)
    is_exact_as_stored = is_exact[stored_order]
    exact_so_far = np.cumsum(is_exact_as_stored, dtype=np.int32)
    packed_before = np.arange(len(n), dtype=np.int32) - exact_so_far
    ranks = np.empty_like(n)  # of each coefficient among the exact ones, or among the packed ones
    ranks[stored_order] = np.where(is_exact_as_stored, exact_so_far - 1, packed_before)
    slots: Array = parts * ranks[:, np.newaxis] + np.arange(parts, dtype=np.int32)
    return slots
