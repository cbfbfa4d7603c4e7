"""The area that each point of a grid stands for, up to a common factor."""

import numpy as np

from dfitool.common.arrays import Floats


def ring_areas(latitudes: Floats, bounds: Floats | None = None) -> Floats:
    """For latitudes in degrees: from their bounds, as Gaussian weights, or from midpoints."""
    if bounds is not None and bounds.shape == (len(latitudes), 2):
        return np.asarray(np.abs(np.diff(np.sin(np.radians(bounds)), axis=1))[:, 0])
    if len(latitudes) < 2:
        return np.ones(len(latitudes))
    if (gaussian := _gaussian_weights(latitudes)) is not None:
        return gaussian
    middles = (latitudes[1:] + latitudes[:-1]) / 2
    edges = np.concatenate(
        [[2 * latitudes[0] - middles[0]], middles, [2 * latitudes[-1] - middles[-1]]]
    )
    return np.asarray(np.abs(np.diff(np.sin(np.radians(edges.clip(-90, 90))))))


def _gaussian_weights(latitudes: Floats) -> Floats | None:
    count = len(latitudes)
    # The first zero of the Bessel function J₀ places the outermost Gaussian latitude.
    if abs(np.radians(90 - np.abs(latitudes).max()) * (count + 0.5) - 2.405) > 0.05:
        return None
    sines, weights = np.polynomial.legendre.leggauss(count)
    is_gaussian = np.allclose(np.sort(latitudes), np.degrees(np.arcsin(sines)), atol=2 / count)
    return np.asarray(weights) if is_gaussian else None


def unit_vectors(latitudes: Floats, longitudes: Floats) -> Floats:
    phi, lam = np.radians(latitudes), np.radians(longitudes)
    return np.stack([np.cos(phi) * np.cos(lam), np.cos(phi) * np.sin(lam), np.sin(phi)], axis=-1)


def curvilinear_areas(latitudes: Floats, longitudes: Floats) -> Floats:
    """From the parallelogram that the neighbours of each point span."""
    if min(latitudes.shape) < 2:
        return np.ones(latitudes.shape)
    along_rows, along_columns = np.gradient(unit_vectors(latitudes, longitudes), axis=(0, 1))
    return np.asarray(np.linalg.norm(np.cross(along_rows, along_columns), axis=-1))


def reduced_grid_areas(latitudes: Floats) -> Floats | None:
    """For a list of points that lie on rings, as on a reduced Gaussian grid."""
    rings, ring_of_point, counts = np.unique(latitudes, return_inverse=True, return_counts=True)
    return (ring_areas(rings) / counts)[ring_of_point] if counts.min() >= 4 else None
