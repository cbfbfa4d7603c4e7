"""A level as waves in space, whatever its grid, and those waves in bins of wavenumber."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dfitool.arrays import Array, Floats
from dfitool.diagnostics.field_series import FieldSeries
from dfitool.diagnostics.geometry import Grid
from dfitool.errors import DfiError, import_extra
from dfitool.spectral.sphere import EARTH_RADIUS, Sphere

_MOST_BINS = 256


class UnknownWavesError(DfiError):
    """The field cannot be split by wavelength."""


class Waves(NamedTuple):
    wavenumbers: Floats  # of each coefficient
    weights: Floats
    bin_width: float
    transform: Callable[[Floats], Floats] | None = None  # None if they are what is stored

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
    lengths = [
        size * spacing for size, spacing in zip(basis.shares.shape, basis.spacing, strict=True)
    ]
    along_y, along_x = (
        math.pi * np.arange(n) / length
        for n, length in zip(basis.shares.shape, lengths, strict=True)
    )
    weights = np.outer(np.where(along_y > 0, 2.0, 1.0), np.where(along_x > 0, 2.0, 1.0))
    return Waves(
        np.hypot.outer(along_y, along_x), weights, math.pi / max(lengths), _cosine_transform
    )


def _cosine_transform(values: Floats) -> Floats:
    """A region is not periodic, but together with its mirror image it is."""
    for _ in "yx":
        size = len(values)
        mirrored = np.fft.rfft(np.concatenate([values, values[::-1]]), axis=0, norm="forward")[
            :size
        ]
        values = (mirrored.T * np.exp(-0.5j * math.pi * np.arange(size) / size)).real
    return values
