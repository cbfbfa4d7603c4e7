"""The domain, and the transforms between the stored state, Fourier space and the grid.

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


class GridState(NamedTuple):
    """(u, v, z) and their derivatives."""

    values: Floats
    d_dx: Floats
    d_dy: Floats

    @property
    def wind(self) -> Floats:
        return self.values[:2]

    @property
    def divergence(self) -> Floats:
        return np.asarray(self.d_dx[0] + self.d_dy[1])


@dataclass(frozen=True, eq=False)
class Domain:
    basis: BiFourier
    coriolis: float
    #: A uniform wind that a slope of both surface and bottom, too large for the domain, balances.
    geostrophic_wind: tuple[float, float]
    surface: Floats  # geopotential of the orography, as coefficients

    @property
    def shape(self) -> tuple[int, int]:
        return self.basis.grid_shape

    @cached_property
    def spacing(self) -> Floats:
        """(Δx, Δy), shaped to divide a wind."""
        (length_y, length_x), (rows, columns) = self.basis.domain_lengths(), self.shape
        return np.array([length_x / columns, length_y / rows]).reshape(2, 1, 1)

    @cached_property
    def d_dx(self) -> Array:
        return 2j * np.pi * np.fft.rfftfreq(self.shape[1], self.spacing[0].item())[np.newaxis, :]

    @cached_property
    def d_dy(self) -> Array:
        return 2j * np.pi * np.fft.fftfreq(self.shape[0], self.spacing[1].item())[:, np.newaxis]

    @cached_property
    def laplacian(self) -> Floats:
        return np.asarray((self.d_dx**2 + self.d_dy**2).real)

    @cached_property
    def inverse_laplacian(self) -> Floats:
        return np.asarray(1 / np.where(self.laplacian < 0, self.laplacian, np.inf))

    @cached_property
    def retained(self) -> Array:
        """The waves inside the elliptic truncation."""
        retained = np.zeros(self.laplacian.shape, bool)
        retained[self.basis.n, self.basis.m] = retained[-self.basis.n, self.basis.m] = True
        return retained

    @cached_property
    def orography(self) -> GridState:
        return self.with_derivatives(self.basis.to_fourier(self.surface))

    def to_grid(self, fourier: Array) -> Floats:
        return np.fft.irfft2(fourier, self.shape, norm="forward")

    def with_derivatives(self, fourier: Array) -> GridState:
        return GridState(
            *self.to_grid(np.stack([fourier, self.d_dx * fourier, self.d_dy * fourier]))
        )

    def with_derivatives_adjoint(self, state: GridState) -> Array:
        values, along_x, along_y = self.to_fourier(np.stack(state))
        return np.asarray(values - self.d_dx * along_x - self.d_dy * along_y)

    def to_fourier(self, grid: Floats) -> Array:
        return np.asarray(np.fft.rfft2(grid, norm="forward") * self.retained)

    def unpack(self, state: Fields) -> Array:
        """A stored state to (u, v, z) in Fourier space."""
        vorticity, divergence, z = (
            self.basis.to_fourier(state[name]) for name in ("svo", "sd", "z")
        )
        stream, potential = self.inverse_laplacian * vorticity, self.inverse_laplacian * divergence
        u = self.d_dx * potential - self.d_dy * stream
        v = self.d_dy * potential + self.d_dx * stream
        u[0, 0], v[0, 0] = state["u_mean"], state["v_mean"]
        return np.stack([u, v, z])

    def pack(self, fourier: Array, humidity: Floats) -> dict[str, Array]:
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
        (u, v, z), scale = fourier, math.prod(self.shape)
        winds = self.pack(
            np.stack([-self.inverse_laplacian * u, -self.inverse_laplacian * v, z]), humidity
        )
        spectral = {n: scale * self.basis.norm_weights() * winds[n] for n in ("svo", "sd", "z")}
        means = {"u_mean": np.array(scale * u[0, 0].real), "v_mean": np.array(scale * v[0, 0].real)}
        return spectral | means | {"q": humidity}

    def pack_adjoint(self, state: Fields) -> Array:
        scale = math.prod(self.shape)
        weights = scale * self.basis.norm_weights().clip(min=1)
        vorticity, divergence, z = (
            self.basis.to_fourier(state[n] / weights) for n in ("svo", "sd", "z")
        )
        u = self.d_dy * vorticity - self.d_dx * divergence
        v = -self.d_dx * vorticity - self.d_dy * divergence
        u[0, 0], v[0, 0] = state["u_mean"] / scale, state["v_mean"] / scale
        return np.stack([u, v, z])
