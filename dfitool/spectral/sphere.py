"""This module describes spherical harmonics as CDO and GRIB store them.

The truncation T is triangular. For each order m from 0 to T, the degree n runs from m to T. Each
coefficient has a real and an imaginary part, and coefficient (0,0) is the area mean.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.common.plain_class import plain_class
from dfitool.errors import import_extra

EARTH_RADIUS = 6_371_229.0  # metres


def truncation_of(coefficients: int) -> int | None:
    """Return the truncation T that has (T+1)(T+2)/2 `coefficients`, or None if there is none."""
    truncation = (math.isqrt(8 * coefficients + 1) - 3) // 2
    is_triangular = (truncation + 1) * (truncation + 2) == 2 * coefficients
    return truncation if is_triangular and coefficients > 0 else None


@plain_class
class Sphere:
    """This basis has the harmonics up to a truncation. Coefficients have the shape (nsp, 2)."""

    truncation: int

    @cached_property
    def _orders_and_degrees(self) -> tuple[Any, Any]:
        return np.triu_indices(self.truncation + 1)

    def indices(self) -> Array:
        """Return m and n of each coefficient, as an array of shape (2, nsp)."""
        return np.stack(self._orders_and_degrees)

    def wavenumbers(self) -> Floats:
        """Return κ = √(n(n+1))/a for each coefficient, in radians per metre."""
        _, degrees = self._orders_and_degrees
        return np.asarray(np.sqrt(degrees * (degrees + 1.0)) / EARTH_RADIUS)

    def norm_weights(self) -> Floats:
        """Return the weights w for which the area mean of f² is Σ w·c².

        Each m > 0 stands for both m and −m, and so counts twice.
        """
        orders, _ = self._orders_and_degrees
        counts = np.where(orders > 0, 2.0, 1.0)
        return np.stack([counts, counts], axis=1)

    @property
    def grid_shape(self) -> tuple[int, int]:
        """Return the rows and columns of the quadratic Gaussian grid, which is CDO's default."""
        latitudes = 2 * math.ceil((3 * self.truncation + 1) / 4)
        return latitudes, 2 * latitudes

    def grid_coordinates(self) -> tuple[Floats, Floats]:
        """Return the latitudes from north to south and longitudes from Greenwich, in degrees."""
        latitudes, longitudes = self.grid_shape
        colatitudes = _ducc().misc.GL_thetas(latitudes)
        return 90 - np.degrees(colatitudes), 360.0 * np.arange(longitudes) / longitudes

    def grid_areas(self) -> Floats:
        """Return the share of the sphere that each grid point stands for."""
        rings = _ducc().misc.GL_weights(*self.grid_shape) / (4 * math.pi)
        return np.broadcast_to(rings[:, np.newaxis], self.grid_shape)

    def to_grid(self, coefficients: Floats) -> Floats:
        """Return the values on the Gaussian grid of the field that has these coefficients."""
        latitudes, longitudes = self.grid_shape
        (grid,) = _ducc().sht.synthesis_2d(
            alm=self._to_ducc(coefficients),
            spin=0,
            lmax=self.truncation,
            geometry="GL",
            ntheta=latitudes,
            nphi=longitudes,
        )
        return np.asarray(grid)

    def from_rings(self, values: Floats, latitudes: Floats, ring_areas: Floats) -> Floats:
        """Return the coefficients of a field on rings of latitude, by quadrature.

        `values` has a row for each ring, on evenly spaced longitudes. `latitudes` are in degrees,
        and `ring_areas` may be in any unit.
        """
        rings, longitudes = values.shape
        point_areas = 4 * math.pi * ring_areas / ring_areas.sum() / longitudes
        weighted = values * point_areas[:, np.newaxis]
        (orthonormal,) = _ducc().sht.adjoint_synthesis(
            map=weighted.reshape(1, -1),
            theta=np.clip(np.radians(90 - latitudes), 0, math.pi),
            nphi=np.full(rings, longitudes, dtype=np.uint64),
            phi0=np.zeros(rings),
            ringstart=np.arange(rings, dtype=np.uint64) * np.uint64(longitudes),
            lmax=self.truncation,
            spin=0,
        )
        harmonics = orthonormal / self._ducc_factors
        return np.stack([harmonics.real, harmonics.imag], axis=1)

    @cached_property
    def _ducc_factors(self) -> Floats:
        """Return the factors that turn our coefficients into those of ducc0.

        Its harmonics are orthonormal and carry the Condon-Shortley sign, unlike those of GRIB.
        """
        orders, _ = self._orders_and_degrees
        return np.where(orders % 2 == 1, -1.0, 1.0) * math.sqrt(4 * math.pi)

    def _to_ducc(self, coefficients: Floats) -> Any:
        """Return the coefficients as ducc0 takes them, in one row of complex numbers."""
        pairs = np.ascontiguousarray(coefficients, np.float64).view(np.complex128)
        return pairs.T * self._ducc_factors


def _ducc() -> Any:
    return import_extra("ducc0", "sphere", "A transform on the sphere")
