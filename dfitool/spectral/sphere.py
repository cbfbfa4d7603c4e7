"""Spherical harmonics as CDO and GRIB store them.

Triangular truncation T, m outer and n = m..T inner, with a real and an imaginary part.
Coefficient (0,0) is the area mean.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.common.plain_class import plain_class
from dfitool.errors import import_extra

EARTH_RADIUS = 6_371_229.0


def truncation_of(coefficients: int) -> int | None:
    """T such that (T+1)(T+2)/2 is `coefficients`, if there is one."""
    truncation = (math.isqrt(8 * coefficients + 1) - 3) // 2
    return truncation if (truncation + 1) * (truncation + 2) == 2 * coefficients > 0 else None


@plain_class
class Sphere:
    """Coefficients are arrays of shape (nsp, 2)."""

    truncation: int

    @cached_property
    def _orders_and_degrees(self) -> tuple[Any, Any]:
        return np.triu_indices(self.truncation + 1)

    def indices(self) -> Array:
        """m and n of each coefficient."""
        return np.stack(self._orders_and_degrees)

    def wavenumbers(self) -> Floats:
        """κ = √(n(n+1))/a, in radians per metre."""
        degrees = self._orders_and_degrees[1]
        return np.asarray(np.sqrt(degrees * (degrees + 1.0)) / EARTH_RADIUS)

    def norm_weights(self) -> Floats:
        """w such that the area mean of f² is Σ w·c²: each m > 0 stands for ±m."""
        counts = np.where(self._orders_and_degrees[0] > 0, 2.0, 1.0)
        return np.stack([counts, counts], axis=1)

    @property
    def grid_shape(self) -> tuple[int, int]:
        """The quadratic Gaussian grid, which is CDO's default."""
        latitudes = 2 * math.ceil((3 * self.truncation + 1) / 4)
        return latitudes, 2 * latitudes

    def grid_coordinates(self) -> tuple[Floats, Floats]:
        """Latitudes from north to south, and longitudes from Greenwich, in degrees."""
        latitudes, longitudes = self.grid_shape
        colatitudes = _ducc().misc.GL_thetas(latitudes)
        return 90 - np.degrees(colatitudes), 360.0 * np.arange(longitudes) / longitudes

    def grid_areas(self) -> Floats:
        """The share of the sphere that each grid point stands for."""
        rings = _ducc().misc.GL_weights(*self.grid_shape) / (4 * math.pi)
        return np.broadcast_to(rings[:, np.newaxis], self.grid_shape)

    def to_grid(self, coefficients: Floats) -> Floats:
        latitudes, longitudes = self.grid_shape
        grid = _ducc().sht.synthesis_2d(
            alm=self._to_ducc(coefficients),
            spin=0,
            lmax=self.truncation,
            geometry="GL",
            ntheta=latitudes,
            nphi=longitudes,
        )
        return np.asarray(grid[0])

    def from_rings(self, values: Floats, latitudes: Floats, ring_areas: Floats) -> Floats:
        """Coefficients of a field on evenly spaced longitudes, by quadrature over its latitudes."""
        rings, longitudes = values.shape
        weighted = (
            values * (4 * math.pi * ring_areas / ring_areas.sum() / longitudes)[:, np.newaxis]
        )
        harmonics = (
            _ducc().sht.adjoint_synthesis(
                map=weighted.reshape(1, -1),
                theta=np.clip(np.radians(90 - latitudes), 0, math.pi),
                nphi=np.full(rings, longitudes, dtype=np.uint64),
                phi0=np.zeros(rings),
                ringstart=np.arange(rings, dtype=np.uint64) * np.uint64(longitudes),
                lmax=self.truncation,
                spin=0,
            )[0]
            / self._ducc_factors
        )
        return np.stack([harmonics.real, harmonics.imag], axis=1)

    @cached_property
    def _ducc_factors(self) -> Floats:
        """ducc0's harmonics are orthonormal and carry the Condon-Shortley sign; GRIB's do not."""
        return np.where(self._orders_and_degrees[0] % 2, -1.0, 1.0) * math.sqrt(4 * math.pi)

    def _to_ducc(self, coefficients: Floats) -> Any:
        pairs = np.ascontiguousarray(coefficients, np.float64).view(np.complex128)
        return pairs.T * self._ducc_factors


def _ducc() -> Any:
    return import_extra("ducc0", "sphere", "A transform on the sphere")
