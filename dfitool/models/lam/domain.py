"""The domain transforms between the stored state, Fourier space and the grid.

Inside a step the dynamics is one array of (u, v, z), in Fourier space or on the grid. Winds there
hold the same as the stored vorticity, divergence and mean wind.

An adjoint in Fourier space is that of the field on the grid, transformed. So `to_grid` and
`to_fourier` are each other's adjoints, and that of a derivative is its negative.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dfitool.common.arrays import Array, Floats
from dfitool.models.protocol import Fields
from dfitool.spectral.bifourier import BiFourier

#: Where each field stands along the first axis of a stack. Only some stacks have the humidity.
U, V, Z, Q = range(4)
WIND = slice(U, V + 1)
DYNAMICS = slice(U, Z + 1)

_SPECTRAL_FIELDS = ("svo", "sd", "z")


class GridState(NamedTuple):
    """This holds fields on the grid, usually (u, v, z), with their derivatives in x and y."""

    values: Floats
    d_dx: Floats
    d_dy: Floats

    @property
    def wind(self) -> Floats:
        """Return (u, v), as a view of the values."""
        return self.values[WIND]

    @property
    def divergence(self) -> Floats:
        """Return ∂u/∂x + ∂v/∂y."""
        return np.asarray(self.d_dx[U] + self.d_dy[V])


@dataclass(frozen=True, eq=False)
class Domain:
    """A domain is a periodic f-plane with its truncation, its mean wind and its ground."""

    basis: BiFourier
    coriolis: float  # f, per second
    #: This uniform wind is balanced by a slope of surface and ground that no periodic field holds.
    geostrophic_wind: tuple[float, float]
    surface: Floats  # geopotential of the orography, as coefficients

    @property
    def shape(self) -> tuple[int, int]:
        """Return the grid's numbers of rows and columns."""
        return self.basis.grid_shape

    @cached_property
    def spacing(self) -> Floats:
        """Return (Δx, Δy) in metres, shaped so that it can divide a wind."""
        length_y, length_x = self.basis.domain_lengths()
        rows, columns = self.shape
        return np.array([length_x / columns, length_y / rows]).reshape(2, 1, 1)

    @cached_property
    def d_dx(self) -> Array:
        """Return the factor by which ∂/∂x multiplies each wave."""
        _, columns = self.shape
        dx, _ = self.spacing
        return 2j * np.pi * np.fft.rfftfreq(columns, dx.item())[np.newaxis, :]

    @cached_property
    def d_dy(self) -> Array:
        """Return the factor by which ∂/∂y multiplies each wave."""
        rows, _ = self.shape
        _, dy = self.spacing
        return 2j * np.pi * np.fft.fftfreq(rows, dy.item())[:, np.newaxis]

    @cached_property
    def laplacian(self) -> Floats:
        """Return the factor by which ∇² multiplies each wave."""
        return np.asarray((self.d_dx**2 + self.d_dy**2).real)

    @cached_property
    def inverse_laplacian(self) -> Floats:
        """Return the factor that undoes ∇² for each wave, with 0 for the mean."""
        return np.asarray(1 / np.where(self.laplacian < 0, self.laplacian, np.inf))

    @cached_property
    def retained(self) -> Array:
        """Return whether each wave lies inside the elliptic truncation."""
        retained = np.zeros(self.laplacian.shape, bool)
        retained[self.basis.n, self.basis.m] = True
        retained[-self.basis.n, self.basis.m] = True
        return retained

    @cached_property
    def orography(self) -> GridState:
        """Return the geopotential of the ground on the grid, with its slopes."""
        return self.with_derivatives(self.basis.to_fourier(self.surface))

    def to_grid(self, fourier: Array) -> Floats:
        """Transform a field, or a stack of fields, from Fourier space to the grid."""
        return np.fft.irfft2(fourier, self.shape, norm="forward")

    def with_derivatives(self, fourier: Array) -> GridState:
        """Transform fields from Fourier space to the grid, with their derivatives."""
        return GridState(
            *self.to_grid(np.stack([fourier, self.d_dx * fourier, self.d_dy * fourier]))
        )

    def with_derivatives_adjoint(self, state: GridState) -> Array:
        """Apply the adjoint of `with_derivatives`, which leads back to Fourier space."""
        values, along_x, along_y = self.to_fourier(np.stack(state))
        return np.asarray(values - self.d_dx * along_x - self.d_dy * along_y)

    def to_fourier(self, grid: Floats) -> Array:
        """Transform a field, or a stack of fields, to Fourier space, and truncate it."""
        return np.asarray(np.fft.rfft2(grid, norm="forward") * self.retained)

    def unpack(self, state: Fields) -> Array:
        """Return the (u, v, z) of a stored state, in Fourier space."""
        vorticity, divergence, z = (self.basis.to_fourier(state[name]) for name in _SPECTRAL_FIELDS)
        stream = self.inverse_laplacian * vorticity
        potential = self.inverse_laplacian * divergence
        u = self.d_dx * potential - self.d_dy * stream
        v = self.d_dy * potential + self.d_dx * stream
        u[0, 0], v[0, 0] = state["u_mean"], state["v_mean"]
        return np.stack([u, v, z])

    def pack(self, fourier: Array, humidity: Floats) -> dict[str, Array]:
        """Return the stored state for (u, v, z) in Fourier space and a humidity on the grid."""
        u, v, z = fourier
        return {
            "svo": self.basis.from_fourier(self.d_dx * v - self.d_dy * u),
            "sd": self.basis.from_fourier(self.d_dx * u + self.d_dy * v),
            "z": self.basis.from_fourier(z),
            "u_mean": np.array(u[0, 0].real),
            "v_mean": np.array(v[0, 0].real),
            "q": humidity,
        }

    def unpack_adjoint(self, fourier: Array, humidity: Floats) -> dict[str, Array]:
        """Apply the adjoint of `unpack`, and return the result with `humidity` as a state."""
        u, v, z = fourier
        scale = math.prod(self.shape)
        packed = self.pack(
            np.stack([-self.inverse_laplacian * u, -self.inverse_laplacian * v, z]), humidity
        )
        weights = scale * self.basis.norm_weights()
        spectral = {name: weights * packed[name] for name in _SPECTRAL_FIELDS}
        means = {"u_mean": np.array(scale * u[0, 0].real), "v_mean": np.array(scale * v[0, 0].real)}
        return spectral | means | {"q": humidity}

    def pack_adjoint(self, state: Fields) -> Array:
        """Apply the adjoint of `pack` to a state's dynamics, and return (u, v, z)."""
        scale = math.prod(self.shape)
        # The parts that multiply sin 0 have no weight, and are dropped after the division.
        weights = scale * self.basis.norm_weights().clip(min=1)
        vorticity, divergence, z = (
            self.basis.to_fourier(state[name] / weights) for name in _SPECTRAL_FIELDS
        )
        u = self.d_dy * vorticity - self.d_dx * divergence
        v = -self.d_dx * vorticity - self.d_dy * divergence
        u[0, 0], v[0, 0] = state["u_mean"] / scale, state["v_mean"] / scale
        return np.stack([u, v, z])
