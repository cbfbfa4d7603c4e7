"""This module splits a level into waves in space, whatever its grid, and bins them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.geometry import Grid
from dfitool.errors import DfiError, import_extra
from dfitool.spectral.bifourier import BiFourier
from dfitool.spectral.cosines import CosineField
from dfitool.spectral.sphere import EARTH_RADIUS, Sphere

_MOST_BINS = 256


class UnknownWavesError(DfiError):
    """The field cannot be split by wavelength."""


class Waves(NamedTuple):
    """Waves say how to get a level's coefficients, and which wavenumber each one has."""

    wavenumbers: Floats  # of each coefficient, in radians per metre
    weights: Floats  # of each coefficient's square in the area mean of the square
    bin_width: float  # the narrowest that makes sense on this domain
    transform: Callable[[Floats], Floats] | None = None  # None if coefficients are what is stored
    edge_wavenumber: float = 0.0  # π over a region's shorter side; 0 if there are no edges

    def bins(self) -> tuple[Array, Floats]:
        """Return each coefficient's bin, and each bin's mean wavenumber. No bin is empty."""
        wavenumbers = np.broadcast_to(self.wavenumbers, self.weights.shape).ravel()
        width = self.bin_width * max(1, math.ceil(wavenumbers.max() / self.bin_width / _MOST_BINS))
        _, bins = np.unique(np.round(wavenumbers / width), return_inverse=True)
        return bins.reshape(self.weights.shape), np.bincount(bins, wavenumbers) / np.bincount(bins)


def waves_of(field: FieldSeries) -> Waves:
    """Return the waves of a field, or raise `UnknownWavesError` with the reason why not."""
    basis = field.geometry.basis
    try:
        if not isinstance(basis, Grid):
            return _stored_waves(basis)
        if basis.ring_points and basis.positions:
            return _harmonics_of_global_grid(basis, basis.positions)
        if basis.spacing is not None:
            return _cosines_of_regional_grid(basis, basis.spacing)
    except DfiError as error:
        raise UnknownWavesError(str(error)) from None
    raise UnknownWavesError(
        f"{field.first.header.name}: {field.name} is not spectral, and not on rows and columns "
        "with coordinates in metres or degrees, so its wavenumbers are unknown."
    )


def _stored_waves(basis: Sphere | BiFourier) -> Waves:
    if isinstance(basis, Sphere):
        bin_width = 1 / EARTH_RADIUS
    else:
        bin_width = 2 * math.pi / max(basis.domain_lengths())
    return Waves(basis.wavenumbers()[:, np.newaxis], basis.norm_weights(), bin_width)


def _harmonics_of_global_grid(grid: Grid, positions: tuple[Floats, Floats]) -> Waves:
    latitudes, _ = positions
    ring_latitudes, ring_areas = latitudes[:, 0], grid.shares[:, 0]
    truncation = min((2 * len(ring_latitudes) - 1) // 3, (grid.ring_points - 1) // 2)
    sphere = Sphere(truncation)
    import_extra("ducc0", "sphere", "A transform on the sphere")

    def analyse(values: Floats) -> Floats:
        return sphere.from_rings(values[:, : grid.ring_points], ring_latitudes, ring_areas)

    return _stored_waves(sphere)._replace(transform=analyse)


def _cosines_of_regional_grid(grid: Grid, spacing: tuple[float, float]) -> Waves:
    rows, columns = grid.shares.shape
    cosines = CosineField((0, 1), (rows, columns), spacing)
    return Waves(
        cosines.wavenumbers(),
        cosines.norm_weights(),
        bin_width=math.pi / cosines.lengths.max(),
        transform=cosines.transform,
        edge_wavenumber=math.pi / cosines.lengths.min(),
    )
