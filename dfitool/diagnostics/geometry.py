"""This module says which axes of a field are horizontal, and takes means over them by area."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.spectral.bifourier import BiFourier
from dfitool.spectral.sphere import Sphere


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid holds values at points, and answers the same questions as a spectral basis."""

    shares: Floats  # of the whole area
    positions: tuple[Floats, Floats] | None = None  # latitude and longitude of each point
    spacing: tuple[float, float] | None = None  # between rows and between columns, in metres
    ring_points: int = 0  # on a global grid, the distinct points round each latitude
    is_even: bool = False  # whether one spacing fairly stands for all

    def norm_weights(self) -> Floats:
        """Return the weight of each value's square in the mean square: its share of the area."""
        return self.shares

    def grid_areas(self) -> Floats:
        """Return each point's share of the area."""
        return self.shares

    def to_grid(self, values: Floats) -> Floats:
        """Return `values` itself, since it is at points already."""
        return values


@dataclass(frozen=True, eq=False)
class Geometry:
    """A geometry describes one level of a field, whether it is spectral or at points.

    The `values` that its methods take are those of one level, with `axes` in that order.
    """

    axes: tuple[int, ...]  # of a state: (y, x), a list of points, or coefficients and their parts
    basis: Grid | Sphere | BiFourier

    @cached_property
    def norm_weights(self) -> Floats:
        """Return the weight of each stored number's square in the area mean of the square."""
        return self.basis.norm_weights()

    @cached_property
    def grid_areas(self) -> Floats:
        """Return each point's share of the area, on the transform grid if it is spectral."""
        return np.array(self.basis.grid_areas())

    @property
    def is_global(self) -> bool:
        """Return whether the field covers the whole globe."""
        if isinstance(self.basis, Grid):
            return self.basis.ring_points > 0
        return isinstance(self.basis, Sphere)

    def positions(self) -> tuple[Floats, Floats] | None:
        """Return each point's latitude and longitude in degrees, or None if they are unknown."""
        if isinstance(self.basis, Sphere):
            latitudes, longitudes = np.meshgrid(
                *self.basis.grid_coordinates(), indexing="ij", copy=False
            )
            return latitudes, longitudes
        return self.basis.positions if isinstance(self.basis, Grid) else None

    def present_weights(self, values: Floats) -> Floats:
        """Return the weights of a mean over the points that have a value, or NaN if none has."""
        present = np.isfinite(values)
        if present.all():
            return self.norm_weights
        if not isinstance(self.basis, Grid) or not present.any():
            return np.full(values.shape, np.nan)  # one lost coefficient spoils every point
        weights = np.where(present, self.norm_weights, 0.0)
        return np.asarray(weights / weights.sum())

    def _field_of_ones(self) -> Floats:
        """Return the stored numbers of the field that is 1 everywhere."""
        basis = self.basis
        if isinstance(basis, Grid):
            return np.ones(self.norm_weights.shape)
        coefficients = np.zeros(self.norm_weights.shape)
        constant_wave = 0 if isinstance(basis, Sphere) else basis.m + basis.n == 0
        coefficients[constant_wave, 0] = 1  # its real part
        return coefficients

    def mean(self, values: Floats) -> float:
        """Return the area mean over the points that have a value."""
        weights = self.present_weights(values) * self._field_of_ones()
        return float(np.sum(weights * np.nan_to_num(values)))

    def variance(self, values: Floats) -> float:
        """Return the variance about the area mean, or 0 if it is only the rounding of the mean."""
        mean = self.mean(values)
        variance = self.mean_square(np.asarray(values - mean * self._field_of_ones()))
        return 0.0 if variance < (1e-14 * mean) ** 2 else variance

    def mean_square(self, values: Floats) -> float:
        """Return the area mean of the square, by Parseval's theorem for a spectral field."""
        over_all_points = np.vdot(self.norm_weights * values, values)
        if np.isfinite(over_all_points):
            return float(over_all_points)
        squares = np.nan_to_num(values, posinf=0, neginf=0) ** 2
        return float(np.sum(self.present_weights(values) * squares))

    def mean_absolute(self, values: Floats) -> float:
        """Return the area mean of the absolute value. A spectral field is transformed for it."""
        grid = np.asarray(self.basis.to_grid(values))
        # A transform makes a new array, which may be overwritten to save memory.
        scratch = None if isinstance(self.basis, Grid) else grid
        grid = np.asarray(np.abs(grid, out=scratch))
        over_all_points = np.vdot(self.grid_areas, grid)
        if np.isfinite(over_all_points):
            return float(over_all_points)
        present = np.isfinite(grid)
        area = np.sum(self.grid_areas, where=present)
        return float(np.sum(self.grid_areas * grid, where=present) / area) if area else np.nan
