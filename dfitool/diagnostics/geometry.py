"""The horizontal side of a field: which axes it spans, and what each value on them weighs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dfitool.common.arrays import Floats
from dfitool.spectral.bifourier import BiFourier
from dfitool.spectral.sphere import Sphere


@dataclass(frozen=True, eq=False)
class Grid:
    """Values at points. It answers the same questions as a spectral basis."""

    shares: Floats  # of the whole area
    positions: tuple[Floats, Floats] | None = None  # latitude and longitude of each point
    spacing: tuple[float, float] | None = None  # between rows and between columns, in metres
    ring_points: int = 0  # on a global grid, the distinct points round each latitude
    is_even: bool = False  # whether one spacing fairly stands for all

    def norm_weights(self) -> Floats:
        return self.shares

    def grid_areas(self) -> Floats:
        return self.shares

    def to_grid(self, values: Floats) -> Floats:
        return values


@dataclass(frozen=True, eq=False)
class Geometry:
    axes: tuple[int, ...]  # of a state: (y, x), a list of points, or coefficients and their parts
    basis: Grid | Sphere | BiFourier

    @cached_property
    def norm_weights(self) -> Floats:
        return self.basis.norm_weights()

    @cached_property
    def grid_areas(self) -> Floats:
        return np.array(self.basis.grid_areas())

    @property
    def is_global(self) -> bool:
        return isinstance(self.basis, Sphere) or (
            isinstance(self.basis, Grid) and self.basis.ring_points > 0
        )

    def positions(self) -> tuple[Floats, Floats] | None:
        if isinstance(self.basis, Sphere):
            latitudes, longitudes = np.meshgrid(
                *self.basis.grid_coordinates(), indexing="ij", copy=False
            )
            return latitudes, longitudes
        return self.basis.positions if isinstance(self.basis, Grid) else None

    def present_weights(self, values: Floats) -> Floats:
        """The weights of a mean over the points that have a value. Without any, they are NaN."""
        present = np.isfinite(values)
        if present.all():
            return self.norm_weights
        if not isinstance(self.basis, Grid) or not present.any():
            return np.full(values.shape, np.nan)  # one lost coefficient spoils every point
        weights = np.where(present, self.norm_weights, 0.0)
        return np.asarray(weights / weights.sum())

    def _uniform(self) -> Floats:
        """The field that is 1 everywhere."""
        if isinstance(self.basis, Grid):
            return np.ones(self.norm_weights.shape)
        one, basis = np.zeros(self.norm_weights.shape), self.basis
        one[0 if isinstance(basis, Sphere) else basis.m + basis.n == 0, 0] = 1
        return one

    def mean(self, values: Floats) -> float:
        return float(np.sum(self.present_weights(values) * self._uniform() * np.nan_to_num(values)))

    def variance(self, values: Floats) -> float:
        """About the area mean; 0 if that is all but the rounding of the mean."""
        variance = self.mean_square(
            np.asarray(values - (mean := self.mean(values)) * self._uniform())
        )
        return 0.0 if variance < (1e-14 * mean) ** 2 else variance

    def mean_square(self, values: Floats) -> float:
        """The area mean of f²; for spectral fields by Parseval's theorem."""
        if np.isfinite(whole := np.vdot(self.norm_weights * values, values)):
            return float(whole)
        return float(
            np.sum(self.present_weights(values) * np.nan_to_num(values, posinf=0, neginf=0) ** 2)
        )

    def mean_absolute(self, values: Floats) -> float:
        grid = np.asarray(self.basis.to_grid(values))
        grid = np.asarray(np.abs(grid, out=None if isinstance(self.basis, Grid) else grid))
        if np.isfinite(whole := np.vdot(self.grid_areas, grid)):
            return float(whole)
        present = np.isfinite(grid)
        area = np.sum(self.grid_areas, where=present)
        return float(np.sum(self.grid_areas * grid, where=present) / area) if area else np.nan
