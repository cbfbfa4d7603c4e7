"""A level as waves in space, whatever its grid, and those waves in bins of wavenumber."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.geometry import Grid
from dfitool.errors import DfiError, import_extra
from dfitool.spectral.cosines import CosineField
from dfitool.spectral.sphere import EARTH_RADIUS, Sphere

_MOST_BINS = 256


class UnknownWavesError(DfiError):
    """The field cannot be split by wavelength."""


class Waves(NamedTuple):
    wavenumbers: Floats  # of each coefficient
    weights: Floats
    bin_width: float
    transform: Callable[[Floats], Floats] | None = None  # None if they are what is stored
    edge_wavenumber: float = 0.0  # π over a region's shorter side; 0 if there are no edges

    def bins(self) -> tuple[Array, Floats]:
        """Each coefficient's bin, and each bin's mean wavenumber."""
        wavenumbers = np.broadcast_to(self.wavenumbers, self.weights.shape).ravel()
        width = self.bin_width * max(1, math.ceil(wavenumbers.max() / self.bin_width / _MOST_BINS))
        bins = np.unique(np.round(wavenumbers / width), return_inverse=True)[1]
        return bins.reshape(self.weights.shape), np.bincount(bins, wavenumbers) / np.bincount(bins)


def waves_of(field: FieldSeries) -> Waves:
    try:
        return _waves(field)
    except DfiError as error:
        raise UnknownWavesError(str(error)) from None


def _waves(field: FieldSeries) -> Waves:
    basis = field.geometry.basis
    if not isinstance(basis, Grid):
        width = (
            1 / EARTH_RADIUS
            if isinstance(basis, Sphere)
            else 2 * math.pi / max(basis.domain_lengths())
        )
        return Waves(basis.wavenumbers()[:, np.newaxis], basis.norm_weights(), width)
    if basis.ring_points and basis.positions:
        latitudes, areas, columns = basis.positions[0][:, 0], basis.shares[:, 0], basis.ring_points
        sphere = Sphere(min((2 * len(latitudes) - 1) // 3, (columns - 1) // 2))
        import_extra("ducc0", "sphere", "A transform on the sphere")

        def analyse(values: Floats) -> Floats:
            return sphere.from_rings(values[:, :columns], latitudes, areas)

        return Waves(
            sphere.wavenumbers()[:, np.newaxis], sphere.norm_weights(), 1 / EARTH_RADIUS, analyse
        )
    if basis.spacing is None:
        raise DfiError(
            f"{field.first.header.name}: {field.name} is not spectral, "
            "and not on rows and columns "
            "with coordinates in metres or degrees, so its wavenumbers are unknown."
        )
    grid = CosineField((0, 1), (basis.shares.shape[0], basis.shares.shape[1]), basis.spacing)
    width, edge = math.pi / grid.lengths.max(), math.pi / grid.lengths.min()
    return Waves(grid.wavenumbers(), grid.norm_weights(), width, grid.transform, edge)
